"""Importance sampling from posterior draws, alone or pooled with a mixture's.

Pooled draws are treated as one sample of S₁ × posterior + S₂ × mixture. That needs the ratio of
the two normalising constants, which bridge sampling (Meng and Wong 1996) finds.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # its optimisers load on first use

from mixloo_core.arrays import (
    Array,
    Index,
    blocks,
    effective_draws,
    log_sum_exp,
    normalise,
    softplus,
)
from mixloo_core.estimators.control import controlled
from mixloo_core.estimators.importance import (
    posterior_log_weights,
)
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.row_estimates import Reweighted, linearised, log_progress
from mixloo_core.pareto import fit_tail
from mixloo_core.threads import mapped


@dataclass(frozen=True, eq=False)
class Bridge:
    """Two samples, the first one's draws before the second's."""

    log_ratio: float
    """Of the second normalising constant to the first."""
    log_odds: Array
    """That a draw at this place comes from the second sample."""
    influence: Array
    """Each draw's part in the error of `log_ratio`; infinite if the samples are at odds."""


def bridge(first: Array, second: Array) -> Bridge:
    """From the log ratio of the second density to the first, at the draws of each."""
    log_odds = np.concatenate([first, second]) + np.log(len(second) / len(first))
    sign = np.repeat([1.0, -1.0], [len(first), len(second)])

    def log_strays(log_ratio: float) -> Array:
        """The chance that each draw belongs to the other sample."""
        return -softplus(sign * (log_ratio - log_odds))

    def imbalance(log_ratio: float) -> float:
        strays = log_strays(log_ratio)
        return float(log_sum_exp(strays[: len(first)]) - log_sum_exp(strays[len(first) :]))

    finite = log_odds[np.isfinite(log_odds)]
    if np.isnan(log_odds).any() or not len(finite):
        raise FloatingPointError("a density is not a number")
    log_ratio = scipy.optimize.brentq(
        imbalance, finite.min() - 50, finite.max() + 50, xtol=1e-10, maxiter=2000
    )
    log_odds -= log_ratio
    overlap = log_sum_exp(-softplus(log_odds) - softplus(-log_odds))
    with np.errstate(over="ignore"):
        return Bridge(log_ratio, log_odds, sign * np.exp(-softplus(-sign * log_odds) - overlap))


def pool(posterior: LogLik, mixture: LogLik | None, rows: Index) -> Reweighted:
    """Estimates of these rows. A row whose values are not finite spoils no other row."""
    size, chains = posterior.size, posterior.chains
    samples, link = [posterior], None
    log_shared, membership = np.zeros(size), np.zeros(0)
    if mixture:
        samples.append(mixture)
        as_mixture = replace(posterior, target=mixture.target)
        membership = posterior_log_weights(mixture)
        link = bridge(-posterior_log_weights(as_mixture), -membership)
        log_shared = -softplus(link.log_odds)
        log_alpha = mixture.target.mixture_weights(mixture.n)
    shared, log_total = normalise(log_shared)
    controls = [sample.control for sample in samples if sample.control]

    def split(values: Array) -> list[Array]:
        return [values[:, :size], values[:, size:]][: len(samples)]

    def bridged(parts: Array) -> Array:
        """With what each draw adds to the error through the ratio of the constants."""
        if not link:
            return parts
        return parts + (parts @ -np.expm1(log_shared))[:, None] * link.influence

    def reweighted(part: slice) -> Reweighted:
        block = np.hstack([sample.fetch(rows[part]) for sample in samples])
        weights, log_sums = normalise(log_shared - block)
        parts, visits = bridged(shared - weights), np.zeros(len(block))
        if link:
            visits = np.exp(log_alpha[rows[part], None] - block[:, size:] + membership).sum(axis=1)
        error, series = linearised(split(parts), chains)
        effective = effective_draws(weights)
        found = Reweighted(
            rows=rows[part],
            pointwise=log_total - log_sums,
            error=error,
            k=fit_tail(weights).k,
            effective=effective,
            evenness=effective / effective_draws(shared),
            visits=visits,
            spread=block[:, :size].std(axis=1),
            series=series,
            drift=log_progress(split(shared[None]), chains) - log_progress(split(weights), chains),
        )
        if len(controls) < len(samples):
            return found
        terms = weights * np.hstack([fetch(rows[part]) for fetch in controls])
        return controlled(found, split(parts), split(bridged(terms)), split(terms), split(weights))

    with np.errstate(all="ignore"):
        return Reweighted.join(list(mapped(reweighted, blocks(len(rows), len(shared)))))
