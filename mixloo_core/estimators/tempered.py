"""Importance sampling from a tempered posterior."""

from dataclasses import replace

from mixloo_core.errors import InputError
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import posterior_log_weights, reweight
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.pareto import k_threshold


def bronze_power(n: int) -> float:
    """The power that takes away one row's worth of information."""
    return 1 - 1 / n


def tempered(log_lik: LogLik) -> Estimate:
    """For any power. The weights are unbounded, so a high Pareto k alone flags a row."""
    log_lik.require("tempered", "tempered")
    estimate = reweight(log_lik, posterior_log_weights(log_lik))
    assert estimate.pareto_k is not None
    heavy = estimate.pareto_k > k_threshold(log_lik.size)
    return replace(estimate, flagged=estimate.flagged | heavy)


def bronze(log_lik: LogLik) -> Estimate:
    """Alqallaf and Gustafson (2001): tempering to the power (n − 1) / n."""
    log_lik.require("tempered", "bronze")
    if abs(log_lik.target.power - bronze_power(log_lik.n)) > 1e-9:
        raise InputError(
            f"The bronze estimator needs the power {bronze_power(log_lik.n):.4g}, "
            f"but these draws are from the {log_lik.target}."
        )
    return tempered(log_lik)
