"""One chain of the transport engine: its normal approximations, and its two moves."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from mixloo_core.arrays import Array
from mixloo_core.engines.transport.structure import Slopes, Structure

_NEWTON_STEPS, _LONGEST_STEP = 6, 3.0  # posterior sds
_DEGREES = 4
_MOST_LEAPS = 32
_ACCEPTANCE = 0.85
_DIVERGENCE = 1000
"""An error in the energy from which Stan, too, says that a path has diverged."""


@dataclass(frozen=True, eq=False)
class _Normal:
    """Of the latent coordinates, at the scales that `centre` holds."""

    centre: Array
    lower: Array
    """The Cholesky factor of the precision."""


@dataclass(frozen=True, eq=False)
class _Place:
    """The latent coordinates lie `z` standard steps from the centre of `normal`."""

    normal: _Normal
    z: Array
    point: Array
    height: float
    """The log density of the scales and `z`."""
    force: Array
    """Its gradient in `z`, beyond that of a standard normal distribution."""


class Walker:
    """It starts at the last of `sample`, a rough sample that all its approximations come from."""

    def __init__(
        self, slopes: Slopes, parts: Structure, sample: Array, rng: np.random.Generator
    ) -> None:
        self.slopes, self.parts, self.rng, self.mean = slopes, parts, rng, sample.mean(axis=0)
        spread = sample[:, parts.scales] - self.mean[parts.scales]
        self.root = np.linalg.cholesky(
            spread.T @ spread / len(sample) + 1e-12 * np.eye(len(spread.T))
        )
        self.whiten, self.angle, self.divergences = np.linalg.inv(self.root), 0.5, 0
        normal = self._normal(sample[-1, parts.scales])
        self.place = self._at(normal, (sample[-1] - normal.centre)[parts.latent] @ normal.lower)

    def _normal(self, scales: Array) -> _Normal:
        """By Newton's method. It must depend on the scales alone, so it starts at the mean."""
        parts, point = self.parts, self.mean.copy()
        point[parts.scales] = scales
        for _ in range(_NEWTON_STEPS):
            gradient, curvature = parts.derivatives(self.slopes, point)
            lower = _factor(curvature, parts.sd)
            step = np.nan_to_num(lapack.dpotrs(lower, gradient, lower=1)[0])
            point[parts.latent] += step / max(1, np.abs(step / parts.sd).max() / _LONGEST_STEP)
            left = blas.dtrsv(lower, self.slopes(point[None])[0, 1 + parts.latent], lower=1)
            if left @ left < 1:
                point[parts.latent] += blas.dtrsv(lower, left, lower=1, trans=1)
                break
        return _Normal(point, lower)

    def _at(self, normal: _Normal, z: Array) -> _Place:
        point, latent = normal.centre.copy(), self.parts.latent
        point[latent] += blas.dtrsv(normal.lower, z, lower=1, trans=1)
        found = self.slopes(point[None])[0]
        height = found[0] - np.log(normal.lower.diagonal()).sum()
        force = z + blas.dtrsv(normal.lower, found[1 + latent], lower=1)
        return _Place(
            normal, z, point, height if np.isfinite(height + force.sum()) else -np.inf, force
        )

    def _offer(self, new: _Place, log_odds: float) -> float:
        chance = math.exp(min(0, log_odds)) if new.height > -np.inf else 0
        if self.rng.random() < chance:
            self.place = new
        return chance

    def move_scales(self) -> None:
        """To anywhere in a t distribution; or a short way, in case that fits badly."""
        scales, size = self.parts.scales, len(self.parts.scales)
        old, noise = (
            self.whiten @ (self.place.point - self.mean)[scales],
            self.rng.standard_normal(size),
        )
        if self.rng.random() < 0.75:
            new = noise * math.sqrt(_DEGREES / self.rng.chisquare(_DEGREES))
            bias = (_DEGREES + size) / 2 * math.log((_DEGREES + new @ new) / (_DEGREES + old @ old))
        else:
            new, bias = old + 2 * noise / math.sqrt(size), 0
        place = self._at(self._normal(self.mean[scales] + self.root @ new), self.place.z)
        self._offer(place, place.height - self.place.height + bias)

    def move_latent(self, tuning: float = 0) -> None:
        """Hamiltonian dynamics, in which the normal part is an exact rotation.

        A quarter turn makes the new place independent of the old. `tuning` adapts the step.
        """
        place, momentum = self.place, self.rng.standard_normal(len(self.place.z))
        turn, before = self.rng.uniform(0.4, 0.6) * math.pi, place.height - momentum @ momentum / 2
        leaps = min(math.ceil(turn / self.angle), _MOST_LEAPS)
        angle = min(turn / leaps, self.angle)
        cos, sin = math.cos(angle), math.sin(angle)
        for _ in range(leaps):
            z, momentum = place.z, momentum + angle / 2 * place.force
            place = self._at(place.normal, cos * z + sin * momentum)
            momentum = cos * momentum - sin * z + angle / 2 * place.force
            if not (gain := place.height - momentum @ momentum / 2 - before) > -_DIVERGENCE:
                self.divergences, gain = self.divergences + 1, -np.inf
                break
        self.angle = min(
            self.angle * math.exp(tuning * (self._offer(place, gain) - _ACCEPTANCE)), 2
        )


def _factor(curvature: Array, sd: Array) -> Array:
    """Where the density is flat, or bends the wrong way, the posterior's own width stands in."""
    for ridge in (1e-4, 1, 100):
        lower, failed = lapack.dpotrf(curvature + np.diag(ridge / sd**2), lower=1)
        if not failed and np.isfinite(lower[-1, -1]):
            return np.asarray(lower)
    return np.diag(1 / sd)
