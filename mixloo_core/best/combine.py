"""Choosing between two estimates of a row, and averaging independent ones."""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, Mask
from mixloo_core.best import policy
from mixloo_core.estimators.row_estimates import RowEstimates


def disagree(old: RowEstimates, values: Array, errors: Array) -> Mask:
    """Whether other estimates of the same rows are further off than chance allows."""
    allowed = policy.DISAGREEMENT_ERRORS * np.hypot(old.error, errors)
    return np.abs(old.pointwise - values) > np.maximum(allowed, policy.DISAGREEMENT_SIZE)


def improved(known: RowEstimates, new: RowEstimates, advantage: float = 1.0) -> RowEstimates:
    """A sound estimate beats a doubtful one, and otherwise the more precise one wins.

    Where two sound ones disagree, precision proves nothing. Reweighting fails by missing the draws
    that predict the row worst, so the lower estimate wins then, unless the new one is a refit.
    """
    old = known.at(new.rows)
    wins = new.cautious_error < advantage * old.cautious_error
    clash = disagree(old, new.pointwise, new.error)
    wins = np.where(clash, (new.pointwise < old.pointwise) | (new.source == "refit"), wins)
    wins = np.where(new.doubtful == old.doubtful, wins, old.doubtful)
    return known.overwritten(replace(new, withdrawn=new.withdrawn | old.withdrawn).only(wins))


def averaged(known: RowEstimates, new: RowEstimates) -> RowEstimates:
    """With independent estimates weighed in by their precision, where both are sound and agree."""
    old, result = known.at(new.rows), improved(known, new)
    both = ~(old.doubtful | new.doubtful | disagree(old, new.pointwise, new.error))
    old, new = old.only(both), new.only(both)
    w = old.cautious_error**2 / np.maximum(old.cautious_error**2 + new.cautious_error**2, 1e-300)
    mixed = replace(
        result.at(new.rows),
        pointwise=(1 - w) * old.pointwise + w * new.pointwise,
        error=np.hypot((1 - w) * old.error, w * new.error),
        cautious_error=np.hypot((1 - w) * old.cautious_error, w * new.cautious_error),
        series=old.series + w[:, None, None] * (new.series - old.series),
        drift=old.drift + w[:, None] * (new.drift - old.drift),
    )
    return result.overwritten(mixed)
