"""Pólya-Gamma draws (Polson, Scott and Windle 2013), for any positive shape.

PG(b, z) is Σ_k g_k / (2π²(k − ½)² + z²/2) with independent g_k ~ Gamma(b). The first terms are
drawn as they stand, and the rest as one inverse Gaussian of the same mean and variance, which is
the whole law's own limit as |z| grows. The `polyagamma` package would need a compiler on
Python 3.14, and takes a normal distribution for large b.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from mixloo_core.arrays import Array

_RELAXATION = 0.85
_RATES = 2 * np.pi**2 * (np.arange(4)[:, None] + 0.5) ** 2


def terms(z: Array) -> tuple[Array, Array, Array]:
    """For b = 1: the scale of each leading term, and the mean and the variance of the rest."""
    z = np.maximum(np.abs(z), 5e-3)  # the law is flat in z here, and the formulas cancel
    scales = 1 / (_RATES + 0.5 * z * z)
    tanh = np.tanh(0.5 * z)
    mean = 0.5 * tanh / z
    variance = (mean - 0.25 * (1 - tanh * tanh)) / (z * z)
    return scales, mean - scales.sum(axis=0), variance - (scales * scales).sum(axis=0)


def polya_gamma(
    shape: Array, z: Array, rng: np.random.Generator, memory: Array | None = None
) -> Array:
    """One draw for each pair of the two vectors.

    A Gibbs chain may keep the leading terms in `memory`, with NaN for none. Each then moves to the
    far side of its distribution (Neal 1998), so that the errors of successive sweeps cancel.
    """
    scales, mean, variance = terms(z)
    if (shape == 1).all():
        gammas = rng.standard_exponential(scales.shape)
        if memory is not None:
            score = rng.normal(0, (1 - _RELAXATION**2) ** 0.5, len(z))
            score -= _RELAXATION * ndtri_exp(-memory / scales[0])
            np.copyto(gammas[0], -log_ndtr(score), where=np.isfinite(score))
            memory[:] = gammas[0] * scales[0]
    else:
        gammas = rng.standard_gamma(shape, scales.shape)
    mean *= shape
    rest = inverse_gaussian(mean, shape * variance / (mean * mean), rng)
    return (gammas * scales).sum(axis=0) + rest


def inverse_gaussian(mean: Array, dispersion: Array, rng: np.random.Generator) -> Array:
    """`dispersion` is the variance over the squared mean. NumPy's `wald` cancels if it is huge."""
    half = 0.5 * dispersion * rng.standard_normal(mean.shape) ** 2
    root = 1 + half + np.sqrt(half * (half + 2))
    return mean * np.where(rng.random(mean.shape) * (1 + root) < 1, root, 1 / root)
