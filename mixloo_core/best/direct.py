"""In place of all stages: ratios of normalising constants, from the direct engine."""

import numpy as np

from mixloo_core.best import policy
from mixloo_core.engines.direct.engine import DirectSolution
from mixloo_core.estimators.row_estimates import Doubt, RowEstimates


def from_direct(solution: DirectSolution) -> RowEstimates:
    """Under `auto`, a chain takes over from rows in doubt, unless there are several modes."""
    found, n = solution.ratios, solution.problem.n
    estimates = RowEstimates(
        rows=np.arange(n),
        pointwise=found.pointwise,
        error=found.error,
        k=found.k,
        series=found.parts[:, :, None],
        drift=found.drift,
        doubt=np.full(n, Doubt.NONE.value, object),
        remote=np.zeros(n, bool),
        source=np.array(["direct"], object).repeat(n),
        withdrawn=np.zeros(n, bool),
    )
    estimates = estimates.doubting(bool(solution.check.problem), Doubt.SAMPLING)
    return estimates.doubting(
        solution.poor_rows | (found.error > policy.LARGEST_ERROR), Doubt.WEIGHTS
    )
