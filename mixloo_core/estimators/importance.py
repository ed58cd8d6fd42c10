"""Self-normalised importance sampling: the step that most estimators share.

Draws from any target q, with a_s = log(posterior / q) up to a constant, give

    log μ_i = LSE_s(a_s) − LSE_s(a_s − ℓ_is)
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mixloo_core.arrays import (
    COARSE_FROM,
    Array,
    Index,
    Mask,
    blocks,
    effective_draws,
    log_sum_exp,
    normalise,
)
from mixloo_core.estimators.autocorrelation import mean_error
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.pareto import fit_tail, k_threshold
from mixloo_core.threads import mapped

ENOUGH_DRAWS = 100
"""Weights that spread over this many draws are trusted, whatever their tail looks like."""
TOO_FEW_DRAWS = 10


def posterior_log_weights(log_lik: LogLik) -> Array:
    """a_s, which turns draws of a posterior, mixture or tempered target into posterior draws."""
    target = log_lik.target
    if log_lik.log_weights is not None:
        return log_lik.log_weights
    if target.kind == "posterior":
        return np.zeros(log_lik.size)
    if target.kind == "tempered":
        return (1 - target.power) * np.asarray(
            sum(part for _, part in log_lik.mapped(lambda block: block.sum(axis=0)))
        )
    rows, log_alpha = target.components(log_lik.n)
    z = np.full(log_lik.size, -np.inf)

    def partial(part: slice) -> Array:
        terms = log_alpha[part, None] - log_lik.fetch(rows[part])
        return log_sum_exp(terms, axis=0, coarse=len(rows) > COARSE_FROM)

    for some in mapped(partial, blocks(len(rows), log_lik.size)):
        z = np.logaddexp(z, some)
    return -z


def only_rows(log_lik: LogLik, rows: Index) -> LogLik:
    """Some of the rows. Unless the draws are the posterior's, that takes one pass over all."""
    known = None if log_lik.target.kind == "posterior" else posterior_log_weights(log_lik)
    fetch = log_lik.fetch
    return replace(
        log_lik, n=len(rows), fetch=lambda some: fetch(rows[some]), log_weights=known, control=None
    )


@dataclass(frozen=True, eq=False)
class Block:
    """What an estimator finds for some rows."""

    pointwise: Array
    series: Array
    """Shape (rows, draws). To first order, a row's error is the mean of its series."""
    lppd: Array
    flagged: Mask
    k: Array | None = None


def tally(log_lik: LogLik, estimator: Callable[[Array], Block]) -> Estimate:
    """Rows share their draws, so the total's error comes from the sum of their series."""

    def condensed(values: Array) -> tuple[Block, Array]:
        block = estimator(values)
        errors = mean_error(block.series, log_lik.chains)
        return replace(block, series=block.series.sum(axis=0)), errors

    parts, errors, total = [], [], np.zeros(log_lik.size)
    for _, (block, error) in log_lik.mapped(condensed):
        total += block.series
        parts.append(replace(block, series=total))
        errors.append(error)
    k = [part.k for part in parts if part.k is not None]
    return Estimate(
        pointwise=np.concatenate([part.pointwise for part in parts]),
        pointwise_mcse=np.concatenate(errors),
        flagged=np.concatenate([part.flagged for part in parts]),
        mcse=float(mean_error(total[None], log_lik.chains)[0]),
        lppd=np.concatenate([part.lppd for part in parts]),
        pareto_k=np.concatenate(k) if k else None,
    )


def reweight(log_lik: LogLik, log_weights: Array) -> Estimate:
    """The estimate from draws that `log_weights` turn into posterior draws.

    A row is flagged if its weights, or those shared by all rows, rest on a few draws.
    """
    size, (shared, log_total) = log_lik.size, normalise(log_weights)
    everywhere = starved(fit_tail(shared[None]).k, effective_draws(shared[None]), size)

    def estimator(block: Array) -> Block:
        weights, log_sums = normalise(log_weights - block)
        k, lppd = fit_tail(weights).k, log_sum_exp(log_weights + block) - log_total
        flagged = starved(k, effective_draws(weights), size) | everywhere
        flagged &= np.ptp(block, axis=1) > 0  # a constant is exact under any weights
        return Block(log_total - log_sums, size * (shared - weights), lppd, flagged, k)

    return tally(log_lik, estimator)


def starved(k: Array, spread: Array, size: int) -> Mask:
    """Whether weights rest on too few draws. Bounded weights can show a high k yet be sound."""
    return (spread < TOO_FEW_DRAWS) | ((k > k_threshold(size)) & (spread < ENOUGH_DRAWS))
