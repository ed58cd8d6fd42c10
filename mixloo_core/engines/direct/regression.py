"""The direct engine's view of a regression without effects."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks
from mixloo_core.engines.direct.fit import Fit, distinct
from mixloo_core.engines.direct.newton import ByDifferences, Modes, climb
from mixloo_core.engines.effects.choice import pieces_of
from mixloo_core.model.families.base import named_etas
from mixloo_core.model.parameter import values_of
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression_density import RegressionDensity
from mixloo_core.threads import mapped

_STARTS, _SEARCHED_ROWS = 32, 500
_DIFFERENCE = 0.01  # of the scale on which a row's term bends


class RegressionFit(Fit):
    """By default, every row has the power one."""

    def __init__(self, problem: Problem, seed: int, powers: Array | None = None) -> None:
        assert problem.regression
        self.model = problem.regression
        self.density = RegressionDensity(self.model, with_effects=False)
        self.surface, self.cost = ByRows(self.density), self.model.n
        self.cost *= self.model.family.outputs
        if self.model.serial:  # a row's term then depends on its neighbours' predictors too
            self.surface = ByDifferences(self.log_posterior, self.model.p)
        super().__init__(problem, seed, powers, self.density.dimensions)

    def params(self, points: Array) -> Params:
        return self.density.params(points)

    def log_posterior(self, points: Array, powers: Array) -> Array:
        return self.density.log_posterior(points, powers)

    def _first_mode(self) -> Modes:
        units = np.append(self.model.coefficient_units, np.ones(self.unknowns - self.model.p))
        return climb(self.surface, self.density.origin[None], self.powers, np.diag(units) / 10)

    def search(self) -> Modes:
        """On a long table a sample of the rows, with the worst fitted, shows where to climb."""
        model, first = self.model, self._first_mode()
        if model.serial:  # the predictors may explain the series, or leave it to slow errors
            starts = first.points.repeat(3, axis=0)
            starts[:, -1] = -2, 0, 4
            return first + climb(self.surface, starts, self.powers, first.roots, home=first)
        if model.family.log_concave and model.prior.log_concave and not model.sampled:
            return first
        worst = np.argsort(self.powers * self.density.log_lik(first.points)[0])[: _STARTS // 4]
        if model.n <= _SEARCHED_ROWS:
            return first + self._other_modes(np.arange(model.n), self.powers, first, worst)
        rows = np.union1d(worst, self.rng.choice(model.n, _SEARCHED_ROWS, replace=False))
        powers = self.powers[rows] * np.where(np.isin(rows, worst), 1, model.n / _SEARCHED_ROWS)
        own = climb(ByRows(RegressionDensity(model.only(rows))), first.points, powers, first.roots)
        found = distinct(own + self._other_modes(rows, powers, own, rows.searchsorted(worst)))
        if len(found.points) == 1:
            return first
        return first + climb(self.surface, found.points, self.powers, found.roots)

    def _other_modes(self, rows: Index, powers: Array, first: Modes, worst: Index) -> Modes:
        """Fits to small random sets of rows miss the outliers. Other starts are forced onto one."""
        model, n = self.model.only(rows), len(rows)
        surface, pieces = ByRows(RegressionDensity(model)), pieces_of(self.problem)[rows]
        sizes = np.geomspace(model.p + 1, 4 * (model.p + 1), _STARTS - len(worst))[:, None]
        chosen = (self.rng.random((len(sizes), n)).argsort(axis=1) < sizes) * np.maximum(
            n / sizes, 1
        )
        biased = np.vstack([chosen, 1 + n * (np.arange(n) == worst[:, None])]) * powers
        starts = climb(
            surface, first.points.repeat(_STARTS, 0), biased, first.roots, steps=6
        ).points
        found = climb(surface, starts, powers, first.roots)
        # A mode may exist only without the row or group that is most against it.
        terms = surface.density.log_lik(np.vstack([first.points, starts])) * powers
        against = [np.bincount(pieces, np.nan_to_num(terms[0] - own)).argmax() for own in terms[1:]]
        without = powers * (pieces != np.array(against)[:, None])
        usual = climb(surface, first.points.repeat(_STARTS, 0), without, first.roots)
        ends = climb(surface, starts, without, first.roots)
        ends = ends[~usual.reach(ends.points)]
        return found + Modes(
            ends.points, ends.roots, surface.density.log_posterior(ends.points, powers)
        )


@dataclass(frozen=True)
class ByRows:
    """A surface whose derivatives come from each row's linear predictors, and the design matrix."""

    density: RegressionDensity

    @property
    def logs_from(self) -> int:
        """The first coordinate that is no coefficient."""
        return self.density.model.p

    def heights(self, points: Array, powers: Array) -> Array:
        """−∞ where it cannot be evaluated."""
        model, params = self.density.model, self.density.params(points)

        def summed(rows: slice) -> Array:
            terms = np.where(powers[:, rows] > 0, model.log_lik(params, rows), 0)
            return np.vecdot(terms, powers[:, rows])

        total = self.density.log_prior(points) + sum(mapped(summed, blocks(model.n, len(points))))
        return np.where(total < np.inf, total, -np.inf)

    def derivatives(self, points: Array, powers: Array, roots: Array) -> tuple[Array, Array]:
        """The prior is differenced over a whole sd, which rounds off a Laplace prior's corner."""
        (count, size), log_prior = points.shape, self.density.log_prior
        sds = np.linalg.norm(roots, axis=2)
        steps = np.where(np.arange(size) < self.logs_from, sds, _DIFFERENCE)
        moves = steps[:, None, :] * np.eye(size)
        ahead, behind = (
            log_prior((points[:, None] + side * moves).reshape(-1, size)).reshape(count, size)
            for side in (1, -1)
        )
        bend = (2 * log_prior(points)[:, None] - ahead - behind) / steps**2
        gradient, curvature = (ahead - behind) / (2 * steps), bend[:, :, None] * np.eye(size)
        parts = blocks(self.density.n, count * size)
        for slope, block in mapped(lambda rows: self._of_rows(points, powers, rows), parts):
            gradient, curvature = gradient + slope, curvature + block
        return np.vecmat(gradient, roots), roots.mT @ curvature @ roots

    def _of_rows(self, points: Array, powers: Array, rows: slice) -> tuple[Array, Array]:
        """A row's term depends on its linear predictors and the family's parameters alone."""
        model, params = self.density.model, self.density.params(points)
        m, p, scalars = model.family.outputs, model.p, model.family.sampled
        x, etas = model.x[rows], model.predictors(params, rows)
        given = model.complete(params) | named_etas(etas)
        information = model.family.information(model.response[rows], etas[0], given)
        steps = [_DIFFERENCE * np.minimum(information**-0.5, model.family.unit)] * m
        steps[1:] = [np.array(_DIFFERENCE)] if model.second else steps[1:]
        steps += [np.array(_DIFFERENCE)] * len(scalars)

        def terms(move: Array) -> Array:
            moved = [eta + size * step for eta, size, step in zip(etas, move, steps, strict=False)]
            free = (points[:, p:] + _DIFFERENCE * move[m:]).T[..., None]
            values = model.log_lik_at(
                moved[0], values_of(scalars, list(free)) | named_etas(moved), rows
            )
            return np.where(powers[:, rows] > 0, values, 0) * powers[:, rows]

        axes = np.eye(len(steps))
        middle, ahead, behind = (
            terms(0 * axes[0]),
            [terms(a) for a in axes],
            [terms(-a) for a in axes],
        )
        bends = [2 * middle - up - down for up, down in zip(ahead, behind, strict=True)]
        columns = [
            *(x[:, places] for places in model.feeds),
            *[np.ones((len(x), 1))] * len(scalars),
        ]
        spans = [
            *(np.arange(p)[places] for places in model.feeds),
            *p + np.arange(len(scalars))[:, None],
        ]
        gradient, curvature = np.empty(points.shape), np.empty((*points.shape, points.shape[1]))
        for i, (span, c) in enumerate(zip(spans, columns, strict=True)):
            gradient[:, span] = (ahead[i] - behind[i]) / (2 * steps[i]) @ c
            curvature[:, span[:, None], span] = (c.T * (bends[i] / steps[i] ** 2)[:, None]) @ c
        for i, j in combinations(range(len(steps)), 2):
            both = 2 * middle - terms(axes[i] + axes[j]) - terms(-axes[i] - axes[j])
            cross = (both - bends[i] - bends[j]) / (2 * steps[i] * steps[j])
            block = columns[i].T @ (cross[:, :, None] * columns[j])
            curvature[:, spans[i][:, None], spans[j]] = block
            curvature[:, spans[j][:, None], spans[i]] = block.mT
        return gradient, curvature
