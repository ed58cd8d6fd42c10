"""Proposals for a regression's posterior, and for its posteriors without single rows."""

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.engines.direct import modes
from mixloo_core.engines.direct.base import Fit
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression_density import RegressionDensity

_STARTS, _SEARCHED_ROWS = 16, 2000


class DirectFit(Fit):
    """By default, every row has the power one."""

    def __init__(self, problem: Problem, seed: int, powers: Array | None = None) -> None:
        model = problem.regression
        assert model
        self.model, self.density = model, RegressionDensity(model, with_effects=False)
        powers = np.ones(model.n) if powers is None else powers
        super().__init__(problem, seed, powers, self.density.origin)

    def _climb(self, starts: Array, powers: Array) -> modes.Modes:
        return modes.climb(self.density, starts, powers)

    def params(self, points: Array) -> Params:
        return self.density.params(points)

    def log_posterior(self, points: Array, powers: Array) -> Array:
        return self.density.log_posterior(points, powers)

    @np.errstate(all="ignore")
    def has_second_mode(self) -> bool:
        """The search starts from fits to small random sets of rows."""
        model, density = self.model, self.density
        if model.family.log_concave and model.prior.log_concave and not model.sampled:
            return False
        if model.n > _SEARCHED_ROWS:  # a sample of the rows stands in for all of them
            kept = np.isin(np.arange(model.n), self.rng.choice(model.n, _SEARCHED_ROWS, False))
            density = RegressionDensity(model.only(kept))
            powers = self.powers[kept]
        else:
            powers = self.powers
        n = len(powers)
        sizes = np.geomspace(min(model.p + 1, n), n, _STARTS)[:, None]
        chosen = self.rng.random((_STARTS, n)).argsort(axis=1) < sizes
        starts = np.tile(density.origin, (_STARTS, 1))
        starts = modes.climb(density, starts, chosen * powers * n / sizes, steps=4).points
        # From each start: with all rows, and without the one that opposes that start the most.
        variants = np.tile(powers, (2 * _STARTS, 1))
        terms = density.log_lik(np.vstack([self.mode.points, starts])) * powers
        opposed = np.nan_to_num(terms[0] - terms[1:]).argmax(axis=1)
        variants[np.arange(_STARTS), opposed] = 0
        found = modes.climb(density, np.tile(starts, (2, 1)), variants)
        usual = modes.climb(density, self.mode.points.repeat(2 * _STARTS, axis=0), variants)
        return self._elsewhere(found, usual)
