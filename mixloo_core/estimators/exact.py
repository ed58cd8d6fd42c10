"""Closed-form leave-one-out values for the conjugate Gaussian model."""

import numpy as np

from mixloo_core.arrays import Array, blocks, log_sum_exp
from mixloo_core.engines.draws import Draws
from mixloo_core.engines.exact.engine import loo_log_density, solve
from mixloo_core.engines.exact.sigma_grid import sigma_grid
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.model import conjugate
from mixloo_core.model.grouped import Grouped
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.threads import mapped


def exact(problem: Problem) -> Estimate:
    """No draws are involved: an unknown σ is integrated out by quadrature."""
    if problem.grouping:
        return _estimate(*_of_groups(problem.grouping))
    model = problem.conjugate
    assert model
    fit, grid = solve(model, Target.posterior())
    lppd = [
        log_sum_exp(grid.log_mass[:, None] + fit.fitted_log_density(grid.sigma, rows), axis=0)
        for rows in blocks(model.n, len(grid.sigma))
    ]
    return _estimate(loo_log_density(model), np.concatenate(lppd))


def conjugate_log_lik(model: Model, draws: Draws) -> LogLik:
    """Each row's likelihood with the coefficients integrated out, at each draw's σ."""
    (fit, _), (chains, length) = solve(model, Target.posterior()), draws.shape
    sigma = np.broadcast_to(model.complete(draws.flat())["sigma"].ravel(), chains * length)
    return LogLik(
        draws.target, chains, length, model.n, lambda rows: fit.loo_log_density(sigma, rows).T
    )


def _of_groups(grouped: Grouped) -> tuple[Array, Array]:
    """Ratios of evidences: with each group's rows counted never, once and twice."""
    model = grouped.regression

    def log_evidence(weights: Array) -> float:
        fit = conjugate.Conjugate(model, weights)
        grid = sigma_grid(fit, cover_loo=False)
        total = fit.log_evidence(grid.sigma)
        for q in model.sampled:
            total += q.log_density_of_log(grid.sigma) + np.log(grid.spacing)
        if not model.prior.proper:
            total -= np.log(fit.s).sum()
        constants = model.design.log_jacobian - 0.5 * np.log(2 * np.pi)
        return float(log_sum_exp(total) + weights @ constants)

    def pair(group: int) -> list[float]:
        inside = grouped.membership == group
        return [log_evidence(1.0 - inside), log_evidence(1.0 + inside)]

    once, (never, twice) = (
        log_evidence(np.ones(model.n)),
        np.array([*mapped(pair, range(grouped.n))]).T,
    )
    return once - never, twice - once


def _estimate(pointwise: Array, lppd: Array) -> Estimate:
    zeros = np.zeros(len(pointwise))
    return Estimate(
        pointwise=pointwise, pointwise_mcse=zeros, flagged=zeros > 0, mcse=0.0, lppd=lppd
    )
