"""Evidence against an estimate whose own weights look sound.

Weights cannot reveal a region that no draw has visited. Four other things can: the structure of
the model (structure.py), the company that a row keeps, the health of the draws, and an audit
(audit.py).
"""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, Mask
from mixloo_core.best import policy
from mixloo_core.engines.draws import Draws
from mixloo_core.estimators.row_estimates import Doubt, RowEstimates
from mixloo_core.sampling.convergence import Convergence

_SOURCE_BITS = {"classical": 1, "integrated": 2, "balanced": 4, "refit": 8}


def in_bad_company(failed: Mask, spread: Array) -> Mask:
    """Rows among whose like an estimator has failed many times, so that a pass there is luck.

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
    return bool(check.problems) and (
        unmixed or check.divergences > policy.DIVERGENT_SHARE * draws.size
    )


def withdraw(estimates: RowEstimates, source: str, which: Mask, doubt: Doubt) -> RowEstimates:
    """Put this kind of estimate in doubt for these rows, now and in every later step or round."""
    bits = estimates.withdrawn | np.uint8(_SOURCE_BITS[source]) * which
    return replace(estimates.doubting(which & (estimates.source == source), doubt), withdrawn=bits)


def is_withdrawn(estimates: RowEstimates, source: str) -> Mask:
    """The rows for which this kind of estimate has proved unfit."""
    return estimates.withdrawn & _SOURCE_BITS[source] > 0


def heeding(new: RowEstimates, known: RowEstimates) -> RowEstimates:
    """New estimates, in doubt wherever their kind has been withdrawn."""
    known = known.at(new.rows)
    for source in set(new.source):
        doubt = Doubt.COMPANY if source == "classical" else Doubt.AUDIT
        new = new.doubting(is_withdrawn(known, source) & (new.source == source), doubt)
    return replace(new, withdrawn=new.withdrawn | known.withdrawn)
