"""A logistic likelihood times a normal density of the linear predictor: its integral, and draws.

Gauss-Hermite fails here once the variance is large, because the likelihood is then a cliff.
"""

import numpy as np
from scipy.special import expit

from mixloo_core.arrays import Array, pick, softplus

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_DROP = 12.0  # log units below the integrand's peak at which it is cut
_TRIES = 8
_GRID = np.linspace(0, 1, 256)


def log_success(mean: Array, variance: Array) -> Array:
    """log E[expit(η)] for η ~ N(mean, variance), of one shape."""
    from mixloo_core.model import compiled

    return compiled.log_success(mean.ravel(), variance.ravel()).reshape(mean.shape)


def _log_integrand(eta: Array, y: Array, trials: Array, mean: Array, variance: Array) -> Array:
    return y * eta - trials * softplus(eta) - (eta - mean) ** 2 / (2 * variance)


def log_binomial(y: Array, trials: Array, mean: Array, variance: Array) -> Array:
    """log E[expit(η)^y expit(−η)^(trials − y)], by Gauss-Legendre on each side of the mode."""
    variance = np.maximum(variance, 1e-12)
    given = (y, trials, mean, variance)

    def slope(eta: Array) -> Array:
        return y - trials * expit(eta) - (eta - mean) / variance

    mode = np.zeros_like(mean)  # from the inflection point, Newton's method cannot overshoot
    for _ in range(60):
        share = expit(mode)
        curvature = trials * share * (1 - share) + 1 / variance
        step = slope(mode) / curvature
        mode += step
        if not (step * step * curvature > 0.01).any():
            break
    peak = _log_integrand(mode, *given)
    side = np.array([-1.0, 1.0]).reshape(2, *[1] * mode.ndim)
    ends = mode + side * np.sqrt(2 * _DROP / curvature)
    for _ in range(4):  # the integrand is log-concave, so each step ends outside the cut
        ends -= (_log_integrand(ends, *given) - peak + _DROP) / slope(ends)
    half = (ends - mode) / 2
    nodes = mode + half * (1 + _NODES.reshape(-1, *[1] * half.ndim))
    sides = np.tensordot(_WEIGHTS, np.exp(_log_integrand(nodes, *given) - peak), 1)
    return peak + np.log((sides * np.abs(half)).sum(axis=0) / np.sqrt(2 * np.pi * variance))


def draw_eta(
    y: Array, trials: Array, mean: Array, variance: Array, rng: np.random.Generator
) -> Array:
    """η of one row given its response.

    By rejection from the normal; failing that, from a shifted grid that zooms in on the mass.
    """
    if trials[0] == 1:
        centre, sd, sign = float(mean[0]), float(variance[0]) ** 0.5, 2 * float(y[0]) - 1
        for _ in range(_TRIES):
            if sign * (eta := centre + sd * rng.standard_normal()) > rng.logistic():
                return np.array([eta])
        from mixloo_core.model import compiled

        return np.array([compiled.binary_eta(sign, centre, max(sd * sd, 1e-12), *rng.random(2))])
    variance = np.maximum(variance, 1e-12)
    reach = 6 * np.sqrt(variance)
    low = mean + variance * (y - trials) - reach
    width = variance * trials + 2 * reach
    while True:
        grid = low + width * (_GRID + (rng.random() - 0.5) * _GRID[1])
        density = _log_integrand(grid, y, trials, mean, variance)
        inside = np.flatnonzero(~(density < density.max() - _DROP))
        if len(inside) > len(grid) // 5:
            return grid[[pick(density, rng)]]
        low = grid[inside[0]] - width * _GRID[1]
        width = width * _GRID[1] * (len(inside) + 1)
