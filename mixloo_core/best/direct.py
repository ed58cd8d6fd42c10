"""In place of all other steps: ratios of normalising constants, from the direct engine."""

import numpy as np

from mixloo_core.best import policy
from mixloo_core.engines.direct.engine import DirectSolution
from mixloo_core.estimators.row_estimates import Doubt, RowEstimates


def from_direct(solution: DirectSolution) -> RowEstimates:
    """Under `auto` no row is in doubt here, or a Markov chain would have taken over."""
    found, n = solution.ratios, solution.problem.n
    error, parts = found.error, found.parts
    if solution.fit.integrates:
        error, parts = policy.SHORT_SETS_MARGIN * error, policy.SHORT_SETS_MARGIN * parts
    estimates = RowEstimates(
        rows=np.arange(n),
        pointwise=found.pointwise,
        error=error,
        k=found.k,
        series=parts[:, :, None],
        drift=found.drift,
        cautious_error=error,
        doubt=np.full(n, Doubt.NONE.value, object),
        remote=np.zeros(n, bool),
        source=np.array(["direct"], object).repeat(n),
        withdrawn=np.zeros(n, np.uint8),
    )
    estimates = estimates.doubting(bool(solution.check.problem), Doubt.SAMPLING)
    return estimates.doubting(solution.poor_rows | (error > policy.LARGEST_ERROR), Doubt.WEIGHTS)
