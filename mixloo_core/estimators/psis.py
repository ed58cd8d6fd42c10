"""Pareto-smoothed importance sampling, as in R's loo."""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, log_sum_exp, normalise
from mixloo_core.estimators.autocorrelation import relative_ess
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import Block, tally
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.pareto import fit_tail, k_threshold, smooth


def smoothed_weights(block: Array, chains: int) -> tuple[Array, Array]:
    """Normalised leave-one-out weights for posterior log-likelihoods, and their Pareto k."""
    raw, _ = normalise(-block)
    tail = fit_tail(raw, relative_ess(normalise(block)[0], chains))
    return smooth(raw, tail), tail.k


def psis(log_lik: LogLik) -> Estimate:
    """Vehtari, Gelman and Gabry (2017). With any row flagged, the total's error is unknown."""
    log_lik.require("posterior", "PSIS")
    size = log_lik.size

    def estimator(block: Array) -> Block:
        weights, k = smoothed_weights(block, log_lik.chains)
        with np.errstate(divide="ignore"):
            products, pointwise = normalise(np.log(weights) + block)
        lppd = log_sum_exp(block) - np.log(size)
        return Block(pointwise, size * (products - weights), lppd, k > k_threshold(size), k)

    estimate = tally(log_lik, estimator)
    return replace(estimate, mcse=np.nan) if estimate.flagged.any() else estimate
