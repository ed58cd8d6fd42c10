"""Bayesian leverage: how far a row's own response pulls its fitted value."""

import numpy as np

from mixloo_core.arrays import Array, blocks
from mixloo_core.engines.draws import Draws
from mixloo_core.models import conjugate
from mixloo_core.models.model import Model

CRITICAL_LEVERAGE = 0.5
"""In the conjugate model, the classical estimator has finite variance exactly below this."""
_DRAWS_AVERAGED = 200


def is_exact(model: Model) -> bool:
    """Whether `leverage` is the paper's hat matrix itself, and no approximation to it."""
    return conjugate.applies(model) and (not model.sampled or model.spec.scale_by_sigma)


def leverage(model: Model, draws: Draws | None) -> Array:
    """The diagonal of X (XᵀWX + D⁻¹)⁻¹ XᵀW.

    The working weights W are taken at the mean of the draws, and the prior variances D are
    averaged over them. Where leverage is exact, no draws are needed.
    """
    if draws is None:
        params = {q.name: np.array([[q.typical]]) for q in model.sampled}
        params["beta"] = np.zeros((1, model.p))
    else:
        step = max(1, draws.beta[..., 0].size // _DRAWS_AVERAGED)
        params = {
            name: values.reshape(-1, values.shape[-1])[::step].astype(np.float64)
            for name, values in draws.params.items()
        }
    centre = {name: values.mean(axis=0) for name, values in params.items()}
    eta = model.eta(centre["beta"])
    weights = model.family.information(model.trials, eta, model.complete(centre))
    variance = model.prior_variance(params if model.prior.sampled else centre)
    return hat_diagonal(model.x, weights, variance.reshape(-1, model.p).mean(axis=0))


def hat_diagonal(x: Array, weights: Array, variance: Array) -> Array:
    """Leverages for row precisions `weights` and prior variances, which may all be infinite."""
    proper = bool(np.isfinite(variance).all())
    scaled = np.sqrt(weights)[:, None] * x * (np.sqrt(variance) if proper else 1 / np.abs(x).max(0))
    if x.shape[1] > len(x):
        scaled = np.linalg.qr(scaled.T).R.T  # the same row geometry in n columns
    u, s, _ = np.linalg.svd(scaled, full_matrices=False)
    kept = s**2 / (s**2 + 1) if proper else np.ones(len(s))
    return np.concatenate([u[rows] ** 2 @ kept for rows in blocks(len(x), len(s))])
