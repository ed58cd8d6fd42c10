"""The second half of a sweep for a wide table of binary rows, compiled by Numba.

It does what `_State.sweep` does once the latents are drawn, but from the inverse Q of the
pseudo-data's covariance, which the control variates need anyway. Each step is then a product with Q
or X, and costs less than one call of NumPy. Callers import this module on first use.

The letters are those of control.py: `variance` is D's diagonal, and `half` is y − ½.
"""

import math
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.model.compiled import TERMS, binary_eta, compiler, log_success, polya_gamma

_vectorised = compiler({"reassoc", "contract"})
UNIFORMS = TERMS + 4


@_vectorised
def _times(matrix: Any, vector: Array) -> Array:
    own, result = np.empty(len(vector), matrix.dtype), np.empty(len(matrix))
    for j in range(len(vector)):
        own[j] = vector[j]
    for i in range(len(matrix)):
        total = matrix.dtype.type(0)
        for j in range(len(own)):
            total += matrix[i, j] * own[j]
        result[i] = total
    return result


@_vectorised
def _pulled(x: Any, variance: Array, weights: Array) -> Array:
    """D Xᵀ weights."""
    total, result = np.zeros(len(variance), x.dtype), np.empty(len(variance))
    for i in range(len(x)):
        weight = x.dtype.type(weights[i])
        for k in range(len(total)):
            total[k] += weight * x[i, k]
    for k in range(len(total)):
        result[k] = variance[k] * total[k]
    return result


@_vectorised
def _follow(beta: Array, x: Any, direction: Array, eta: float) -> None:
    """Move beta along the direction until x·beta is eta."""
    rate, now = 0.0, 0.0
    for k in range(len(beta)):
        rate, now = rate + x[k] * direction[k], now + x[k] * beta[k]
    for k in range(len(beta) if rate > 0 else 0):
        beta[k] += direction[k] * (eta - now) / rate


@_vectorised
def draw_beta(
    x: Any, q: Any, variance: Array, r: Array, t: Array, beta: Array, back: float, normals: Array
) -> Array:
    """An over-relaxed draw. It also fills in Q below its diagonal."""
    (n, p), spread = x.shape, math.sqrt(1 - back * back)
    for i in range(n):
        for j in range(i):
            q[i, j] = q[j, i]
    prior = np.empty(p)
    for k in range(p):
        prior[k] = spread * math.sqrt(variance[k]) * normals[k]
    misfit = _times(x, prior)
    for i in range(n):
        misfit[i] = (1 + back) * t[i] - misfit[i] - spread * math.sqrt(r[i]) * normals[p + i]
    result = _pulled(x, variance, _times(q, misfit))
    for k in range(p):
        result[k] += prior[k] - back * beta[k]
    return result


@_vectorised
def restore(
    x: Any,
    q: Any,
    variance: Array,
    r: Array,
    t: Array,
    row: int,
    half: float,
    offset: float,
    normal: float,
    uniforms: Array,
) -> tuple[Array, float, float]:
    """Give the left-out row a latent that has seen its response, and put it into Q, r and t.

    Returns the weights by which the row's predictor depends on the others, and its cavity.
    """
    (n, p), scaled = x.shape, np.empty(len(variance))
    for k in range(p):
        scaled[k] = variance[k] * x[row, k]
    covariance = _times(x, scaled)
    w, mean, spread = _times(q, covariance), 0.0, covariance[row]
    w[row] = 0
    for j in range(n):
        mean, spread, w[j] = mean + w[j] * t[j], spread - w[j] * covariance[j], -w[j]
    w[row], spread = 1, max(spread, 1e-12)
    eta = binary_eta(2 * half, mean + offset, spread, uniforms[0], uniforms[1])
    gammas = np.empty((1, TERMS))
    for k in range(TERMS):
        gammas[0, k] = -math.log1p(-uniforms[4 + k])
    given = np.full(1, 1.0), np.full(1, eta), gammas, np.full((1, 2), normal)
    r[row] = 1 / polya_gamma(*given, uniforms[2:3], np.empty(0))[0]
    t[row] = half * r[row] - offset
    for i in range(n):
        gain = w[i] / (spread + r[row])
        for j in range(n):
            q[i, j] += gain * w[j]
    return w, mean, spread


@_vectorised
def cavities(q: Any, r: Array, t: Array) -> tuple[Array, Array]:
    """Each row's predictor given the others: its mean and its variance."""
    mean, variance = _times(q, t), np.empty(len(r))
    for i in range(len(r)):
        slack = min(max(q[i, i] * r[i], 1e-16), 1.0)
        mean[i], variance[i] = t[i] - mean[i] * r[i] / slack, (1 / slack - 1) * r[i]
    return mean, variance


@_vectorised
def next_component(
    rows: Index,
    log_alpha: Array,
    half: Array,
    offset: Array,
    mean: Array,
    variance: Array,
    uniform: float,
) -> int:
    """The row to leave out next, in proportion to α over its likelihood given the others."""
    signed, spreads, peak, total = np.empty(len(rows)), np.empty(len(rows)), -1e300, 0.0
    for k, row in enumerate(rows):
        signed[k], spreads[k] = 2 * half[row] * (mean[row] + offset[row]), variance[row]
    sums = log_success(signed, spreads)
    for k in range(len(rows)):
        sums[k] = log_alpha[k] - sums[k]
        peak = max(peak, sums[k])
    for k in range(len(rows)):
        sums[k] = total = total + math.exp(sums[k] - peak)
    place = 0
    while place < len(rows) - 1 and sums[place] < uniform * total:
        place += 1
    return int(rows[place])


@_vectorised
def redraw(x: Any, variance: Array, beta: Array, row: int, weights: Array, eta: float) -> None:
    """Give a row this predictor, in place. Beta follows it along D Xᵀ `weights`."""
    _follow(beta, x[row], _pulled(x, variance, weights), eta)
