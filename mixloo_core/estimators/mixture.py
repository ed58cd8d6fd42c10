"""The mixture estimator of Silva and Zanella (arXiv 2209.09190)."""

from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import posterior_log_weights, reweight
from mixloo_core.estimators.loglik import LogLik


def mixture(log_lik: LogLik) -> Estimate:
    """Weights are probabilities of membership, hence bounded, so the variance is finite."""
    log_lik.require("mixture", "mixture")
    return reweight(log_lik, posterior_log_weights(log_lik))
