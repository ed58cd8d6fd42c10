"""Weights for averaging models (Yao, Vehtari, Simpson and Gelman 2018)."""

import numpy as np
import scipy  # its optimisers load on first use

from mixloo_core.arrays import Array, blocks, normalise

_BOOTSTRAPS = 4000


def stacking(pointwise: Array) -> Array:
    """The mixture of the models that predicts best. `pointwise` has shape (rows, models)."""
    densities, count = normalise(pointwise)[0], pointwise.shape[1]

    def loss(weights: Array) -> tuple[float, Array]:
        """Charging for the sum puts the optimum on the simplex, without a constraint."""
        mixed = densities @ weights
        return weights.sum() - np.log(mixed).mean(), 1 - (densities / mixed[:, None]).mean(axis=0)

    found = scipy.optimize.minimize(
        loss,
        np.full(count, 1 / count),
        jac=True,
        bounds=[(1e-12, None)] * count,
        options={"ftol": 1e-15, "gtol": 1e-10},
    )
    weights = np.where(found.x > 1e-10, found.x, 0)
    return weights / weights.sum()


def pseudo_bma_plus(pointwise: Array) -> Array:
    """Weights in proportion to exp(elpd), averaged over a seeded Bayesian bootstrap of the rows."""
    n, rng = len(pointwise), np.random.default_rng(0)
    total = np.zeros(pointwise.shape[1])
    for part in blocks(_BOOTSTRAPS, n):
        shares = rng.standard_exponential((part.stop - part.start, n))
        total += normalise(n * (shares @ pointwise) / shares.sum(axis=1, keepdims=True))[0].sum(0)
    return total / _BOOTSTRAPS
