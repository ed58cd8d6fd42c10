"""The classical estimator: the harmonic mean of the likelihood over posterior draws."""

from dataclasses import replace

import numpy as np

from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import reweight
from mixloo_core.estimators.loglik import LogLik

FINITE_VARIANCE_K = 0.5


def classical(log_lik: LogLik) -> Estimate:
    """Gelfand, Dey and Chang (1992). Rows with k above 0.5 have infinite variance: flagged."""
    log_lik.require("posterior", "classical")
    estimate = reweight(log_lik, np.zeros(log_lik.size))
    assert estimate.pareto_k is not None
    flagged = estimate.flagged | (estimate.pareto_k > FINITE_VARIANCE_K)
    return replace(estimate, flagged=flagged, mcse=np.nan if flagged.any() else estimate.mcse)
