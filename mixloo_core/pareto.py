"""Generalised Pareto fits to the largest importance weights, for a block of rows at once.

Vehtari, Simpson, Gelman, Yao and Gabry (2024), Pareto smoothed importance sampling; the fit is
that of Zhang and Stephens (2009). Tail lengths follow R's loo, and may differ from row to row.
"""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index, normalise


def k_threshold(draws: int) -> float:
    """The largest Pareto k at which this many draws give a reliable estimate."""
    return min(1 - 1 / float(np.log10(draws)), 0.7)


@dataclass(frozen=True, eq=False)
class Tail:
    """Each row's largest weights, largest first, and the distribution fitted to them."""

    places: Index
    lengths: Index
    cutoff: Array
    k: Array
    """NaN if the weights are all but equal; infinite if a few of them dwarf the rest."""
    scale: Array


def fit_tail(weights: Array, r_eff: Array | float = 1.0) -> Tail:
    """Fit the tail of each row of `weights`, shape (rows, draws)."""
    count, size = weights.shape
    wanted = np.ceil(np.minimum(0.2 * size, 3 * np.sqrt(size / r_eff))).astype(np.intp)
    lengths = np.broadcast_to(wanted, count)
    most, each = int(lengths.max()), np.arange(count)
    places = np.argpartition(weights, size - most - 1, axis=1)[:, -most - 1 :]
    order = np.argsort(-np.take_along_axis(weights, places, axis=1), axis=1)
    places = np.take_along_axis(places, order, axis=1)
    top = np.take_along_axis(weights, places, axis=1)
    cutoff = top[each, lengths]
    excess = np.maximum(top[:, :-1] - cutoff[:, None], 0)  # zero beyond a row's own tail
    flat = excess[:, 0] <= 1e-12 * top[:, 0]
    with np.errstate(all="ignore"):
        k, scale = _fit_excesses(excess, lengths)
    k[~np.isfinite(k)] = np.inf
    k[flat] = np.nan
    return Tail(places[:, :-1], lengths, cutoff, k, scale)


def _fit_excesses(excess: Array, lengths: Index) -> tuple[Array, Array]:
    m = lengths[:, None]
    quartile = np.take_along_axis(excess, m - np.floor(m / 4 + 0.5).astype(np.intp), axis=1)
    # Ties (a chain that stood still) can empty the quartile; the mean then sets the grid.
    tied = (quartile == 0) & (excess[:, :1] < 1e3 * excess.sum(axis=1, keepdims=True) / m)
    quartile = np.where(tied, excess.sum(axis=1, keepdims=True) / m, quartile)
    points = 30 + np.floor(np.sqrt(m))
    j = np.arange(1, points.max() + 1)
    theta = 1 / excess[:, :1] + (1 - np.sqrt(points / (np.minimum(j, points) - 0.5))) / (
        3 * quartile
    )
    shapes = _log_products(theta, excess) / m
    profile = np.where(j <= points, m * (np.log(-theta / shapes) - shapes - 1), -np.inf)
    best = (normalise(profile)[0] * theta).sum(axis=1)
    k = np.log1p(-best[:, None] * excess).sum(axis=1) / lengths
    return (lengths * k + 5) / (lengths + 10), -k / best  # a weak prior pulls k towards 0.5


def _log_products(theta: Array, excess: Array) -> Array:
    """Σ log(1 − θ × excess) for each θ. Four factors share a logarithm, which takes the time."""
    padded = np.pad(excess, [(0, 0), (0, -excess.shape[1] % 4)])
    products = np.ones((*theta.shape, padded.shape[1] // 4))
    for quarter in np.hsplit(padded, 4):
        products *= 1 - theta[:, :, None] * quarter[:, None, :]
    return np.asarray(np.log(products, out=products).sum(axis=2))


def smooth(weights: Array, tail: Tail) -> Array:
    """The weights with each tail replaced by the fit's quantiles, normalised to sum to one."""
    rank = np.arange(tail.places.shape[1]) + 0.5
    k = tail.k[:, None]
    with np.errstate(all="ignore"):
        quantiles = np.expm1(-k * np.log(rank / tail.lengths[:, None])) / k
        fitted = tail.cutoff[:, None] + tail.scale[:, None] * quantiles
    top = np.take_along_axis(weights, tail.places, axis=1)
    use = (rank < tail.lengths[:, None]) & np.isfinite(k) & ~np.isnan(fitted)
    result = weights.copy()
    np.put_along_axis(result, tail.places, np.where(use, np.minimum(fitted, top[:, :1]), top), 1)
    return result / result.sum(axis=1, keepdims=True)
