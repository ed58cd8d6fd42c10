"""The line form with a direction of its own for each draw, for programs with many effects.

A row may share several effects with a few others, or lie on a chain of them. Its fit then moves
in a narrow valley, whose direction turns with the scale parameters and which the covariance of the
draws is too noisy to follow. So each draw keeps its bounded parameters, such as scales and
correlations, and the curvature in the unbounded ones gives the direction. Where those are jointly
normal, that one line does as much as integrating all of them out.

A line must not depend on where along it the draw lies. The curvature is therefore taken with the
unbounded parameters at their posterior means. A poor direction costs precision, never correctness.
"""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index, blocks
from mixloo_core.backends.stan.stan_density import StanDensity
from mixloo_core.estimators.line import Reach, integrate
from mixloo_core.execution.progress import Report

TYPICAL_NODES = 12
_REACH = Reach(4, 4, spacing=1.9, negligible=5)
"""Nodes are dear, and this coarse lattice adds about 1% of noise to a draw's weight. The first
negligible node still counts, so the tail that is cut holds under 1e-4 of a normal integrand."""
_STEP = 1e-5  # posterior sds
_FLATTEST = 1e-3  # a curvature, in posterior precisions
_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class ConditionalLines:
    """`free` lists the coordinates that move; `mean` and `sd` are theirs in the posterior."""

    density: StanDensity
    free: Index
    mean: Array
    sd: Array

    @classmethod
    def of(cls, density: StanDensity, points: Array) -> "ConditionalLines":
        """From the posterior's draws."""
        free = density.unbounded(points[0])
        some = points[:, free]
        return cls(density, free, some.mean(axis=0), some.std(axis=0) + 1e-100)

    @np.errstate(all="ignore")
    def log_lik(self, rows: Index, points: Array, report: Report) -> Array:
        """The rows' log-likelihoods with their lines integrated out, shape (rows, draws)."""
        result = np.empty((len(rows), len(points)))
        for part in blocks(len(points), len(rows) * len(self.free), _CELLS):
            steps, places = zip(*(self._lines(rows, point) for point in points[part]), strict=True)
            by_row = zip(rows, np.stack(steps, axis=1), np.stack(places, axis=1), strict=True)
            for number, (row, step, place) in enumerate(by_row):
                result[number, part] = self._integrated(row, points[part], step, place)
                report((part.start + len(place) * (number + 1) / len(rows)) / len(points))
        return result

    def _lines(self, rows: Index, point: Array) -> tuple[Array, Array]:
        """Each row's step, one conditional sd long, and how many the draw lies from the centre."""
        size = len(self.free)
        probes = np.tile(point, (size + 1, 1))
        probes[:, self.free] = self.mean + _STEP * self.sd * np.eye(size + 1, size, -1)
        gradients = self.density.value_and_gradient(probes)[:, 1 + self.free] * self.sd
        terms = self.density.log_lik(probes)[:, rows]
        slopes, curvature = (terms[1:] - terms[0]).T, (gradients[0] - gradients[1:]) / _STEP
        slopes[~(np.abs(slopes).sum(axis=1) > 0) | ~np.isfinite(slopes).all(axis=1)] = 1
        if not np.isfinite(curvature).all():
            curvature, gradients = np.eye(size), np.zeros_like(gradients)
        covariance = _inverse((curvature + curvature.T) / 2)
        steps = slopes @ covariance
        lengths = np.sqrt(np.vecdot(steps, slopes))
        away = (point[self.free] - self.mean) / self.sd - covariance @ gradients[0]
        return steps * self.sd / lengths[:, None], slopes @ away / lengths

    def _integrated(self, row: int, points: Array, steps: Array, places: Array) -> Array:
        def profile(active: Index, u: Array) -> tuple[Array, Array]:
            moved = points[active]
            moved[:, self.free] += u[:, None] * steps[active]
            return self.density.without_and_own(moved, np.array([row]))

        return integrate(profile, places, _REACH)[0]


def _inverse(curvature: Array) -> Array:
    """A direction that is flat, or bends the wrong way, gets a positive variance all the same."""
    try:
        np.linalg.cholesky(curvature - _FLATTEST * np.eye(len(curvature)))
        return np.asarray(np.linalg.inv(curvature), np.float64)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(curvature)
        return vectors / np.maximum(np.abs(values), _FLATTEST) @ vectors.T
