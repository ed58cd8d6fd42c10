"""Markov chains that step together, so that NumPy treats them all at once; and their two moves."""

import math

import numpy as np

from mixloo_core.arrays import Array, Mask
from mixloo_core.engines.transport.landscape import Given, Landscape, Normals, solved

_DEGREES = 4
_MOST_LEAPS = 64
_ACCEPTANCE = 0.85
_DIVERGENCE = 1000
"""An error in the energy from which Stan, too, says that a path has diverged."""


class Walkers:
    """Each walker's latent coordinates lie `z` standard steps from the centre of its normal.

    `height` is the log density of its scales and `z`, and `force` the gradient of that in `z`,
    beyond a standard normal distribution's. `mean` and `root` describe the scales' posterior.
    """

    def __init__(
        self, target: Landscape, mean: Array, root: Array, rng: np.random.Generator
    ) -> None:
        self.target, self.mean, self.root, self.rng = target, mean, root, rng
        self.angle, self.divergences = 0.5, 0

    def place(self, scales: Array, latent: Array) -> None:
        """Put a walker at each of these points."""
        self.scales, self.latent, self.normals = (
            scales.copy(),
            latent.copy(),
            self.target.normals(scales),
        )
        self.z = self.normals.standard(latent)
        _, self.height, self.force = _at(self.target.given(scales), self.normals, self.z)

    def adapt(self, scales: Array, latent: Array) -> None:
        """To a sample. Some of the old proposal stays, as the sample may be short of the tails."""
        self.target.adapt(scales, latent)
        offsets = scales - self.mean
        self.mean = scales.mean(axis=0)
        spread = 0.7 * offsets.T @ offsets / len(scales) + 0.3 * self.root @ self.root.T
        self.root = np.linalg.cholesky(spread).astype(np.float64)
        self.place(self.scales, self.latent)

    def _take(self, gain: Array, z: Array, latent: Array, height: Array, force: Array) -> Mask:
        taken = np.log(self.rng.random(len(z))) < gain
        self.z[taken], self.latent[taken] = z[taken], latent[taken]
        self.height[taken], self.force[taken] = height[taken], force[taken]
        return taken

    def move_scales(self) -> None:
        """To anywhere in a t distribution; or a short way, in case that fits badly."""
        (count, size), rng = self.scales.shape, self.rng
        old = np.linalg.solve(self.root, (self.scales - self.mean).T).T
        noise, far = rng.standard_normal((count, size)), np.asarray(rng.random(count) < 0.75)
        stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        new = np.where(far[:, None], noise * stretch, old + 2 * noise / math.sqrt(size))
        bias = np.log((_DEGREES + np.vecdot(new, new)) / (_DEGREES + np.vecdot(old, old)))
        normals = self.target.normals(scales := self.mean + new @ self.root.T)
        latent, height, force = _at(self.target.given(scales), normals, self.z)
        gain = height - self.height + far * (_DEGREES + size) / 2 * bias
        for one in np.flatnonzero(self._take(gain, self.z, latent, height, force)):
            self.scales[one], self.normals.centres[one] = scales[one], normals.centres[one]
            self.normals.lowers[one] = normals.lowers[one]

    def move_latent(self, tuning: float = 0) -> None:
        """Hamiltonian dynamics, in which the normal part is an exact rotation.

        A quarter turn makes the new place independent of the old. `tuning` adapts the step.
        """
        z, force, given = self.z, self.force, self.target.given(self.scales)
        momentum, turn = self.rng.standard_normal(z.shape), self.rng.uniform(0.45, 0.7) * math.pi
        before = self.height - np.vecdot(momentum, momentum) / 2
        leaps = min(math.ceil(turn / self.angle), _MOST_LEAPS)
        angle = min(turn / leaps, self.angle)
        cos, sin = math.cos(angle), math.sin(angle)
        for leap in range(1, leaps + 1):
            momentum = momentum + angle / 2 * force
            z, momentum = cos * z + sin * momentum, cos * momentum - sin * z
            latent, height, force = _at(given, self.normals, z, leap == leaps)
            momentum += angle / 2 * force
        gain = np.fmax(height - np.vecdot(momentum, momentum) / 2 - before, -np.inf)
        self.divergences += int((gain < -_DIVERGENCE).sum())
        self._take(gain, z, latent, height, force)
        shortfall = np.exp(np.minimum(gain, 0)).mean() - _ACCEPTANCE
        self.angle = min(self.angle * math.exp(tuning * shortfall), math.pi)


def _at(
    given: Given, normals: Normals, z: Array, wanted: bool = True
) -> tuple[Array, Array, Array]:
    """The latent coordinates, the height and the force."""
    height, gradient = given(latent := normals.latent(z), wanted)
    force = z + solved(normals.lowers, gradient)
    if wanted:
        sound = np.isfinite(height + force.sum(axis=1))
        height = np.where(sound, height + normals.log_volumes, -np.inf)
    return latent, height, force
