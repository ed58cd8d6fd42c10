"""The fit as one column varies, averaged over the rows' other columns."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.analysis.result import Result
from mixloo_core.arrays import Array, Params, blocks
from mixloo_core.conclusions.altered import even_steps, mean_responses, modelled, with_numbers
from mixloo_core.conclusions.old_runs import with_encoder
from mixloo_core.engines.effects.base import at
from mixloo_core.errors import InputError
from mixloo_core.formula.expressions import evaluate, sources
from mixloo_core.formula.scope import Scope
from mixloo_core.model.families.predicted import Predicted
from mixloo_core.model.regression import Model

_DRAWS, _ROWS, _STEPS = 200, 100, 51
_CELLS = 2_000_000  # of the design of all steps together


@dataclass(frozen=True, eq=False)
class Curve:
    """The mean response, per trial; the chance of each unordered class; or a parameter."""

    x: Array
    mean: Array
    """Shape (lines, steps)."""
    band: Array | None
    """Shape (2, lines, steps): a 90% interval, where the run has draws."""


def curve_draws(posterior: Params) -> Params:
    """The draws that a curve is made of."""
    return at(posterior, slice(None, None, max(1, len(posterior["beta"]) // _DRAWS)))


def _draws(run: Result, model: Model) -> Params | None:
    if run.extract:
        return run.extract.draws
    if draws := run.posterior:
        return curve_draws(draws)
    if (full := run.rowwise) and model.is_conjugate:
        return {"beta": full.predictions.coefficient_mean[None], "sigma": np.ones((1, 1))}
    return None


@np.errstate(all="ignore")
def fitted_curve(
    run: Result, variable: str, draws: Params | None = None, *, second: bool = False
) -> Curve | None:
    """Every term that uses the variable's column moves with it.

    None unless the variable is a number made of one column of numbers or dates, and the run knows
    its posterior. `draws` stand in for that. With `second`, the curve is that of the parameter
    which has the second formula.
    """
    assert run.model.regression
    if not (draws := draws or _draws(run, run.model.regression)):
        return None
    try:
        x, stepped = _along(with_encoder(run.model.regression), variable)
    except InputError:
        return None
    lines, each = [], stepped.n // _STEPS
    for steps in blocks(_STEPS, each * len(draws["beta"])):
        part = slice(steps.start * each, steps.stop * each)
        means = (_parameter if second else mean_responses)(stepped, draws, part)
        means = means if stepped.family.by_class else means[:1]
        lines.append(means.reshape(*means.shape[:2], -1, each).mean(axis=3))
    found = np.concatenate(lines, axis=2)
    band = np.quantile(found, [0.05, 0.95], axis=1) if found.shape[1] > 1 else None
    return Curve(x, found.mean(axis=1), band)


def _parameter(rows: Model, params: Params, part: slice) -> Array:
    assert isinstance(rows.family, Predicted)
    return rows.family.value(rows.predictors(params, part)[1])[None]


def _along(model: Model, variable: str) -> tuple[Array, Model]:
    """The variable at each step; and the model of the same few rows at one step after another."""
    table, encoder = model.design.table, model.design.encoder
    assert table and encoder
    scope, refusal = Scope(table), InputError(f"{variable} has no curve.")
    shown, names = evaluate(variable, scope), sources(variable, scope)
    if shown.has_levels or shown.numbers.ndim > 1 or len(names) != 1:
        raise refusal
    if (own := scope.column(names[0])).has_levels or f"type of {names[0]}" not in encoder.memory:
        raise refusal
    values, places = own.numbers[model.design.rows - 1], shown.numbers[model.design.rows - 1]
    count = int(np.clip(_CELLS // (_STEPS * model.p or 1), 5, _ROWS))
    some = np.unique(np.linspace(0, model.n - 1, count).astype(np.intp))
    grid, positions = even_steps(values, places, _STEPS), np.tile(some, _STEPS)
    replaced = {names[0]: grid.repeat(len(some))}
    encoded = with_numbers(model, positions, replaced)
    x = evaluate(variable, Scope(encoded.scope.table, scope.memory, replaced)).numbers
    return x[:: len(some)], modelled(model, positions, encoded)
