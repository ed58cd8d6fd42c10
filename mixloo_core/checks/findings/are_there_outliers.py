"""Do a few rows lie far from what the other rows predict?"""

import numpy as np
from scipy.special import ndtr, stdtr

from mixloo_core.arrays import Array, Index
from mixloo_core.checks.calibration import is_binary
from mixloo_core.checks.findings import limits, remedies
from mixloo_core.checks.findings.are_the_tails_heavy import student_gain
from mixloo_core.checks.findings.finding import Finding, about_rows
from mixloo_core.checks.findings.residuals import Residuals
from mixloo_core.errors import number
from mixloo_core.model.problem import Problem

QUESTION = "Is any row far from what the others predict?"
_ADVICE = "Check the data for a slip. A surprising value that is correct should stay."


def places(residuals: Residuals, alarm: float) -> Index:
    """Among these residuals, the worst first.

    Each is measured against the smaller ones alone, so that outliers cannot hide each other
    (Rosner 1983). A count must also be improbable as it stands.
    """
    n, model = residuals.n, residuals.model
    sizes = np.abs(residuals.levelled * residuals.shrinkage)
    order = np.argsort(-sizes)
    top = np.arange(max(1, int(limits.FEW_ROWS * n)))
    freedom = np.maximum(n - top - 1 - residuals.basis.shape[1], 1)
    scale = np.sqrt(np.cumsum(sizes[order][::-1] ** 2)[::-1][top + 1] / freedom) + 1e-150
    if model.discrete:
        chance = np.maximum(
            2 * ndtr(-sizes[order[top]] / np.maximum(scale, 1)),
            residuals.predictions.tail[residuals.rows[order[top]]],
        )
    else:
        chance = 2 * stdtr(freedom, -sizes[order[top]] / scale)
    found = order[: np.flatnonzero(n * chance < alarm).max(initial=-1) + 1]
    rows = residuals.rows[found]  # a censored row's residual is drawn, so its bound must be far
    found = found[~model.design.censored[rows] | (n * residuals.predictions.tail[rows] < 1)]
    # A row may stand out only because another is set aside, and fit the model as it is.
    return found[np.abs(residuals.values[found]) > 2] if n < model.n else found


def gross(residuals: Residuals) -> Index:
    """The few continuous residuals that dwarf all others, as a slipped decimal point does."""
    model, found = residuals.model, residuals.predictions
    if model.discrete:
        return np.empty(0, np.intp)
    sizes = np.abs(residuals.levelled)
    if model.family.conjugate:  # a lone row is measured best by the σ that has not seen it
        own = (np.abs(model.design.y - found.mean) / found.sd)[residuals.rows]
        if own.max() > limits.GROSS * max(np.sort(own)[-2], 2):
            return np.array([own.argmax()])
    order = np.argsort(-sizes)[: max(1, int(limits.FEW_ROWS * residuals.n)) + 1]
    gaps = np.flatnonzero(sizes[order[:-1]] > limits.GROSS * sizes[order[1:]])
    return order[: gaps.max(initial=-1) + 1]


def finding(residuals: Residuals, found: Index, weight: float) -> Finding:
    """For the residuals at these places."""
    model, positions = residuals.model, residuals.rows[found]
    (rows, phrase), worst, one = about_rows(model.design, positions), positions[0], len(found) == 1
    # A Student-t pays for its tails on every other row, which a mild outlier does not make up for.
    helps = model.discrete or student_gain(residuals.levelled) > limits.AS_GOOD + 1
    y, mean = model.design.y[worst], residuals.predictions.mean[worst]
    mark, which = "=><"[int(model.response.sides[worst])], "it" if one else "the first"
    example = f": {which} has {model.design.response} {mark} {number(y, 4)}, where "
    if model.family.labelled:
        example = ""
    elif is_binary(model):
        example += f"they give that a probability of {number(mean if y else 1 - mean, 2)}"
    else:
        example += f"they predict {number(mean, 4)}"
    return Finding(
        kind="outliers",
        title="One row is an outlier" if one else f"{len(rows):,} rows are outliers",
        text=f"{phrase} {'is' if one else 'are'} far from the other rows{example}. {_ADVICE}",
        rows=rows,
        weight=weight,
        residuals=residuals.by_row(residuals.rescaled),
        **remedies.family(model, model.family.robust if helps else None),
    )


def by_density(problem: Problem, pointwise: Array, alarm: float) -> Finding | None:
    """From log densities alone. In any smooth family, their low tail is about exponential."""
    middle, upper = np.nanquantile(-pointwise, [0.5, 0.75])
    scale = max(
        1.0,
        (upper - middle) / np.log(2),
        (np.nanquantile(-pointwise, 0.9) - upper) * (problem.n >= 50),
    )
    excess = -pointwise - upper
    far = excess > scale * np.log(problem.n / 4 / alarm)
    if not len(positions := np.argsort(np.nan_to_num(-excess, nan=np.inf))[: far.sum()]):
        return None
    (rows, phrase), one = about_rows(problem.design, positions), len(positions) == 1
    return Finding(
        kind="outliers",
        title="One row is an outlier" if one else f"{len(rows):,} rows are outliers",
        text=(
            f"{phrase} {'is' if one else 'are'} predicted far worse than the others, with a log "
            f"density as low as {pointwise[positions[0]]:z,.1f}, where {-middle:z,.1f} is typical. "
            f"{_ADVICE} A likelihood with heavier tails would allow for it."
        ),
        rows=rows,
        weight=float(excess[positions].sum()),
    )
