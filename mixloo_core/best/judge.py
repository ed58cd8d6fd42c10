"""What a row's own weights say about its estimate."""

import numpy as np

from mixloo_core.best import policy
from mixloo_core.estimators.importance import starved
from mixloo_core.estimators.row_estimates import Doubt, Reweighted, RowEstimates
from mixloo_core.pareto import k_threshold


def judged(found: Reweighted, size: int, source: str) -> RowEstimates:
    """`size` is the number of draws that were weighted.

    Weights are bounded where a mixture has visited the row's component, and all but constant where
    most draws count. Elsewhere a heavy tail hides mass that no draw has met.
    """
    covered = found.visits >= policy.FEWEST_VISITS
    exposed = ~covered & (found.evenness < policy.EVEN_WEIGHTS)
    k_range = policy.CAUTION_FROM_K, policy.CAUTION_FULL_K
    caution = np.interp(
        np.where(exposed, np.nan_to_num(found.k), 0), k_range, (1, policy.FULL_CAUTION)
    )
    broken = ~(np.isfinite(found.pointwise) & np.isfinite(found.error))
    failed = (
        (exposed & (found.k > k_threshold(size)))
        | starved(np.where(covered, found.k, 0), found.effective, size)
        | (found.error > policy.LARGEST_ERROR)
        | broken
    )
    return RowEstimates(
        rows=found.rows,
        pointwise=found.pointwise,
        error=found.error,
        k=found.k,
        series=found.series,
        drift=found.drift,
        cautious_error=np.where(broken, np.inf, found.error * caution),
        doubt=np.where(failed, Doubt.WEIGHTS.value, Doubt.NONE.value).astype(object),
        remote=(found.spread > policy.REMOTE_SPREAD) & (found.effective < policy.REMOTE_DRAWS),
        source=np.full(len(failed), source, object),
        withdrawn=np.zeros(len(failed), np.uint8),
    )
