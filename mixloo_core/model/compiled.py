"""The inner loops of a Gibbs sweep, compiled by Numba.

On a few hundred values, NumPy spends more on its calls than on the arithmetic. Numba is slow to
import, so callers import this module on first use. Random numbers come from the caller.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from mixloo_core.arrays import Array

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiler(fastmath: bool | set[str] = False) -> Callable[[_Function], _Function]:
    """Numba's decorator. Where it can write no cache, each process compiles for itself."""

    def compiled(function: _Function) -> _Function:
        make = partial(njit, function, error_model="numpy", fastmath=fastmath)
        try:
            return cast(_Function, make(cache=True))
        except RuntimeError:
            return cast(_Function, make())

    return compiled


_compiled = compiler()

TERMS = 4
"""Of the Pólya-Gamma series, which are drawn as they stand."""
_WOBBLE = 0.15  # of an over-relaxed quantile about the mirror image of the last one

# Logistic noise as a mixture of five normals: a least-squares fit of the distribution function,
# weighted by exp(x/2), whose largest weighted error is 4e-5.
SHARES = (0.1519636239, 0.4582170096, 0.3156382405, 0.0708701067, 0.0033110193)
VARIANCES = (1.0584702, 2.2480552, 4.53634088, 8.66341816, 16.0411222)


@_compiled
def _inverse_gaussian(mean: float, dispersion: float, normal: float, uniform: float) -> float:
    half = 0.5 * dispersion * normal * normal
    root = 1 + half + math.sqrt(half * (half + 2))
    return mean * root if uniform * (1 + root) < 1 else mean / root


@_compiled
def laplace_mixing(sizes: Array, normals: Array, uniforms: Array) -> Array:
    """Variances over 2b², given |beta| / b. Their inverses are inverse Gaussian."""
    result = np.empty(len(sizes))
    for k in range(len(sizes)):
        inverse = 1 / max(sizes[k], 1e-50)
        result[k] = 0.5 / _inverse_gaussian(inverse, inverse, normals[k], uniforms[k])
    return result


@_compiled
def series(z: float, scales: Array) -> tuple[float, float]:
    """Fill in the leading terms' scales of PG(1, z). Returns the mean and variance of the rest."""
    z = max(abs(z), 5e-3)  # the law is flat in z here, and the formulas cancel
    tanh = math.tanh(0.5 * z)
    mean = 0.5 * tanh / z
    variance = (mean - 0.25 * (1 - tanh * tanh)) / (z * z)
    for k in range(TERMS):
        scales[k] = 1 / (2 * (math.pi * (k + 0.5)) ** 2 + 0.5 * z * z)
        mean, variance = mean - scales[k], variance - scales[k] ** 2
    return mean, variance


@_compiled
def polya_gamma(
    shape: Array, z: Array, gammas: Array, normals: Array, uniforms: Array, memory: Array
) -> Array:
    """`gammas` has shape (rows, TERMS), and `normals` (rows, 2). `memory` may be empty."""
    result, scales = np.empty(len(z)), np.empty(TERMS)
    for row in range(len(z)):
        mean, variance = series(z[row], scales)
        if len(memory) and shape[row] == 1:
            if not math.isnan(memory[row]):
                # The mirror image of a uniform quantile, blurred and folded back, is uniform.
                mirrored = -math.expm1(-memory[row] / scales[0]) + _WOBBLE * normals[row, 1]
                gammas[row, 0] = -math.log(max(abs((mirrored + 1) % 2 - 1), 1e-300))
            memory[row] = gammas[row, 0] * scales[0]
        dispersion = variance / (shape[row] * mean * mean)
        total = _inverse_gaussian(shape[row] * mean, dispersion, normals[row, 0], uniforms[row])
        for k in range(TERMS):
            total += gammas[row, k] * scales[k]
        result[row] = total
    return result


@_compiled
def log_success(mean: Array, variance: Array) -> Array:
    """log E[expit(η)] for η ~ N(mean, variance), by integrating over the noise instead of η."""
    result = np.empty(len(mean))
    for row in range(len(mean)):
        # expit(η) = exp(η) expit(−η) turns a far tail, where the mixture is poor, into a near one.
        tilt = min(mean[row] + 0.5 * variance[row], 0.0)
        centre, total = mean[row] - 2 * tilt, 0.0
        for k in range(len(SHARES)):
            z = centre / math.sqrt(variance[row] + VARIANCES[k])
            total += SHARES[k] * 0.5 * math.erfc(-z / math.sqrt(2))
        # Where the sum underflows, the variance dwarfs the noise: this is Φ's own tail.
        tail = total < 1e-280
        result[row] = tilt + (
            -z * z / 2 - math.log(-z * math.sqrt(2 * math.pi)) if tail else math.log(total)
        )
    return result


@_compiled
def binary_eta(sign: float, mean: float, variance: float, shift: float, uniform: float) -> float:
    """η from N(mean, variance) × expit(sign × η), on a shifted grid over all of its mass."""
    sd, mode = math.sqrt(variance), 0.0
    for _ in range(40):  # from the inflection point, Newton's method cannot overshoot
        miss = 1 / (1 + math.exp(sign * mode))
        mode += (sign * miss - (mode - mean) / variance) / (miss * (1 - miss) + 1 / variance)
    grid = mode + sd * (np.arange(-128, 128) + shift) / 24
    logs = -np.logaddexp(0, -sign * grid) - (grid - mean) ** 2 / (2 * variance)
    sums = np.cumsum(np.exp(logs - logs.max()))
    return grid[min(np.searchsorted(sums, uniform * sums[-1]), len(grid) - 1)]


@compiler({"reassoc", "contract"})
def horseshoe_scan(
    local: Array,
    beta: Array,
    shared: float,
    slab: float,
    columns: Array,
    precision: Array,
    residual: Array,
    random: Array,
) -> None:
    """Move each half-Cauchy scale with its own coefficient integrated out, then draw that anew.

    `columns` has shape (coefficients, rows). `random` holds three uniforms and two normals for
    each coefficient. `local`, `beta` and `residual` are updated in place.
    """
    for k in range(len(local)):
        information, pull = 0.0, 0.0
        for row in range(len(residual)):
            weighted = columns[k, row] * precision[row]
            information += weighted * columns[k, row]
            pull += weighted * residual[row]
        pull += information * beta[k]
        level, variance = 0.0, 0.0
        for move in range(3):  # where it is; a draw of its prior; a step from there
            new, ratio = local[k], 1.0
            if move == 1:
                new = math.tan(0.5 * math.pi * random[k, 0])
            elif move == 2:
                new *= math.exp(2 * random[k, 3])
                ratio = new * (1 + local[k] ** 2) / (local[k] * (1 + new * new))
            prior = 1 / (1 / (shared * new) ** 2 + 1 / slab)
            kept = 1 / (1 + prior * information)
            height = 0.5 * (math.log(kept) + prior * kept * pull * pull)
            if move == 0 or random[k, move] < ratio * math.exp(min(height - level, 50.0)):
                local[k], level, variance = new, height, prior * kept
        change = variance * pull + math.sqrt(variance) * random[k, 4] - beta[k]
        beta[k] += change
        for row in range(len(residual)):
            residual[row] -= change * columns[k, row]


@_compiled
def _latent_score(r: float) -> float:
    """d/dr log Σ (−1)^k (2k + 1) exp(−(k + ½)² r / 2): the series in the density of PG(1, 0)."""
    total, slope = 0.0, 0.0
    if r > 2 * math.pi:
        for k in range(3):
            term = (-1) ** k * (2 * k + 1) * math.exp(-0.5 * k * (k + 1) * r)
            total, slope = total + term, slope - 0.5 * k * (k + 1) * term
        return slope / total - 0.125
    for k in range(4):  # Jacobi's transform of the same series
        term = (-1) ** k * (2 * k + 1) * math.exp(-2 * math.pi**2 * k * (k + 1) / r)
        total, slope = total + term, slope + 2 * (math.pi * (k + 0.5) / r) ** 2 * term
    return slope / total - 1.5 / r


@compiler(fastmath=True)
def stein_control(
    inverse: Array, half: Array, offset: Array, r: Array, mean: Array, variance: Array
) -> NDArray[np.float32]:
    """See engines/gibbs/control.py. `inverse` is K⁻¹ above its diagonal, and `half` is y − ½."""
    f, n = np.float32, len(r)
    diagonal, pull, rest = np.empty(n, f), np.empty(n, f), np.empty(n, f)
    score, field, result = np.empty(n, f), np.empty(n, f), np.empty(n, f)
    for i in range(n):
        inverse[i, i] = 0
        for j in range(i):
            inverse[i, j] = inverse[j, i]
        diagonal[i] = 1 / (variance[i] + r[i])
        pull[i] = (half[i] * r[i] - offset[i] - mean[i]) * diagonal[i]  # K⁻¹ t
        score[i] = _latent_score(r[i]) + 1.5 / r[i]
        rest[i], field[i] = half[i] - pull[i], r[i] * math.sqrt(r[i])
    for i in range(n):
        total, line, spread = f(0), inverse[i], f(1) / diagonal[i]
        for j in range(n):
            share = f(line[j]) * spread
            u, q = rest[j] + share * pull[i], diagonal[j] - share * f(line[j])  # without row i
            total -= share * u * field[j] * (score[j] + f(0.5) * u * u - f(2.5) * q)
        result[i] = total
    return result
