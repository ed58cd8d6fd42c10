"""The widely applicable information criterion."""

import numpy as np

from mixloo_core.arrays import Array, normalise
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import Block, tally
from mixloo_core.estimators.loglik import LogLik

LARGEST_PENALTY = 0.4


def waic(log_lik: LogLik) -> Estimate:
    """Watanabe (2010): in-sample density minus the variance of the log-likelihood.

    It only approximates leave-one-out, and badly where that variance is large.
    """
    log_lik.require("posterior", "WAIC")
    size = log_lik.size

    def estimator(block: Array) -> Block:
        weights, log_sums = normalise(block)
        squares = (block - block.mean(axis=1, keepdims=True)) ** 2
        lppd, penalty = log_sums - np.log(size), squares.sum(axis=1) / (size - 1)
        return Block(lppd - penalty, size * weights - squares, lppd, penalty > LARGEST_PENALTY)

    return tally(log_lik, estimator)
