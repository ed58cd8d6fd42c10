"""Pólya-Gamma draws (Polson, Scott and Windle 2013), for any positive shape.

PG(b, z) is Σ_k g_k / (2π²(k − ½)² + z²/2) with independent g_k ~ Gamma(b). The first terms are
drawn as they stand, and the rest as one inverse Gaussian of the same mean and variance, which is
the whole law's own limit as |z| grows. docs/benchmarks.md bounds the bias of that. The `polyagamma`
package would need a compiler on Python 3.14, and takes a normal distribution for large b.
"""

import numpy as np

from mixloo_core.arrays import Array

_NO_MEMORY = np.empty(0)


def polya_gamma(
    shape: Array, z: Array, rng: np.random.Generator, memory: Array | None = None
) -> Array:
    """One draw for each pair of the two vectors.

    A Gibbs chain may keep the leading terms in `memory`, with NaN for none. Each then moves to the
    far side of its distribution (Neal 1998), so that the errors of successive sweeps cancel.
    """
    from mixloo_core.model import compiled

    size = len(z), compiled.TERMS
    single = shape[0] == 1 and not (shape != 1).any()
    gammas = rng.standard_exponential(size) if single else rng.standard_gamma(shape[:, None], size)
    return compiled.polya_gamma(
        np.asarray(shape, np.float64),
        np.asarray(z, np.float64),
        gammas,
        rng.standard_normal((len(z), 2)),
        rng.random(len(z)),
        _NO_MEMORY if memory is None else memory,
    )


def carry_over(memory: Array, before: Array, after: Array) -> None:
    """Keep each remembered term at its quantile, where z has moved without regard to it."""
    memory *= (np.pi**2 + before**2) / (np.pi**2 + after**2)
