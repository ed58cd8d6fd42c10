"""How far each row moves the fit, and why."""

import numpy as np

from mixloo_core.arrays import Array, Index, Mask, blocks, effective_draws, normalise
from mixloo_core.engines.exact.engine import solve
from mixloo_core.estimators.importance import posterior_log_weights
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.model.laws import normal_log_density
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.threads import mapped

NOTABLE_DIVERGENCE = 0.125
"""What a shift of half a posterior sd amounts to."""


class DivergenceTally:
    """KL(posterior ‖ posterior without row i), which is E[log p(y_i | θ) | y] − log μ_i.

    Predictions reweight the same sample, so they hand over each block of rows as they go.
    """

    def __init__(self, log_lik: LogLik) -> None:
        self.log_lik, self._log_weights = log_lik, posterior_log_weights(log_lik)
        self._shared, self._log_total = normalise(self._log_weights)
        self._expected, self._own = np.full((2, log_lik.n), np.nan)

    def add(self, rows: Index, block: Array, weights: Array, log_sums: Array) -> None:
        """Take in these rows' log-likelihoods, and their normalised leave-one-out weights."""
        self._expected[rows] = block @ self._shared
        even = effective_draws(weights) > self.log_lik.size / 2
        self._own[rows] = np.where(even, self._log_total - log_sums, np.nan)

    def result(self, pointwise: Array) -> Array:
        """Where the sample's own weights serve, their noise cancels that of the expectation."""
        unseen = np.flatnonzero(np.isnan(self._expected))

        def visit(part: slice) -> None:
            block = self.log_lik.fetch(unseen[part])
            self.add(unseen[part], block, *normalise(self._log_weights - block))

        list(mapped(visit, blocks(len(unseen), self.log_lik.size)))
        return np.maximum(self._expected - np.where(np.isnan(self._own), pointwise, self._own), 0)


def divergence(problem: Problem, tally: DivergenceTally | None, pointwise: Array) -> Array:
    """Each row's KL divergence: by the closed form, or else from a sample's tally."""
    if (model := problem.rowwise) and model.conjugate:
        return _expected_log_lik(model) - pointwise
    return tally.result(pointwise) if tally else np.full(problem.n, np.nan)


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
