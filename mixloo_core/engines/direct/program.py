"""Proposals for a user's Stan program, which is known only by its density and its rows' terms."""

import numpy as np
import scipy  # its optimisers load on first use

from mixloo_core.arrays import Array, Params
from mixloo_core.engines.direct import differences, modes
from mixloo_core.engines.direct.base import Fit
from mixloo_core.engines.direct.pool import Pool
from mixloo_core.errors import SamplingError
from mixloo_core.model.density import SWAMPING
from mixloo_core.model.problem import Problem

_CALL_TERMS, _ROW_TERMS = 1000, 10
"""What a call into Stan costs, and each of its rows, in terms of a built-in likelihood."""
_STARTS, _FAR_SDS = 12, 10.0
_AT_REST = 0.1  # the gradient's length at a mode, in posterior sds
_GROUPS = 6
_VOID_SHARE = 0.005
"""If Stan rejects more points, the posterior has an edge, which leaving out a row may move."""


class ProgramFit(Fit):
    """By default, every row has the power one."""

    def __init__(self, problem: Problem, seed: int, powers: Array | None = None) -> None:
        assert problem.stan_model and problem.stan_model.density
        self.density = problem.stan_model.density
        size = self.density.dimensions
        self._starts = np.random.default_rng(seed).uniform(-2, 2, (_STARTS, size))
        ends = [self._ascend(start / 2, np.eye(size)) for start in self._starts[:3]]
        top = max(ends, key=lambda end: end[1])[0]
        super().__init__(problem, seed, np.ones(problem.n) if powers is None else powers, top)

    @property
    def cost(self) -> float:
        return _CALL_TERMS + _ROW_TERMS * self.density.cost

    def params(self, points: Array) -> Params:
        return self.density.params(points)

    def log_posterior(self, points: Array, powers: Array) -> Array:
        total = self.density.value_and_gradient(points)[:, 0]
        if len(rows := np.flatnonzero(powers != 1)):
            change = self.density.log_lik(points)[:, rows] @ (powers[rows] - 1)
            total = np.where(np.abs(change) < SWAMPING, total + change, -np.inf)
        return np.where(total < np.inf, total, -np.inf)

    def _ascend(self, start: Array, root: Array) -> tuple[Array, float, bool]:
        """The top that Stan's gradient leads to, its height, and whether it is a mode."""

        def depth(move: Array) -> tuple[float, Array]:
            found = self.density.value_and_gradient((start + root @ move)[None])[0]
            if not np.isfinite(found).all():
                return 1e300, np.zeros(len(move))
            return -found[0], -found[1:] @ root

        end = scipy.optimize.minimize(depth, 0 * start, jac=True, options={"gtol": 1e-3})
        return start + root @ end.x, -end.fun, bool(np.linalg.norm(end.jac) < _AT_REST)

    def _climb(self, starts: Array, powers: Array) -> modes.Modes:
        size = self.density.dimensions
        root = self.mode.roots[0] if hasattr(self, "mode") else np.eye(size) / 100
        return differences.climb(self.log_posterior, starts, powers, root, logs_from=size)

    def _posterior_pool(self) -> Pool:
        pool = super()._posterior_pool()
        if np.isneginf(pool.first(self.each).log_weights).mean() > _VOID_SHARE:
            raise SamplingError("the program rejects points near its mode")
        return pool

    def has_second_mode(self) -> bool:
        """The search starts where Stan's chains would, and far out around the mode.

        Each top is taken to be as wide as the mode, and is judged without the row that is most
        against it.
        """
        centre, root = self.mode.points[0], self.mode.roots[0]
        far = centre + _FAR_SDS * self.rng.standard_normal(self._starts.shape) @ root.T
        ends = [self._ascend(start, root) for start in [*self._starts, *far]]
        tops = np.array([centre, *(point for point, _, is_mode in ends if is_mode)])
        terms, heights = self.density.log_lik(tops), self.log_posterior(tops, self.powers)
        heights += np.nan_to_num(terms[0] - terms).max(axis=1, initial=0)
        found = modes.Modes(tops, root[None], heights)
        return self._elsewhere(found, modes.Modes(tops[:1], root[None], heights[:1]))


def is_multilevel(problem: Problem) -> bool:
    """Whether some unknown touches no row, or many touch only a few. Either makes a funnel."""
    density = problem.density
    assert density
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (3, density.dimensions))
    before, moves = density.log_lik(points), np.eye(density.dimensions) / 10
    touched = np.array(
        [(density.log_lik(points + move) != before).any(axis=0).mean() for move in moves]
    )
    return bool(touched.min() == 0 or (touched <= 1 / _GROUPS).sum() >= _GROUPS)
