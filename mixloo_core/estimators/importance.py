"""Self-normalised importance sampling: the step that most estimators share.

Draws from any target q, with a_s = log(posterior / q) up to a constant, give

    log μ_i = LSE_s(a_s) − LSE_s(a_s − ℓ_is)
"""

import numpy as np

from mixloo_core.arrays import Array, Mask, blocks, log_sum_exp, normalise
from mixloo_core.estimators.autocorrelation import mean_error
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.pareto import fit_tail, k_threshold

ENOUGH_DRAWS = 100
"""Weights that spread over this many draws are trusted, whatever their tail looks like."""
TOO_FEW_DRAWS = 10


def posterior_log_weights(log_lik: LogLik) -> Array:
    """a_s, which turns draws of a posterior, mixture or tempered target into posterior draws."""
    target = log_lik.target
    if target.kind == "posterior":
        return np.zeros(log_lik.size)
    if target.kind == "tempered":
        return (1 - target.power) * np.sum([block.sum(axis=0) for _, block in log_lik.blocks()], 0)
    rows, log_alpha = target.components(log_lik.n)
    z = np.full(log_lik.size, -np.inf)
    for part in blocks(len(rows), log_lik.size):
        z = np.logaddexp(z, log_sum_exp(log_alpha[part, None] - log_lik.fetch(rows[part]), axis=0))
    return -z


def effective_draws(weights: Array) -> Array:
    """How many equal weights would be as informative as these normalised ones."""
    return 1 / np.einsum("...s,...s->...", weights, weights)


class Tally:
    """Collects an estimate block by block, with the linearised series of its total.

    To first order, the error of a row's estimate is the mean of one series over the draws.
    Rows share their draws, so the total's error comes from the sum of those series.
    """

    def __init__(self, log_lik: LogLik) -> None:
        self.chains = log_lik.chains
        self.pointwise, self.errors, self.lppd, self.k = np.full((4, log_lik.n), np.nan)
        self.total = np.zeros(log_lik.size)

    def add(self, rows: slice, pointwise: Array, series: Array, lppd: Array) -> None:
        """Record a block; `series` has shape (rows, draws)."""
        self.pointwise[rows], self.lppd[rows] = pointwise, lppd
        self.errors[rows] = mean_error(series, self.chains)
        self.total += series.sum(axis=0)

    def estimate(self, flagged: Mask, *, with_k: bool = True) -> Estimate:
        """The finished estimate."""
        return Estimate(
            pointwise=self.pointwise,
            pointwise_mcse=self.errors,
            flagged=flagged,
            mcse=float(mean_error(self.total[None], self.chains)[0]),
            lppd=self.lppd,
            pareto_k=self.k if with_k else None,
        )


def reweight(log_lik: LogLik, log_weights: Array) -> Estimate:
    """The estimate from draws that `log_weights` turn into posterior draws.

    A row is flagged if its weights, or those shared by all rows, rest on a few draws.
    """
    shared, log_total = normalise(log_weights)
    tally, spread = Tally(log_lik), np.empty(log_lik.n)
    for rows, block in log_lik.blocks():
        weights, log_sums = normalise(log_weights - block)
        tally.k[rows], spread[rows] = fit_tail(weights).k, effective_draws(weights)
        lppd = log_sum_exp(log_weights + block) - log_total
        tally.add(rows, log_total - log_sums, log_lik.size * (shared - weights), lppd)
    everywhere = starved(fit_tail(shared[None]).k, effective_draws(shared[None]), log_lik.size)
    return tally.estimate(starved(tally.k, spread, log_lik.size) | everywhere)


def starved(k: Array, spread: Array, size: int) -> Mask:
    """Whether weights rest on too few draws. Bounded weights can show a high k yet be sound."""
    return (spread < TOO_FEW_DRAWS) | ((k > k_threshold(size)) & (spread < ENOUGH_DRAWS))
