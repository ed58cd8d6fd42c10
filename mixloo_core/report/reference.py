"""Where one method's values may serve as the truth for another's."""

import numpy as np

from mixloo_core.analysis.result import Result
from mixloo_core.arrays import Array


def truth_for(run: Result, method: str, reference: str) -> Array:
    """The reference's values where they can judge the method's, and NaN elsewhere.

    The reference must be unflagged, and the more precise. A flagged value's own error means
    nothing, so any unflagged reference can judge it.
    """
    judged, judge = run.estimates[method], run.estimates[reference]
    sharper = judge.pointwise_mcse <= np.nan_to_num(judged.pointwise_mcse, nan=np.inf)
    return np.where(~judge.flagged & (sharper | judged.flagged), judge.pointwise, np.nan)


def truth_for_all(run: Result) -> Array:
    """The values of the run's reference that can judge every method, and NaN elsewhere."""
    if not (reference := run.reference):
        return np.full(run.model.n, np.nan)
    return np.max([truth_for(run, method, reference) for method in run.estimates], axis=0)
