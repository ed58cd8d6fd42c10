"""The fitted response as one predictor varies, averaged over the rows' other predictors."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.analysis.result import Result
from mixloo_core.arrays import Array, Params
from mixloo_core.engines.effects.base import at
from mixloo_core.model.families.base import further
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.smooth import Smooth

_DRAWS, _ROWS, _STEPS = 200, 100, 51


@dataclass(frozen=True, eq=False)
class Curve:
    """The mean response, per trial; or for unordered classes, the chance of each."""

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
def fitted_curve(run: Result, factor: str) -> Curve | None:
    """None unless the factor is a number that enters by itself, and the run knows its posterior."""
    model = run.model.regression
    assert model and model.scaling
    codings, m = model.design.codings, model.family.outputs
    if ((factor, None),) not in codings or not (draws := _draws(run, model)):
        return None
    column = codings.index(((factor, None),))
    values, rows = (
        model.design.x[:, column],
        np.unique(np.linspace(0, model.n - 1, _ROWS).astype(np.intp)),
    )
    x, etas = np.linspace(values.min(), values.max(), _STEPS), model.predictors(draws, rows)
    moves = (x[:, None, None] - values[rows]) / model.scaling.scale[column]
    etas = [eta + moves * draws["beta"][:, column * m + k, None] for k, eta in enumerate(etas)]
    for term in model.effects:
        if isinstance(term, Smooth) and term.factor == factor:
            basis = np.array([np.interp(x, term.grid, part) for part in term.basis.T])
            etas[term.output] += (draws[term.name] @ basis).T[..., None] - term.eta(draws, rows)
    params = model.complete(draws) | further(etas)
    if m > 1:
        lines = model.family.chances(etas[0], params).mean(axis=3)
    else:
        lines = model.family.moments(np.ones(1), etas[0], params)[0].mean(axis=2)[None]
    band = np.quantile(lines, [0.05, 0.95], axis=2) if lines.shape[2] > 1 else None
    return Curve(x, lines.mean(axis=2), band)
