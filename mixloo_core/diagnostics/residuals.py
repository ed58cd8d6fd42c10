"""Leave-one-out residuals: how surprising each response is, in predictive standard deviations."""

from collections.abc import Sequence

import numpy as np

from mixloo_core.arrays import Array, blocks, normalise
from mixloo_core.engines.draws import Draws
from mixloo_core.engines.exact import solve
from mixloo_core.estimators.importance import effective_draws, posterior_log_weights
from mixloo_core.estimators.loglik import LogLik, linear_predictors
from mixloo_core.models import conjugate
from mixloo_core.models.model import Model
from mixloo_core.models.target import Target


def loo_residuals(model: Model, samples: Sequence[Draws]) -> Array:
    """(y_i − E[y_i | y_-i]) / sd[y_i | y_-i].

    Exact for the conjugate model. Elsewhere, each row is weighted from whichever of the
    samples gives it the most effective draws.
    """
    if conjugate.applies(model):
        return _exact(model)
    residuals, spread = np.full(model.n, np.nan), np.zeros(model.n)
    for draws in samples:
        log_lik = LogLik.from_draws(model, draws)
        log_weights = posterior_log_weights(log_lik)
        params = draws.flat()
        for rows in blocks(model.n, log_lik.size):
            weights, _ = normalise(log_weights - log_lik.fetch(rows))
            eta = linear_predictors(model, params["beta"], rows)
            mean, variance = model.family.moments(model.trials[rows], eta, model.complete(params))
            found = _standardise(weights.T, model.design.y[rows] - mean, variance)
            effective = effective_draws(weights)
            residuals[rows] = np.where(effective > spread[rows], found, residuals[rows])
            spread[rows] = np.maximum(effective, spread[rows])
    return residuals


def _exact(model: Model) -> Array:
    fit, grid = solve(model, Target.posterior())
    residuals = np.empty(model.n)
    for rows in blocks(model.n, len(grid.sigma)):
        weights, _ = normalise(grid.log_mass - fit.loo_log_density(grid.sigma, rows).T)
        errors, sd = fit.loo_errors(grid.sigma, rows)
        residuals[rows] = _standardise(weights.T, errors, sd**2)
    return residuals


def _standardise(weights: Array, errors: Array, variance: Array) -> Array:
    """The mean error over its total sd, for a mixture whose components lie along axis 0."""
    mean = (weights * errors).sum(axis=0)
    return mean / np.sqrt((weights * (variance + (errors - mean) ** 2)).sum(axis=0) + 1e-300)
