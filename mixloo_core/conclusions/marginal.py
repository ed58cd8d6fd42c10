"""How much a predictor matters, on the scale of the response."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mixloo_core.analysis.result import Result, checked
from mixloo_core.arrays import Array, Index, Mask, Params
from mixloo_core.checks.posterior_draws import thinned
from mixloo_core.checks.prior_sensitivity import sensitivity
from mixloo_core.conclusions.altered import (
    Rescale,
    back_transform,
    even_steps,
    outcomes,
    weighted_sums,
)
from mixloo_core.conclusions.effects import CONTRAST, SLOPE, Effect, Predictor, Variants
from mixloo_core.conclusions.old_runs import with_encoder
from mixloo_core.conclusions.posterior import (
    Posterior,
    caveat,
    ends_of,
    from_values,
    posterior_of,
)
from mixloo_core.errors import InputError, citing, listing, unknown
from mixloo_core.execution.progress import Listener
from mixloo_core.formula.expressions import evaluate
from mixloo_core.formula.response import transformed_column
from mixloo_core.formula.scope import Scope
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.groups import GroupEffects
from mixloo_core.threads import threads

GROUPS = ("observed", "typical")
DIFFERENCE = "difference"
_STEPS, _CURVE_ROWS = 31, 1000
_ROUNDING = 1e-6
"""Of an effect's sd. A difference with no more spread than this is zero by the model's form."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Marginal:
    """The effect of one predictor on the response's scale, averaged over the rows."""

    of: str
    axis: str
    """What the curve's `x` is: a 'number', a 'category', or a 'date' in days since 1970."""
    by: str | None
    response: str
    """What is averaged, such as 'the chance that y = yes'."""
    own_scale: bool
    """Whether that is on the scale of the formula's response, and not turned back into a median."""
    level: float
    groups: str | None
    """Whether it is for the 'observed' groups or a 'typical' one; None without group effects."""
    effects: pd.DataFrame
    """One line for each slope or contrast, with the columns of `coefficients`. `by` is a level of
    the second column, and `class` the class whose chance is meant. A `kind` of 'difference' sets a
    level of the second column against its first."""
    curve: pd.DataFrame
    """The mean prediction with every row set to each `x` in turn, with its interval."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    """Why the draws may give wrong numbers."""

    def _overall(self, kind: str) -> pd.DataFrame:
        lines = self.effects
        return lines[(lines["kind"] == kind) & lines["by"].isna() & lines["class"].isna()]

    @property
    def average(self) -> pd.Series | None:
        """The line of the slope over all rows, if there is one."""
        return found.iloc[0] if len(found := self._overall(SLOPE)) else None

    @property
    def contrasts(self) -> pd.DataFrame:
        """The lines of the contrasts over all rows."""
        return self._overall(CONTRAST)


def marginal(
    run: Result,
    of: str,
    by: str | None = None,
    level: float = 0.9,
    *,
    groups: str = "observed",
    median: bool = False,
    progress: Listener | None = None,
) -> Marginal:
    """Find the effect of a predictor on the scale of the response.

    Parameters
    ----------
    run
        Of a built-in regression. If it holds no draws of the posterior, they are sampled.
    of
        A column that the formula uses. Every term that holds it moves with it. A transform that
        the formula holds, such as 'log(x)', gives the slope for each unit of that.
    by
        A second column. The effect is also averaged over the rows of each of its levels.
    level
        The probability of each central interval.
    groups
        With group effects: 'observed' keeps each row in its own groups, and 'typical' sets their
        effects to zero.
    median
        For a transformed response such as log(y): give the effect on the median of y itself.
    progress
        A function that is called with a `Progress`, if there is any sampling.

    Returns
    -------
    Marginal
        The average slope, or the contrasts between levels; and the curve.

    Raises
    ------
    InputError
        The run is of no built-in regression, or the model does not use the column.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(formula="time ~ dist * climb"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> round(float(ml.marginal(run, "dist").average["mean"]), 1)
    5.9
    """
    ends_of(level)
    model, notes = encoded_model(checked(run, "marginal")), list[str]()
    if not (column := has_median(model)) and median:
        raise InputError(
            "--median applies to a transformed response, such as log(y), with Gaussian or "
            "Student-t noise."
        )
    rescale = back_transform(model, column) if column and median else None
    predictor = Predictor(model, of, by, typical=is_typical(model, groups), rescale=rescale)
    if column and not median:
        notes.append(
            citing(f"The effect on the median of {column} itself can be had too.", "median")
        )
    with threads(1):
        posterior = posterior_of(run, notes, progress=progress)
        posterior.closed_form = not median
        effects = [
            _effects(predictor, variants, posterior, level) for variants in predictor.variants
        ]
        curve = _curve(predictor, posterior, level)
    grouped = any(isinstance(term, GroupEffects) for term in model.effects)
    return Marginal(
        of=predictor.name,
        axis=predictor.axis,
        by=predictor.by,
        response=f"the median of {column}" if median else averaged_response(model),
        own_scale=not median,
        level=level,
        groups=groups if grouped else None,
        effects=pd.concat(effects, ignore_index=True),
        curve=curve,
        notes=(
            *notes,
            *scale_notes(model, groups, median),
            *dict.fromkeys(predictor.notes),
            *caveat(run),
        ),
        warnings=posterior.problems,
    )


def encoded_model(run: Result) -> Model:
    """Raises InputError unless the run's rows can be varied."""
    if not run.model.regression:
        raise InputError("Only the run of a built-in regression has predictors to vary.")
    return with_encoder(run.model.regression)


def has_median(model: Model) -> str | None:
    """The column behind a transformed response, if the noise is symmetric on that scale."""
    design = model.design
    if not (design.table and model.family.link == "identity"):
        return None
    return transformed_column(design.response, Scope(design.table))


def is_typical(model: Model, groups: str) -> bool:
    """Raises InputError if the choice is none, or does not apply."""
    if groups not in GROUPS:
        raise unknown("choice of groups", groups, GROUPS)
    if groups == "typical" and not any(isinstance(term, GroupEffects) for term in model.effects):
        raise InputError("This model has no group effects, so it has no typical group.")
    return groups == "typical"


def averaged_response(model: Model) -> str:
    """What its mean predictions are of."""
    design, family = model.design, model.family
    if family.by_class:
        return f"the chance of each class of {design.response}"
    if family.labelled:
        return f"the mean class of {design.response}"
    if family.bounded and design.trials is not None:
        return f"the share of {design.response} in its trials"
    if family.bounded:
        return f"the chance that {design.response} = {(design.levels or '1')[-1]}"
    return f"mean {design.response}"


def scale_notes(model: Model, groups: str, median: bool = False) -> list[str]:
    """What the averages are of, where that is not plain."""
    design, notes = model.design, []
    if factors := list(
        dict.fromkeys(t.factor for t in model.effects if isinstance(t, GroupEffects))
    ):
        words = {
            "observed": "the observed groups of {}, each with its own effects. For a group in "
            "general, ask for a typical one",
            "typical": "a typical group of {}, whose effects are zero",
        }
        notes.append(citing(f"This is for {words[groups].format(listing(factors))}.", "groups"))
    if model.family.has_cut_points:
        numbered = [f"{k} is {name}" for k, name in enumerate(design.levels, 1)]
        notes.append(f"For the mean class, they are numbered: {listing(numbered, 30)}.")
    if design.log_jacobian.any() and not median:
        notes.append(f"The scale is that of {design.response}, as the formula has it.")
    if design.censored.any():
        notes.append(f"The means are of the true {design.response}, without censoring.")
    if offset := design.extras.get("offset"):
        notes.append(f"Each row keeps its own offset, {offset}.")
    return notes


def _effects(
    predictor: Predictor, variants: Variants, posterior: Posterior, level: float
) -> pd.DataFrame:
    effects, weights = list(predictor.effects(variants)), predictor.weights(variants)
    labels, chances = list(predictor.sets), outcomes(predictor.model)
    _, _, outcome, high, low, among = (np.array(field) for field in zip(*effects, strict=True))
    later = np.flatnonzero(among > 1)
    first = later - (among[later] - 1) * len(variants.pairs)

    def quantities(params: Params) -> Array:
        sums = weighted_sums(variants.rows, weights, params, predictor.rescale)
        values = sums[:, outcome, high, among] - sums[:, outcome, low, among]
        return np.hstack([values, values[:, later] - values[:, first]])

    def line(effect: Effect) -> dict[str, str | None]:
        compared = [variants.labels[k] or None for k in (effect.high, effect.low)]
        fields = (*effect[:2], labels[effect.among], chances[effect.outcome], *compared)
        return dict(zip(("name", "kind", "by", "class", "level", "reference"), fields, strict=True))

    lines = [line(effect) for effect in effects]
    lines += [
        lines[k] | {"name": f"{effects[k].name} - {labels[1]}", "kind": DIFFERENCE} for k in later
    ]
    draws = thinned(posterior.draws, predictor.model.n * len(variants.rows) * len(chances) // 4)
    values = quantities(draws.flat())
    found = (
        posterior.intervals(quantities, level)
        if posterior.exact
        else from_values(values, draws, level)
    )
    shift, share = sensitivity(predictor.model, draws, values)
    frame = pd.DataFrame(lines, dtype=object).assign(
        **found.columns(), prior_share=share, prior_shift=shift
    )
    rounding = found.sd[len(effects) :] <= _ROUNDING * found.sd[later]
    if len(later) and not predictor.interacts:
        predictor.notes.append(
            f"The model has no interaction of {predictor.column} with {predictor.by}, so "
            + (
                "it takes the effect to be the same in each. Add one to test that."
                if rounding.all()
                else "any difference comes only from where their rows lie. Add one to test more."
            )
        )
    return frame.drop(index=len(effects) + np.flatnonzero(rounding))


def _curve(predictor: Predictor, posterior: Posterior, level: float) -> pd.DataFrame:
    """A line for each outcome and each set of rows, within the range of those rows."""
    model, parts = predictor.model, []
    compared = predictor.variants[0]
    for label, members in predictor.sets.items():
        x: Array | list[str]
        if predictor.is_category:
            x, rows, weights = compared.labels, compared.rows, members / members.sum()
        else:
            positions = _typical_rows(predictor, np.flatnonzero(members))
            grid, x = _grid(predictor, members)
            rows = [predictor.at(value, positions) for value in grid]
            weights = np.full(len(positions), 1 / len(positions))
        cost = len(weights) * len(rows) * len(predictor.sets) * len(outcomes(model))
        found = posterior.intervals(partial(_means, rows, weights, predictor.rescale), level, cost)
        names = outcomes(model)
        about = {"by": label, "class": np.repeat(np.array(names, object), len(x))}
        parts.append(pd.DataFrame(about | {"x": list(x) * len(names)} | found.columns()))
    return pd.concat(parts, ignore_index=True)


def _means(rows: list[Model], weights: Array, rescale: Rescale | None, params: Params) -> Array:
    return weighted_sums(rows, weights[None], params, rescale).reshape(len(params["beta"]), -1)


def _typical_rows(predictor: Predictor, positions: Index) -> Index:
    """All; or of very many, an even choice along the response, with a note."""
    if len(positions) <= _CURVE_ROWS:
        return positions
    predictor.notes.append(f"The curve is averaged over {_CURVE_ROWS:,} of the rows.")
    ordered = positions[np.argsort(predictor.model.design.y[positions], kind="stable")]
    return ordered[((np.arange(_CURVE_ROWS) + 0.5) * len(ordered) / _CURVE_ROWS).astype(np.intp)]


def _grid(predictor: Predictor, members: Mask) -> tuple[Array, Array]:
    """The column's value at each step, and that of the variable which was asked for."""
    scope, own = predictor.own.scope, predictor.value.numbers[members]
    shown = evaluate(predictor.name, scope).numbers[members]
    distinct = np.unique(own[~np.isnan(own)])
    grid = distinct if len(distinct) <= 2 else even_steps(own, shown, _STEPS)
    some = scope.table.only(np.zeros(len(grid), np.intp))
    return grid, evaluate(
        predictor.name, Scope(some, scope.memory, {predictor.column: grid})
    ).numbers
