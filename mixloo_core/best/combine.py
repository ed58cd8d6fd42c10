"""Choosing between two estimates of a row, and averaging independent ones."""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, Mask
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
