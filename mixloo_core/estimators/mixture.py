"""The mixture estimator of Silva and Zanella (arXiv 2209.09190)."""

import numpy as np
from numpy.typing import ArrayLike

from mixloo_core.arrays import Array, blocks, log_sum_exp
from mixloo_core.errors import InputError
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import posterior_log_weights, reweight
from mixloo_core.estimators.loglik import LogLik, require_finite

_CACHED_CELLS = 40_000
_SMALLEST_SUM = 1e-280


def mixture(log_lik: LogLik) -> Estimate:
    """Weights are probabilities of membership, hence bounded, so the variance is finite."""
    log_lik.require("mixture", "mixture")
    return reweight(log_lik, posterior_log_weights(log_lik))


def mixture_pointwise(log_lik: ArrayLike) -> Array:
    """Compute the paper's estimates alone, without errors or flags, as fast as possible.

    One exponential for each cell gives both its draw's normaliser and its row's weight.

    Parameters
    ----------
    log_lik
        Shape (..., rows), at draws of the paper's mixture.

    Returns
    -------
    numpy.ndarray
        log p(y_i | y_-i), shape (rows,).

    Raises
    ------
    InputError
        The array has fewer than two axes, or a value that is not finite.

    Examples
    --------
    >>> ml.mixture_pointwise(np.tile([-1.0, -2.0], (100, 1))).round(6).tolist()
    [-1.0, -2.0]
    """
    array = np.asarray(log_lik, dtype=np.float64)
    if array.ndim < 2 or not array.size:
        raise InputError(f"Log-likelihoods need the shape (draws, rows), not {array.shape}.")
    values = array.reshape(-1, array.shape[-1])
    size, n = values.shape
    z, sums, ones = np.empty(size), np.zeros(n), np.ones(n)
    room = np.empty((max(1, _CACHED_CELLS // n), n))
    for part in blocks(size, n, _CACHED_CELLS):
        block = values[part]
        lowest = block.min(axis=1, keepdims=True)
        if not np.isfinite(lowest).all() or block.max() == np.inf:
            require_finite(values.T)
        weights = np.subtract(lowest, block, out=room[: len(block)])
        totals = np.exp(weights, out=weights) @ ones
        sums += (1 / totals) @ weights
        z[part] = np.log(totals) - lowest[:, 0]
    log_sums = np.log(np.maximum(sums, _SMALLEST_SUM))
    faint = np.flatnonzero(sums < _SMALLEST_SUM)  # their weights underflowed: redo them in logs
    for part in blocks(len(faint), size):
        log_sums[faint[part]] = log_sum_exp(-values[:, faint[part]] - z[:, None], axis=0)
    return log_sum_exp(-z) - log_sums
