"""The widely applicable information criterion."""

import numpy as np

from mixloo_core.arrays import normalise
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import Tally
from mixloo_core.estimators.loglik import LogLik

LARGEST_PENALTY = 0.4


def waic(log_lik: LogLik) -> Estimate:
    """Watanabe (2010): in-sample density minus the variance of the log-likelihood.

    It only approximates leave-one-out, and badly where that variance is large.
    """
    log_lik.require("posterior", "WAIC")
    tally, size = Tally(log_lik), log_lik.size
    for rows, block in log_lik.blocks():
        weights, log_sums = normalise(block)
        squares = (block - block.mean(axis=1, keepdims=True)) ** 2
        lppd = log_sums - np.log(size)
        tally.add(rows, lppd - squares.sum(axis=1) / (size - 1), size * weights - squares, lppd)
    return tally.estimate(tally.lppd - tally.pointwise > LARGEST_PENALTY, with_k=False)
