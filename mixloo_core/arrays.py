"""Array types, and the small numerical helpers that every layer shares."""

import hashlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]
Params = dict[str, Array]
"""Parameter values by name. Leading axes count draws; the last axis is the parameter's own
length, which is 1 for a scalar, so that scalars broadcast against rows."""

Rows = slice | Index
ALL = slice(None)

ONE = np.ones(1)
ONE.flags.writeable = False

BLOCK_CELLS = 250_000
"""Cells handled at a time: 2 MB of doubles, about the size of a core's cache."""


def blocks(count: int, width: int, cells: int = BLOCK_CELLS) -> Iterator[slice]:
    """Cut `count` items of `width` cells each into slices of about `cells` cells."""
    step = max(1, cells // max(1, width))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


COARSE_FROM = 20_000
"""On a table with more rows, passes over all rows and draws take their exponentials in single
precision, at a fifth of the cost. Each is then off by 1e-7, far below any Monte Carlo error."""


def _exp_in_place(shifted: Array, coarse: bool) -> Array:
    """For values of at most zero."""
    if not coarse:
        return np.exp(shifted, out=shifted)
    single = shifted.astype(np.float32)
    shifted[...] = np.exp(np.maximum(single, -80, out=single), out=single)
    return shifted


def normalise(log_weights: Array, *, coarse: bool = False) -> tuple[Array, Array]:
    """Weights that sum to one along the last axis, and the log of what they summed to."""
    peak = log_weights.max(axis=-1, keepdims=True)
    weights = _exp_in_place(log_weights - peak, coarse)
    total = weights.sum(axis=-1, keepdims=True)
    weights /= total
    return weights, (peak + np.log(total))[..., 0]


def log_sum_exp(values: Array, axis: int = -1, *, coarse: bool = False) -> Array:
    """log Σ exp along an axis, for finite values; several times faster than SciPy's."""
    peak = values.max(axis=axis, keepdims=True)
    return np.log(_exp_in_place(values - peak, coarse).sum(axis=axis)) + peak.squeeze(axis)


def effective_draws(weights: Array) -> Array:
    """How many equal weights would be as informative as these normalised ones."""
    return 1 / np.einsum("...s,...s->...", weights, weights)


def pick(log_weights: Array, rng: np.random.Generator) -> int:
    """One position, drawn with a probability in proportion to its weight."""
    sums = np.exp(log_weights - log_weights.max()).cumsum()
    return min(int(sums.searchsorted(rng.random() * sums[-1])), len(sums) - 1)


def softplus(x: Array, *, coarse: bool = False) -> Array:
    """log(1 + exp(x)) without overflow."""
    result = np.abs(x, dtype=np.float32 if coarse else None)
    np.exp(np.negative(result, out=result), out=result)
    result += 1  # log1p would take three times as long, for digits below 1e-16
    np.log(result, out=result)
    total = np.maximum(x, 0)
    total += result
    return total


def root_mean_square(x: Array) -> Array:
    """The size of each column."""
    return np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))


def digest(*parts: object) -> str:
    """A hash of every byte of the parts: arrays by content, everything else by `repr`."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(f"{part.dtype}{part.shape}".encode())
            state.update(np.ascontiguousarray(part).tobytes())
        else:
            state.update(repr(part).encode())
        state.update(b"\0")
    return state.hexdigest()
