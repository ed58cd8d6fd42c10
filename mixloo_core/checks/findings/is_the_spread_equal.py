"""Are the errors larger in some part of the data than the model expects?"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtri

from mixloo_core.arrays import Array
from mixloo_core.checks.findings import limits, remedies
from mixloo_core.checks.findings.are_the_tails_heavy import student_gain
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Detection, Residuals

QUESTION = "Is the spread of the errors the same everywhere?"
_MOST_COLUMNS = 500


def _sizes(residuals: Residuals) -> Array:
    """A count's quantile residual is randomised, since only then has its size the same law
    whatever the mean."""
    if not residuals.model.discrete:
        return np.abs(residuals.tamed)
    found, rows = residuals.predictions, residuals.rows
    share = np.random.default_rng(0).random(residuals.n)
    pit = found.below[rows] + share * (found.up_to - found.below)[rows]
    return np.abs(ndtri(np.clip(pit, 0.003, 0.997)))


def chances(sizes: Array, columns: Array) -> Array:
    """Of each column's link with the sizes: a trend, or a rise or fall towards both ends."""
    ranks = np.column_stack([_ranks(column) for column in columns.T])
    shapes = np.stack([ranks, ranks**2 - np.mean(ranks**2, axis=0)])
    centred = (sizes - sizes.mean()) / (sizes.std() + 1e-300)
    size = (centred @ shapes) ** 2 / ((shapes**2).sum(axis=1) + 1e-9)
    return np.minimum(chdtrc(1, size[0]) / 0.8, chdtrc(1, size[1]) / 0.2)


def _ranks(values: Array) -> Array:
    order = np.sort(values)
    return (order.searchsorted(values) + order.searchsorted(values, "right")) / len(values) - 1


def check(residuals: Residuals) -> Detection | None:
    """Against the prediction, and against each column of the design."""
    model, sizes = residuals.model, _sizes(residuals)
    places = [k for k, coding in enumerate(model.design.codings) if len(coding) == 1]
    places, mean = places[:_MOST_COLUMNS], residuals.predictions.mean / model.trials
    columns = np.column_stack([mean, model.design.x[:, places]])[residuals.rows]
    if not places and not model.effects:  # a row's prediction then mirrors its own response
        return None
    found = chances(sizes, columns) * np.append(2, [2 * len(places)] * len(places))
    if found.min() >= limits.FALSE_ALARM:
        return None
    fits = {k: _local_sizes(sizes, columns[:, k]) for k in np.argsort(found)[:3] if found[k] < 0.1}
    # With one predictor, the prediction can tell no more than that does.
    handicap = np.inf if len(places) == 1 else 1
    place = min(fits, key=lambda k: np.log(fits[k]).sum() + (handicap if k == 0 else 0))
    local, column = fits[place], model.design.codings[places[place - 1]][0][0] if place else None
    column = column and model.design.axis(column)
    helps = model.family.conjugate and student_gain(residuals.levelled) > limits.CLEAR_GAIN
    finding = Finding(
        kind="unequal-spread",
        title=f"The spread changes with {column or 'the prediction'}",
        text=(
            f"The errors are {local.max() / local.min():,.1f} times as large at some values of "
            f"{column or 'the prediction'} as at others, beyond what the model expects. Its "
            "intervals are too narrow for some rows, and too wide for the rest."
        ),
        column=column,
        weight=float(np.log(sizes.mean() / local).sum()),
        residuals=residuals.by_row(residuals.values),
        **remedies.spread(model, column) or remedies.family(model, "student-t" if helps else None),
    )
    return Detection(finding, replace(residuals, values=residuals.levelled * local.mean() / local))


def _local_sizes(sizes: Array, column: Array) -> Array:
    """The mean size near each row, from bins of equally many rows."""
    edges = np.unique(np.quantile(column, np.linspace(0, 1, 1 + np.clip(len(sizes) // 30, 2, 8))))
    few = len(values := np.unique(column)) <= 4
    bins = np.unique((values if few else edges[1:-1]).searchsorted(column), return_inverse=True)[1]
    centres, means = (np.bincount(bins, v) / np.bincount(bins) for v in (column, sizes))
    return np.interp(column, centres, means) + 1e-9
