"""Evidence against an estimate: from its own weights, from similar rows, and from its draws.

Weights cannot reveal a region that no draw has visited. The structure of the model (structure.py)
and an audit (audit.py) are the other witnesses.
"""

import numpy as np

from mixloo_core.arrays import Array, Mask
from mixloo_core.best import policy
from mixloo_core.engines.draws import EVEN, Draws
from mixloo_core.estimators.importance import TOO_FEW_DRAWS, starved
from mixloo_core.estimators.row_estimates import Doubt, Reweighted, RowEstimates
from mixloo_core.pareto import k_threshold
from mixloo_core.sampling.convergence import Convergence


def judged(found: Reweighted, size: int, source: str) -> RowEstimates:
    """What the rows' own weights say. `size` is the number of draws that were weighted.

    Weights are bounded where a mixture has visited the row's component, and all but constant where
    most draws count. Elsewhere a heavy tail hides mass that no draw has met: from k = 0.5, the
    error of S draws falls as S^(k − 1), and not as the S^−0.5 that their variance suggests.
    """
    covered = found.visits >= TOO_FEW_DRAWS
    k = np.where(~covered & (found.evenness < EVEN), np.nan_to_num(found.k), 0)
    slowness = np.nan_to_num(found.effective, nan=1) ** np.clip(k - 0.5, 0, 0.2)
    failed = (
        (k > k_threshold(size))
        | starved(np.where(covered, found.k, 0), found.effective, size)
        | ~(found.error <= policy.LARGEST_ERROR)
        | ~np.isfinite(found.pointwise)
    )
    return RowEstimates(
        rows=found.rows,
        pointwise=found.pointwise,
        error=found.error * slowness,
        k=found.k,
        series=found.series * slowness[:, None, None].astype(np.float32),
        drift=found.drift,
        doubt=np.where(failed, Doubt.WEIGHTS.value, Doubt.NONE.value).astype(object),
        # The sd of log weights is about the distance between the two fits, in posterior sds.
        remote=(found.spread > 2) & (found.effective < 2 * TOO_FEW_DRAWS),
        source=np.full(len(failed), source, object),
        withdrawn=np.zeros(len(failed), bool),
    )


def passed_by_luck(failed: Mask, spread: Array) -> Mask:
    """Rows among whose like an estimator has failed so often that a pass there proves nothing.

    `spread` is the posterior sd of each row's log-likelihood.
    """
    order = np.argsort(spread)
    failures = np.append(0, failed[order].cumsum())
    low = spread[order].searchsorted(spread / policy.SIMILAR_SPREAD)
    high = spread[order].searchsorted(spread * policy.SIMILAR_SPREAD, side="right")
    count = failures[high] - failures[low]
    return (count >= policy.MANY_FAILURES) & (count >= policy.FAILING_SHARE * (high - low))


def unhealthy(check: Convergence, draws: Draws) -> bool:
    """Whether a sample taints every estimate that is made from it."""
    if draws.weights:
        return bool(draws.weights.problem)
    ess = min(check.ess_bulk.min(), check.ess_tail.min())
    unmixed = check.rhat.max() > policy.UNMIXED_RHAT or ess < policy.UNMIXED_ESS
    diverged = check.divergences > policy.DIVERGENT_SHARE * draws.size
    return bool(check.problems and (unmixed or diverged or draws.modes))
