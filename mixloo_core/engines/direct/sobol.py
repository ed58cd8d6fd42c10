"""Quasi-random points of a multivariate t distribution, in independently scrambled sets.

The direction numbers are SciPy's, which has them from Joe and Kuo (2008). Importing its Sobol
sequences would take longer than a whole small analysis, so its table is read directly.
"""

from functools import cache
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.special import gammaincinv, ndtr, ndtri, stdtrit

from mixloo_core.arrays import Array

DEGREES = 8
"""Of the t distribution: its tails are heavy, yet a normal target keeps most of its points."""
LOG_DEGREES, LOG_SCALE = 3, 0.8
"""The logarithm of a scale often has one long tail, along which the other unknowns stay narrow. The
joint t would miss that, and rare large weights would make the errors too small. So each such
coordinate has a t distribution of its own, with this scale in sds."""
MOST_DIMENSIONS = 128
_BITS, _INDEX_BITS = 30, 22
_SCORES = np.linspace(-6.2, 6.2, 1001)
"""The normal scores that 30 bits can reach."""
_TABLE = Path(scipy.__file__).with_name("stats") / "_sobol_direction_numbers.npz"


@cache
def directions(dimensions: int) -> NDArray[np.int64]:
    """Shape (index bits, dimensions). A point is the XOR of those of its index's set bits."""
    if not _TABLE.exists():
        return from_scipy(dimensions)
    with np.load(_TABLE) as table:
        lines = zip(
            *(table[name][1:dimensions].tolist() for name in ("poly", "vinit")), strict=True
        )
    columns = [[1] * _INDEX_BITS]
    for polynomial, first in lines:
        numbers = first[: (degree := polynomial.bit_length() - 1)]
        while len(numbers) < _INDEX_BITS:
            new = numbers[-degree]
            for lag in range(1, degree + 1):
                new ^= (polynomial >> (degree - lag) & 1) * (numbers[-lag] << lag)
            numbers.append(new)
        columns.append(numbers)
    return np.array(columns).T << (_BITS - 1 - np.arange(_INDEX_BITS))[:, None]


def from_scipy(dimensions: int) -> NDArray[np.int64]:
    """The same by SciPy's public interface. In its order, point 2ᵏ − 1 is the k-th direction."""
    sequence, found = scipy.stats.qmc.Sobol(dimensions, scramble=False, bits=_BITS), []
    for bit in range(1, _INDEX_BITS + 1):
        sequence.fast_forward(2**bit - 1 - sequence.num_generated)
        found.append(sequence.random(1)[0])
    return np.asarray(np.array(found) * 2**_BITS, np.int64)


class StandardPoints:
    """An endless sequence in each set. Points are laid out in turns: one from each set, and again.

    The first `sets` × 2^k points are then balanced within every set, for any k.
    """

    def __init__(
        self, dimensions: int, logs_from: int, sets: int, rng: np.random.Generator
    ) -> None:
        self.dimensions, self.logs_from, self.sets = dimensions, logs_from, sets
        # Matoušek's (1998) scramble: each digit also flips a random choice of the later ones.
        plain, shape = directions(dimensions + 2), (sets, dimensions + 2)
        self._directions = np.zeros((_INDEX_BITS, *shape), np.int64)
        for bit in range(_BITS):
            flips = 1 << bit | rng.integers(1 << bit, size=shape)
            self._directions ^= (plain[:, None] >> bit & 1) * flips
        self._digits = rng.integers(1 << _BITS, size=(1, *shape))
        self._points = self._transformed(self._digits)

    def first(self, each: int) -> Array:
        """`each` points of every set. Each ends with a uniform number, to choose a component by."""
        while len(self._digits) < each:
            more = self._digits ^ self._directions[len(self._digits).bit_length() - 1]
            self._digits = np.concatenate([self._digits, more])
            self._points = np.concatenate([self._points, self._transformed(more)])
        return self._points[: each * self.sets]

    def _transformed(self, digits: NDArray[np.int64]) -> Array:
        """The first coordinates are the most even, so they go where the weights vary most."""
        uniform = (digits.reshape(-1, self.dimensions + 2) + 0.5) / (1 << _BITS)
        radius, choice, logs, rest = np.hsplit(
            uniform, [1, 2, 2 + self.dimensions - self.logs_from]
        )
        stretches, scales = _quantiles()
        joint = ndtri(rest) * np.exp(np.interp(ndtri(radius), _SCORES, stretches))
        return np.hstack(
            [joint, LOG_SCALE * np.sinh(np.interp(ndtri(logs), _SCORES, scales)), choice]
        )


@cache
def _quantiles() -> tuple[Array, Array]:
    """The log of a t's ratio to a normal, and asinh of a scale's own t. In the normal score both
    are nearly straight, so they are interpolated to 1e-5 in a tenth of the time."""
    shares = ndtr(_SCORES)
    squares = gammaincinv(DEGREES / 2, shares) / (DEGREES / 2)
    return -np.log(squares) / 2, np.arcsinh(stdtrit(LOG_DEGREES, shares))


def log_density(points: Array, logs_from: int) -> Array:
    """Of the standard points, up to a constant."""
    joint, logs = points[..., :logs_from], points[..., logs_from:] / LOG_SCALE
    own = -(LOG_DEGREES + 1) / 2 * np.log1p(logs**2 / LOG_DEGREES).sum(axis=-1)
    return own - (DEGREES + logs_from) / 2 * np.log1p(np.vecdot(joint, joint) / DEGREES)
