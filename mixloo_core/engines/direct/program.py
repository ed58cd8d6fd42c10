"""Proposals for a user's Stan program, which is known only by its density and its rows' terms."""

import numpy as np
import scipy  # its optimisers load on first use

from mixloo_core.arrays import Array, Params
from mixloo_core.engines.direct.fit import Fit
from mixloo_core.engines.direct.newton import ByDifferences, Modes, climb
from mixloo_core.model.density import SWAMPING
from mixloo_core.model.problem import Problem

_STARTS = 12
_GROUPS = 6


class ProgramFit(Fit):
    """By default, every row has the power one."""

    def __init__(self, problem: Problem, seed: int, powers: Array | None = None) -> None:
        assert problem.density
        self.density = problem.density
        super().__init__(problem, seed, powers, self.density.dimensions)
        self.surface = ByDifferences(self.log_posterior, self.unknowns)
        self.cost = self.density.work

    def params(self, points: Array) -> Params:
        return self.density.params(points)

    def log_posterior(self, points: Array, powers: Array) -> Array:
        total = self.density.value_and_gradient(points)[:, 0]
        if len(rows := np.flatnonzero(powers != 1)):
            change = self.density.log_lik(points)[:, rows] @ (powers[rows] - 1)
            total = np.where(np.abs(change) < SWAMPING, total + change, -np.inf)
        return np.where(total < np.inf, total, -np.inf)

    def _ascend(self, start: Array, root: Array) -> tuple[Array, float, bool]:
        """The top that Stan's gradient leads to, its height, and whether it is at rest there."""

        def depth(move: Array) -> tuple[float, Array]:
            found = self.density.value_and_gradient((start + root @ move)[None])[0]
            if not np.isfinite(found).all():
                return 1e300, np.zeros(len(move))
            return -found[0], -found[1:] @ root

        end = scipy.optimize.minimize(depth, 0 * start, jac=True, options={"gtol": 1e-3})
        at_rest = bool(np.linalg.norm(end.jac) < 0.1 and end.fun < 1e300)
        return start + root @ end.x, -end.fun, at_rest

    def search(self) -> Modes:
        """From where Stan's chains would start, and from ten sds around the first mode."""
        starts, eye = self.rng.uniform(-2, 2, (_STARTS, self.unknowns)), np.eye(self.unknowns)
        top = max((self._ascend(start / 2, eye) for start in starts[:3]), key=lambda end: end[1])
        found = first = climb(self.surface, top[0][None], self.powers, eye / 100)
        far = first.points + 10 * self.rng.standard_normal(starts.shape) @ first.roots[0].T
        for start in [*starts, *far]:
            end, _, at_rest = self._ascend(start, first.roots[0])
            if at_rest and not found.reach(end).any():
                found += climb(self.surface, end[None], self.powers, first.roots)
        return found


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
