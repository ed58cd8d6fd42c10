"""The line along which one row pulls the fit, for a problem known only by its density."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.estimators.line import Reach, integrate
from mixloo_core.model.density import Density

_SLOPE_POINTS = 8
_STEP = 1e-3  # posterior sds


@dataclass(frozen=True, eq=False)
class Line:
    """θ + u × step, on the unconstrained scale."""

    row: int
    step: Array
    """One posterior standard deviation long."""
    dual: Array
    """The linear function of θ that measures u."""
    reach: Reach


class DensityLines:
    """A row's term changes fastest along some vector a, and the fit then follows Cov(θ) a.

    In a regression, a is the row's predictors. Here it is the leading direction of the term's
    gradients at a few draws. A poor direction costs precision, and never correctness.
    """

    def __init__(self, density: Density, points: Array, rows: Index) -> None:
        self.density, self.points = density, points
        self.mean, self.sd = points.mean(axis=0), points.std(axis=0) + 1e-100
        steps = _STEP * np.diag(self.sd)
        slopes = [
            density.log_lik(point + steps)[:, rows] - density.log_lik(point[None])[:, rows]
            for point in points[:: max(1, len(points) // _SLOPE_POINTS)]
        ]
        by_row = np.nan_to_num(np.stack(slopes)).transpose(2, 0, 1)
        self._slopes = dict(zip(rows.tolist(), by_row, strict=True))

    def through(self, row: int) -> Line:
        """How far the line must reach is unknown, so its nodes spread as for a wide integrand."""
        dual = np.linalg.svd(self._slopes[row], full_matrices=False)[2][0] / self.sd
        place = self.points @ dual - self.mean @ dual
        sd = place.std()
        return Line(row, place @ self.points / (len(place) * sd), dual / sd, Reach(4, 4))

    def log_lik(self, line: Line, kept: Index) -> Array:
        """The row's log-likelihood with the line integrated out, at these draws."""
        points, rows = self.points[kept], np.array([line.row])

        def profile(active: Index, u: Array) -> tuple[Array, Array]:
            return self.density.without_and_own(points[active] + u[:, None] * line.step, rows)

        return integrate(profile, (points - self.mean) @ line.dual, line.reach)[0]
