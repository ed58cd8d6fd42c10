"""What the transport engine needs of a target; and that for any density with a gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy  # its subpackages load on first use

from mixloo_core.arrays import Array, Params
from mixloo_core.engines.transport.structure import Slopes, Structure
from mixloo_core.model.density import Density

_NEWTON_STEPS, _LONGEST_STEP = 6, 3.0  # posterior sds

Given = Callable[[Array, bool], tuple[Array, Array]]
"""From latent coordinates to the log density and its gradient in them. If the second argument is
false, the density is not needed, and may be anything."""


@dataclass(frozen=True, eq=False)
class Normals:
    """For each of some values of the scales, a normal distribution of the latent coordinates."""

    centres: Array
    lowers: list[Array]
    """The Cholesky factors of the precisions."""

    @property
    def log_volumes(self) -> Array:
        """The log Jacobian of `latent`."""
        return -np.log([lower.diagonal() for lower in self.lowers]).sum(axis=1)

    def latent(self, standard: Array) -> Array:
        """From standard normal coordinates."""
        return self.centres + solved(self.lowers, standard, transposed=True)

    def standard(self, latent: Array) -> Array:
        """The inverse of `latent`."""
        pairs = zip(latent - self.centres, self.lowers, strict=True)
        return np.array([offset @ lower for offset, lower in pairs])


class Landscape(Protocol):
    """A target in two sets of coordinates. The first axis of each array counts points."""

    def normals(self, scales: Array) -> Normals:
        """Near the latent coordinates' distribution. It must depend on the scales alone."""

    def given(self, scales: Array) -> Given:
        """The target at these scales."""

    def adapt(self, scales: Array, latent: Array) -> None:
        """Suit `normals` to this rough sample."""

    def params(self, scales: Array, latent: Array) -> Params:
        """The unknowns by name."""


def solved(lowers: list[Array], vectors: Array, *, transposed: bool = False) -> Array:
    """Each vector, times the inverse of its factor."""
    blas, options = scipy.linalg.blas, (1, 0, 1, int(transposed))
    if all(lower is lowers[0] for lower in lowers):
        return np.asarray(blas.dtrsm(1, lowers[0], vectors.T, lower=1, trans_a=transposed).T)
    return np.array([blas.dtrsv(*pair, *options) for pair in zip(lowers, vectors, strict=True)])


def factor(curvature: Array, sd: Array) -> Array:
    """Where the density is flat, or bends the wrong way, the widths `sd` stand in."""
    for ridge in (1e-4, 1, 100):
        lower, failed = scipy.linalg.lapack.dpotrf(curvature + np.diag(ridge / sd**2), lower=1)
        if not failed and np.isfinite(lower[-1, -1]):
            return np.asarray(lower)
    return np.diag(1 / sd)


class OfDensity:
    """The scales and the normals come from probing `guide`, a density that is like the target.

    `points` are a rough sample.
    """

    def __init__(self, density: Density, slopes: Slopes, guide: Slopes, points: Array) -> None:
        self.density, self.slopes, self.guide = density, slopes, guide
        self.parts = Structure.of(guide, points)
        self.adapt(points[:, self.parts.scales], points[:, self.parts.latent])

    def _points(self, scales: Array, latent: Array) -> Array:
        points = np.empty((len(scales), self.density.dimensions))
        points[:, self.parts.scales], points[:, self.parts.latent] = scales, latent
        return points

    def adapt(self, scales: Array, latent: Array) -> None:
        """Newton's method will start at the mean."""
        self.mean = latent.mean(axis=0)

    def normals(self, scales: Array) -> Normals:
        """By Newton's method."""
        found = Normals(np.tile(self.mean, (len(scales), 1)), [np.eye(0)] * len(scales))
        going, sd = np.arange(len(scales)), self.parts.sd
        for _ in range(_NEWTON_STEPS):
            points = self._points(scales[going], found.centres[going])
            gradients, curvatures = self.parts.derivatives(self.guide, points)
            lowers = [factor(curvature, sd) for curvature in curvatures]
            steps = np.nan_to_num(solved(lowers, solved(lowers, gradients), transposed=True))
            steps /= np.maximum(1, np.abs(steps / sd).max(axis=1, keepdims=True) / _LONGEST_STEP)
            found.centres[going] += steps
            there = self.guide(self._points(scales[going], found.centres[going]))
            left = solved(lowers, there[:, 1 + self.parts.latent])
            near = np.vecdot(left, left) < 1
            found.centres[going[near]] += solved(lowers, left, transposed=True)[near]
            for place, lower in zip(going, lowers, strict=True):
                found.lowers[place] = lower
            if not len(going := going[~near]):
                break
        return found

    def given(self, scales: Array) -> Given:
        """The target at these scales."""

        def evaluate(latent: Array, _: bool) -> tuple[Array, Array]:
            found = self.slopes(self._points(scales, latent))
            return found[:, 0], found[:, 1 + self.parts.latent]

        return evaluate

    def params(self, scales: Array, latent: Array) -> Params:
        """The unknowns by name."""
        return self.density.params(self._points(scales, latent))
