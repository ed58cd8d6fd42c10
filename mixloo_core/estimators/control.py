"""Control variates: removing the part of an error that a term of known mean zero accounts for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.estimators.row_estimates import Reweighted, linearised, running_mean

_BATCHES, _SHORTEST_BATCH = 400, 4


def controlled(
    found: Reweighted,
    parts: Sequence[Array],
    control_parts: Sequence[Array],
    terms: Sequence[Array],
    weights: Sequence[Array],
) -> Reweighted:
    """The estimates less their regression on the control, in the rows where that helps.

    Each independent sample gives arrays of shape (rows, draws): each draw's part in the error of
    the estimate and in that of the control's mean, the weighted control, and the weights.
    """
    chains = found.series.shape[1]
    slope, residuals = _regress(parts, control_parts)
    error, series = linearised(residuals, chains)
    shift = slope * running_mean(terms, weights, chains)
    drift = np.asarray(found.drift + shift[:, -1:] - shift, found.drift.dtype)
    new = replace(
        found, pointwise=found.pointwise - shift[:, -1], error=error, series=series, drift=drift
    )
    return found.overwritten(new.only(error < found.error))


def _regress(ys: Sequence[Array], xs: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Each row's slope, fitted to sums of neighbouring draws to allow for autocorrelation.

    A batch's residuals are as large as under the slope of the other batches, so that a rare large
    weight cannot explain itself away.
    """
    ys, xs = ([v - v.mean(axis=1, keepdims=True) for v in some] for some in (ys, xs))
    edges = [_batches(y.shape[1]) for y in ys]
    y_sums, x_sums = (
        [np.add.reduceat(v, at[:-1], axis=1) for v, at in zip(some, edges, strict=True)]
        for some in (ys, xs)
    )
    every = np.hstack(x_sums)
    squares = np.vecdot(every, every)[:, None]
    slope = np.vecdot(every, np.hstack(y_sums))[:, None] / squares
    return slope, [
        (y - slope * x) / np.repeat(1 - sums**2 / squares, np.diff(at), axis=1)
        for y, x, sums, at in zip(ys, xs, x_sums, edges, strict=True)
    ]


def _batches(size: int) -> Index:
    count = min(_BATCHES, size // _SHORTEST_BATCH)
    return np.arange(count + 1) * size // count
