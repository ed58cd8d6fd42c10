"""How far each row moves the fit, and why."""

from collections.abc import Sequence

import numpy as np

from mixloo_core.arrays import Array, Mask, blocks, normalise
from mixloo_core.engines.draws import Draws
from mixloo_core.engines.exact.engine import solve
from mixloo_core.estimators.importance import effective_draws, posterior_log_weights
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.model import conjugate
from mixloo_core.model.positive import normal_log_density
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target

NOTABLE_DIVERGENCE = 0.125
"""What a shift of half a posterior sd amounts to."""


def divergence(model: Problem, samples: Sequence[Draws], pointwise: Array) -> Array:
    """KL(posterior ‖ posterior without row i), which is E[log p(y_i | θ) | y] − log μ_i."""
    if conjugate.applies(model):
        return _expected_log_lik(model) - pointwise
    if not samples:
        return np.full(model.n, np.nan)
    log_lik = LogLik.from_draws(model, samples[0])
    log_weights = posterior_log_weights(log_lik)
    shared, log_total = normalise(log_weights)

    def parts(block: Array) -> Array:
        weights, log_sums = normalise(log_weights - block)
        return np.stack([block @ shared, log_total - log_sums, effective_draws(weights)])

    expected, own, spread = np.hstack([part for _, part in log_lik.mapped(parts)])
    # Where the sample's own weights serve, the noise of the two terms cancels.
    return np.maximum(expected - np.where(spread > log_lik.size / 2, own, pointwise), 0)


def _expected_log_lik(model: Model) -> Array:
    fit, grid = solve(model, Target.posterior())
    result = model.design.log_jacobian.copy()
    for rows in blocks(model.n, len(grid.sigma)):
        residual, slack = fit.residuals(grid.sigma, rows)
        given_sigma = normal_log_density(residual, grid.sigma[:, None]) - (1 - slack) / 2
        result[rows] += np.exp(grid.log_mass) @ given_sigma
    return result


def outlying(tail: Array) -> Mask:
    """A response rarer than 1 in 100, and rarer than this many rows would often show."""
    return tail < min(0.01, 0.5 / len(tail))


def high_leverage(leverage: Array) -> Mask:
    """Three times the mean or, where that cannot occur, most of the way from the mean to 1."""
    mean = leverage.mean()
    return leverage > max(min(3 * mean, 0.25 * mean + 0.75), 0.05)


def influential(kl: Array) -> Mask:
    """Notable in itself, and far above the typical row's."""
    return kl > max(NOTABLE_DIVERGENCE, 5 * float(np.median(np.nan_to_num(kl))))


def unusual_predictors(model: Model, position: int) -> Array:
    """The row's distance from the other rows' mean in each column, in their sds."""
    x = model.design.x
    others = np.delete(x, position, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (x[position] - others.mean(axis=0)) / others.std(axis=0)
    return np.where(np.ptp(x, axis=0) > 0, z, 0)
