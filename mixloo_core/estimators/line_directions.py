"""The direction of each row's line, in a regression and in a Stan program.

A poor direction costs precision, and never correctness.
"""

from functools import partial

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks
from mixloo_core.engines.direct.newton import APART, climb
from mixloo_core.engines.direct.regression import ByRows
from mixloo_core.engines.direct.sobol import MOST_DIMENSIONS
from mixloo_core.engines.effects.base import at
from mixloo_core.engines.gibbs.conditional import Solver
from mixloo_core.engines.transport.structure import Structure
from mixloo_core.estimators.line import TYPICAL_NODES, Reach, integrate
from mixloo_core.execution.progress import Report
from mixloo_core.model.approximation import approximate
from mixloo_core.model.density import STEP, Density
from mixloo_core.model.regression import Model
from mixloo_core.threads import mapped

MOST_FREE_DIMENSIONS = 600
"""A program's lines invert a curvature at each draw, which then takes about 20 ms."""


class RegressionLines:
    """The coefficients move along their covariance with the row's linear predictor."""

    @np.errstate(all="ignore")
    def __init__(self, model: Model, draws: Params) -> None:
        self.model, self.draws, fit = model, draws, approximate(model, draws)
        self.centre, self.variance, eta = (
            fit.centre["beta"],
            fit.variance,
            model.eta(fit.centre["beta"]),
        )
        # Unlike the weights at the mean, their average allows for classes that are nearly apart.
        some = at(draws, slice(None, None, max(1, len(draws["beta"]) // 50)))
        weights = model.family.information(model.response, *model.family_inputs(some))
        self.weights = weights.mean(axis=0) + 1e-100
        self.given = Solver(model.x, proper=model.prior.proper)(fit.variance, self.weights, eta)
        self.score = model.family.slope(model.response, *model.family_inputs(fit.centre))[0]

    @property
    def leverage(self) -> Array:
        """Each row's, from its working weight averaged over the draws."""
        return 1 - self.given.residuals()[1]

    def cost(self, rows: int) -> float:
        """For this many rows at one draw, in terms of the likelihood."""
        return rows * TYPICAL_NODES * (self.model.n + self.model.p)

    def log_lik(self, rows: Index, draws: Index, report: Report) -> Array:
        """The rows' log-likelihoods with their lines integrated out, shape (rows, draws)."""
        found = []
        for values, _ in mapped(partial(self.walk, draws=draws), rows.tolist()):
            found.append(values)
            report(len(found) / len(rows))
        return np.array(found)

    @np.errstate(all="ignore")
    def walk(
        self, row: int, draws: Index, rng: np.random.Generator | None = None
    ) -> tuple[Array, Params]:
        """The same for one row. With `rng`, also the draws, moved to the fit without it."""
        model, x, params = self.model, self.model.x[row], at(self.draws, draws)
        shift = self.given.covariance_with(x)
        sd, side = np.sqrt(max(float(x @ shift), 1e-300)), -np.copysign(1, self.score[row])
        slack = max(1 - self.weights[row] * sd**2, 1e-12)
        reach = Reach(abs(self.score[row]) * sd / slack, slack**-0.5)
        step = side * shift / sd
        if reach.distance > APART / 2 and not model.shrinkage_scales and model.p <= MOST_DIMENSIONS:
            step, reach = self._towards_mode(row)
        dual = self.weights * (model.x @ step) @ model.x + step / self.variance
        places = (params["beta"] - self.centre) @ dual
        along, found = model.x @ step, np.empty((2, len(draws)))
        for part in blocks(len(draws), model.n + model.p, 100_000):
            some = at(params, part)
            profile = partial(self._profile, row, some, model.eta(some["beta"]), step, along)
            found[:, part] = integrate(profile, places[part], reach, rng)
        return found[0], params | {"beta": params["beta"] + found[1, :, None] * step}

    def _towards_mode(self, row: int) -> tuple[Array, Reach]:
        """Far from the posterior, the first-order direction misses the fit without the row."""
        model, density = self.model, self.model.density
        points = density.points(self.draws)
        powers = np.array([np.ones(model.n), np.arange(model.n) != row])
        starts = np.tile(points.mean(axis=0), (2, 1))
        ends = climb(ByRows(density), starts, powers, np.diag(points.std(axis=0)))
        move = ends.points[1] - ends.points[0]
        shift = move[: model.p]
        distance = np.sqrt(self.weights @ (model.x @ shift) ** 2 + shift @ (shift / self.variance))
        width = distance / np.linalg.norm(np.linalg.solve(ends.roots[1], move))
        return shift / distance, Reach(float(distance), max(1.0, float(width)))

    def _profile(
        self,
        row: int,
        draws: Params,
        eta: Array,
        step: Array,
        along: Array,
        active: Index,
        u: Array,
    ) -> tuple[Array, Array]:
        """The linear predictors move in step with beta, which saves a matrix product a node."""
        params = at(draws, active) | {"beta": draws["beta"][active] + u[:, None] * step}
        log_lik = self.model.log_lik_at(eta[active] + u[:, None] * along, params)
        own = log_lik[:, row].copy()
        log_lik[:, row] = 0
        return log_lik.sum(axis=1) + self.model.coefficient_log_prior(params), own


class ProgramLines:
    """Each draw keeps its scales, and has a direction of its own in the `free` ones.

    A row may share several effects with a few others, or lie on a chain of them. Its fit then moves
    in a narrow valley, whose direction turns with the scales. Where the free parameters are jointly
    normal, that one line does as much as integrating all of them out. A line must not depend on
    where along it the draw lies, so the curvature is taken with them at their posterior means.
    """

    _REACH = Reach(4, 4, spacing=1.9, negligible=5)
    """Nodes are dear, and this coarse lattice adds about 1% of noise to a draw's weight. The first
    negligible node still counts, so the tail that is cut holds under 1e-4 of a normal integrand."""

    def __init__(self, density: Density, points: Array) -> None:
        self.density, self.points = density, points
        self.free = Structure.of(density.value_and_gradient, points).latent
        some = points[:, self.free]
        self.mean, self.sd = some.mean(axis=0), some.std(axis=0) + 1e-100

    def cost(self, rows: int) -> float:
        """For this many rows at one draw, in terms of the likelihood."""
        return (len(self.free) + rows * TYPICAL_NODES) * self.density.work

    @np.errstate(all="ignore")
    def log_lik(self, rows: Index, draws: Index, report: Report) -> Array:
        """The rows' log-likelihoods with their lines integrated out, shape (rows, draws)."""
        points, result = self.points[draws], np.empty((len(rows), len(draws)))
        for part in blocks(len(points), len(rows) * len(self.free), 4_000_000):
            steps, places = zip(*(self._lines(rows, point) for point in points[part]), strict=True)
            by_row = zip(rows, np.stack(steps, axis=1), np.stack(places, axis=1), strict=True)
            for number, (row, step, place) in enumerate(by_row):
                profile = partial(self._profile, row, points[part], step)
                result[number, part] = integrate(profile, place, self._REACH)[0]
                report((part.start + len(place) * (number + 1) / len(rows)) / len(points))
        return result

    def _lines(self, rows: Index, point: Array) -> tuple[Array, Array]:
        """Each row's step, one conditional sd long, and how many the draw lies from the centre."""
        size = len(self.free)
        probes = np.tile(point, (size + 1, 1))
        probes[:, self.free] = self.mean + STEP * self.sd * np.eye(size + 1, size, -1)
        gradients = self.density.value_and_gradient(probes)[:, 1 + self.free] * self.sd
        terms = self.density.log_lik(probes)[:, rows]
        slopes, curvature = (terms[1:] - terms[0]).T, (gradients[0] - gradients[1:]) / STEP
        slopes[~(np.abs(slopes).sum(axis=1) > 0) | ~np.isfinite(slopes).all(axis=1)] = 1
        if not np.isfinite(curvature).all():
            curvature, gradients = np.eye(size), np.zeros_like(gradients)
        covariance = _inverse((curvature + curvature.T) / 2)
        steps = slopes @ covariance
        lengths = np.sqrt(np.vecdot(steps, slopes))
        away = (point[self.free] - self.mean) / self.sd - covariance @ gradients[0]
        return steps * self.sd / lengths[:, None], slopes @ away / lengths

    def _profile(
        self, row: int, points: Array, steps: Array, active: Index, u: Array
    ) -> tuple[Array, Array]:
        moved = points[active]
        moved[:, self.free] += u[:, None] * steps[active]
        return self.density.without_and_own(moved, np.array([row]))


def _inverse(curvature: Array, flattest: float = 1e-3) -> Array:
    """A direction that is flat, or bends the wrong way, gets a positive variance all the same."""
    try:
        np.linalg.cholesky(curvature - flattest * np.eye(len(curvature)))
        return np.asarray(np.linalg.inv(curvature), np.float64)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(curvature)
        return vectors / np.maximum(np.abs(values), flattest) @ vectors.T
