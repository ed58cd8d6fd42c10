"""Choosing between two estimates of a row, and averaging independent ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixloo_core.arrays import Array, Index, Mask, normalise
from mixloo_core.best import policy
from mixloo_core.estimators.row_estimates import Doubt, RowEstimates


def disagree(old: RowEstimates, values: Array, errors: Array) -> Mask:
    """Whether other estimates of the same rows are further off than chance allows."""
    allowed = policy.DISAGREEMENT_ERRORS * np.hypot(old.error, errors)
    return np.abs(old.pointwise - values) > np.maximum(allowed, policy.DISAGREEMENT_SIZE)


def improved(known: RowEstimates, new: RowEstimates) -> RowEstimates:
    """A sound estimate beats a doubtful one, and otherwise the more precise one wins.

    Where two sound ones disagree, neither wins. The row keeps the later value, and is disputed
    until a third estimate confirms that.
    """
    old = known.at(new.rows)
    disputed = old.doubt == Doubt.DISPUTE
    clash = (~old.doubtful | disputed) & ~new.doubtful & disagree(old, new.pointwise, new.error)
    finer = new.error < np.nan_to_num(old.error, nan=np.inf)
    wins = np.where(new.doubtful == old.doubtful, finer & ~disputed, old.doubtful) | clash
    new = replace(new.doubting(clash, Doubt.DISPUTE), withdrawn=new.withdrawn | old.withdrawn)
    return known.overwritten(new.only(wins))


def averaged(known: RowEstimates, new: RowEstimates) -> RowEstimates:
    """With independent estimates weighed in by their precision, where both are sound and agree."""
    old, result = known.at(new.rows), improved(known, new)
    both = ~(old.doubtful | new.doubtful | disagree(old, new.pointwise, new.error))
    old, new = old.only(both), new.only(both)
    w = old.error**2 / np.maximum(old.error**2 + new.error**2, 1e-300)
    mixed = replace(
        result.at(new.rows),
        pointwise=(1 - w) * old.pointwise + w * new.pointwise,
        error=np.hypot((1 - w) * old.error, w * new.error),
        series=old.series + w[:, None, None] * (new.series - old.series),
        drift=old.drift + w[:, None] * (new.drift - old.drift),
    )
    return result.overwritten(mixed)


class Approximation(NamedTuple):
    """Values that no draw went into. Their errors are some multiples of `scales`."""

    rows: Index
    values: Array
    scales: Array


def sharpened(known: RowEstimates, guess: Approximation) -> RowEstimates:
    """Sound estimates, drawn towards an approximation as far as all of them bear it out."""
    usable = ~known.at(guess.rows).doubtful & np.isfinite(guess.values)
    if usable.sum() < policy.WITNESSES / 2:
        return known
    old = known.at(guess.rows[usable])
    gap = old.pointwise - guess.values[usable]
    share, sampled, approximated = _learnt(gap, old.error, guess.scales[usable])
    share = np.maximum(share, policy.LEAST_SHARE)
    error = np.sqrt(share**2 * sampled + (1 - share) ** 2 * approximated)
    new = replace(
        old,
        pointwise=old.pointwise - (1 - share) * gap,
        error=error,
        series=old.series * (error / old.error)[:, None, None],
        drift=old.drift * share[:, None],
        source=np.full(len(gap), "propagated", object),
    )
    return known.overwritten(new.only(1 - share > policy.LEAST_SHARE))


def _learnt(gap: Array, error: Array, scales: Array) -> tuple[Array, Array, Array]:
    """The sample's due share in each row, and the variances of the sample and the approximation.

    They are posterior means in Fay and Herriot's (1979) model. The approximation's sd is τ × the
    row's scale, where τ has a half-Cauchy prior. In a few rows, either variance is larger by a
    factor with a long tail. So a gap that is far too wide enlarges the error, whoever is wrong.
    """
    tau, factors = np.geomspace(0.01, 1000, 60), 10.0 ** np.arange(-4, 5)
    approximated = np.outer(tau, scales)[..., None] ** 2 * np.maximum(factors, 1)
    sampled = error[:, None] ** 2 / np.minimum(factors, 1) + 0 * approximated
    total, log_prior = approximated + sampled, -1.5 * np.abs(np.log(factors))
    given, log_lik = normalise(log_prior - (gap[:, None] ** 2 / total + np.log(total)) / 2)
    weights = normalise(log_lik.sum(axis=1) - np.log(tau + 1 / tau))[0][:, None, None] * given
    return tuple(np.sum(weights * (approximated / total, sampled, approximated), axis=(1, 3)))
