"""Newton's method: the mode and the curvature of many posteriors at once.

The posteriors differ in their `powers`, shape (posteriors, rows), to which the rows' likelihoods
are raised. A `root` is a square root of a covariance, so its columns are steps of one sd.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mixloo_core.arrays import Array, Index, Mask

APART = 3.0
"""Posterior sds. A mode that is nearer to another lies within that one's proposal."""
_MOST_STEPS = 60
_CONVERGED = 0.05  # the squared distance that is left, in posterior sds
_LONGEST_LOG_STEP = 2.0
_DIFFERENCE = 0.4  # posterior sds, which rounds off a Laplace prior's corner


@dataclass(frozen=True, eq=False)
class Modes:
    """The first axis of each array counts the modes."""

    points: Array
    roots: Array
    heights: Array

    @property
    def log_masses(self) -> Array:
        """Laplace's approximation of the mass around each, up to a constant."""
        return self.heights + np.linalg.slogdet(self.roots)[1]

    def __getitem__(self, which: Mask | Index | slice) -> "Modes":
        return Modes(self.points[which], self.roots[which], self.heights[which])

    def __add__(self, other: "Modes") -> "Modes":
        return Modes(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def reach(self, points: Array) -> Mask:
        """Whether each point lies near its own mode, or near the only one."""
        gaps = np.linalg.solve(self.roots, (points - self.points)[..., None])[..., 0]
        return np.linalg.norm(gaps, axis=1) < APART


class Surface(Protocol):
    """Log posteriors, each at a point of its own."""

    @property
    def logs_from(self) -> int:
        """The first coordinate that is a logarithm, and so must take short steps."""

    def heights(self, points: Array, powers: Array) -> Array:
        """−∞ where it cannot be evaluated."""

    def derivatives(self, points: Array, powers: Array, roots: Array) -> tuple[Array, Array]:
        """The gradient and minus the Hessian, along the columns of `roots`."""


@np.errstate(all="ignore")
def climb(
    surface: Surface,
    starts: Array,
    powers: Array,
    roots: Array,
    home: Modes | None = None,
    steps: int = _MOST_STEPS,
) -> Modes:
    """`roots` guess the covariances. A search that comes near the known mode `home` ends there."""
    count, size = starts.shape
    points, roots = starts.copy(), np.broadcast_to(roots, (count, size, size)).copy()
    powers = np.broadcast_to(powers, (count, powers.shape[-1]))
    heights, going = surface.heights(points, powers), np.arange(count)
    for _ in range(steps):
        gradient, curvature = surface.derivatives(points[going], powers[going], roots[going])
        lost = ~np.isfinite(curvature.sum(axis=(1, 2)) + gradient.sum(axis=1))
        gradient[lost], curvature[lost] = 0, 16 * np.eye(size)  # the differences reached too far
        # Away from a mode an eigenvalue may be negative. Its size still says how far to step.
        values, vectors = np.linalg.eigh(curvature)
        rescale = vectors / np.sqrt(np.maximum(np.abs(values), 0.01))[:, None] @ vectors.mT
        roots[going], slope = roots[going] @ rescale, np.matvec(rescale, gradient)
        step = np.matvec(roots[going], slope)
        longest = np.abs(step[:, surface.logs_from :]).max(axis=1, keepdims=True, initial=0)
        step /= np.maximum(1, longest / _LONGEST_LOG_STEP)
        arrived = (np.vecdot(slope, slope) < _CONVERGED) & (values[:, 0] > 0)
        points[going[arrived]] += step[arrived]
        trying, rose = np.flatnonzero(~arrived), np.zeros(len(going), bool)
        for fraction in 0.3 ** np.arange(12):
            if len(some := going[trying]):
                new = surface.heights(points[some] + fraction * step[trying], powers[some])
                up = new > heights[some]
                points[some[up]] += fraction * step[trying[up]]
                heights[some[up]], rose[trying[up]] = new[up], True
                trying = trying[~up]
        guessed = (np.abs(np.log10(np.abs(values))) > 1).any(axis=1)
        going = going[rose | guessed]
        if home:
            back = going[home.reach(points[going])]
            points[back], roots[back], heights[back] = home.points, home.roots, home.heights
            going = np.setdiff1d(going, back)
        if not len(going):
            break
    return Modes(points, triangular(roots), heights)


def triangular(roots: Array) -> Array:
    """The upper-triangular roots of the same covariances.

    They lay the proposals of similar posteriors on one another. And a step along one of the last
    columns is a step of a last coordinate, which the earlier ones follow.
    """
    lower = np.asarray(np.linalg.qr(roots[..., ::-1, :].mT, mode="r")).mT
    return np.flip(lower * np.sign(lower.diagonal(0, -2, -1))[..., None, :], (-2, -1))


@dataclass(frozen=True)
class ByDifferences:
    """The surface of any log density, from its values at many points under one set of powers."""

    log_density: Callable[[Array, Array], Array]
    logs_from: int

    def heights(self, points: Array, powers: Array) -> Array:
        """−∞ where it cannot be evaluated."""
        return self._values(points[:, None], powers)[:, 0]

    def _values(self, points: Array, powers: Array) -> Array:
        """Of shape (posteriors, points). Searches of the same posterior share one evaluation."""
        if (powers == powers[0]).all():
            return self.log_density(np.concatenate(points), powers[0]).reshape(len(points), -1)
        return np.array([self.log_density(*pair) for pair in zip(points, powers, strict=True)])

    def derivatives(self, points: Array, powers: Array, roots: Array) -> tuple[Array, Array]:
        """The gradient and minus the Hessian, along the columns of `roots`."""
        size = points.shape[1]
        axes, (i, j) = _DIFFERENCE * np.eye(size), np.triu_indices(size, 1)
        moves = np.vstack([np.zeros(size), axes, -axes, axes[i] + axes[j], -axes[i] - axes[j]])
        values = self._values(points[:, None] + moves @ roots.mT, powers)
        level, ahead, behind, up, down = np.split(values, np.cumsum([1, size, size, len(i)]), 1)
        curvature = (bends := 2 * level - ahead - behind)[:, None] * np.eye(size)
        crossed = (2 * level - up - down - bends[:, i] - bends[:, j]) / 2
        curvature[:, i, j] = curvature[:, j, i] = crossed
        return (ahead - behind) / (2 * _DIFFERENCE), curvature / _DIFFERENCE**2
