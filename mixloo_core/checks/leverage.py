"""Bayesian leverage: how far a row's own response pulls its fitted value."""

import numpy as np

from mixloo_core.arrays import Array, blocks
from mixloo_core.engines.draws import Draws
from mixloo_core.model.approximation import approximate, leverage_from_draws
from mixloo_core.model.regression import Model

CRITICAL_LEVERAGE = 0.5
"""In the conjugate model, the classical estimator has finite variance exactly below this."""


def is_exact(model: Model) -> bool:
    """Whether `leverage` is the paper's hat matrix itself, and no approximation to it."""
    return model.is_conjugate and (not model.sampled or model.spec.scale_by_sigma)


def leverage(model: Model, draws: Draws | None) -> Array:
    """The diagonal of X (XᵀWX + D⁻¹)⁻¹ XᵀW.

    The working weights W are taken at the mean of the draws, and the prior variances D are
    averaged over them. Where leverage is exact, no draws are needed.
    """
    if not model.p and not model.effects:
        return np.zeros(model.n)
    if draws and not model.plain:
        return leverage_from_draws(model, draws.flat())
    if draws is None:
        params = {q.name: np.array([[q.typical]]) for q in model.sampled}
        params["beta"] = np.zeros((1, model.p))
    fit = approximate(model, draws.flat() if draws else params)
    return hat_diagonal(model.x, fit.weights, fit.variance)


def hat_diagonal(x: Array, weights: Array, variance: Array) -> Array:
    """Leverages for row precisions `weights` and prior variances, which may all be infinite."""
    proper = bool(np.isfinite(variance).all())
    scaled = np.sqrt(weights)[:, None] * x * (np.sqrt(variance) if proper else 1 / np.abs(x).max(0))
    if x.shape[1] > len(x):
        scaled = np.linalg.qr(scaled.T).R.T  # the same row geometry in n columns
    u, s, _ = np.linalg.svd(scaled, full_matrices=False)
    kept = s**2 / (s**2 + 1) if proper else np.ones(len(s))
    return np.concatenate([u[rows] ** 2 @ kept for rows in blocks(len(x), len(s))])
