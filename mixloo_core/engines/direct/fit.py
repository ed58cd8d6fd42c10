"""What the direct engine needs of a problem: its modes, and proposals with and without rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from itertools import combinations

import numpy as np

from mixloo_core.arrays import COARSE_FROM, Array, Index, Params, Rows, blocks
from mixloo_core.engines.direct.newton import Modes, Surface, climb
from mixloo_core.engines.direct.pool import SETS, Pool, Weighted
from mixloo_core.engines.direct.proposal import Proposal
from mixloo_core.engines.direct.sobol import StandardPoints
from mixloo_core.model.density import SWAMPING
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target

_NORMAL_FROM = 2000
"""With this many rows for each unknown, the curvature is the covariance, and needs no pilot."""
_NEGLIGIBLE_MODE = 8.0  # log units: such a mode holds 0.03% of the mass


def first_points(rows: int) -> int:
    """Points in each set to begin with. On a long table no row moves the fit, and few serve."""
    return 256 if rows <= COARSE_FROM else 64 if rows <= 10 * COARSE_FROM else 32


class Fit(ABC):
    """All its pools share their standard points, so their errors cancel in a ratio.

    `powers` are those of the table's rows in the likelihood.
    """

    tolerance = 0.0025
    """The error that each row is worked down to, as far as the budget allows."""
    integrates = False
    """Whether effects are integrated out, so that a row's term is not the fitted one."""
    surface: Surface
    cost: float
    """About how many terms of the likelihood one point takes."""

    def __init__(self, problem: Problem, seed: int, powers: Array | None, unknowns: int) -> None:
        self.problem, self.unknowns, self.rng = problem, unknowns, np.random.default_rng(seed)
        self.powers = np.ones((problem.regression or problem).n) if powers is None else powers

    @property
    def each(self) -> int:
        """Points in each set to begin with."""
        return first_points(len(self.powers))

    @abstractmethod
    def log_posterior(self, points: Array, powers: Array) -> Array:
        """With each table row's term raised to its power."""

    @abstractmethod
    def params(self, points: Array) -> Params:
        """The unknowns at these points, by name."""

    @abstractmethod
    def search(self) -> Modes:
        """Where climbs from many starts end, with their heights under `powers`."""

    @cached_property
    @np.errstate(all="ignore")
    def modes(self) -> Modes:
        """The largest, and each other one that has mass with all rows or without some row."""
        found = self.search()
        found = found[np.flatnonzero(np.isfinite(found.log_masses))]
        if not len(found.points):
            raise FloatingPointError("the posterior's density is not finite")
        found = distinct(found)
        if len(found.points) == 1:
            return found
        terms = self.log_lik_at(found.points)(slice(None))
        gains = np.nan_to_num(terms[:, :1] - terms).max(axis=0, initial=0)
        reach = np.where(gains < SWAMPING, found.log_masses + gains, -np.inf)
        return found[reach > reach[0] - _NEGLIGIBLE_MODE]

    def basins(self) -> Index:
        """For each mode, the number of the first one from which no deep valley parts it.

        A chain roams about half a log unit below its mode for each unknown, and crosses less.
        """
        points, along = self.modes.points, np.linspace(0, 1, 16)[:, None]
        basins = np.arange(len(points))
        for first, second in combinations(range(len(points)), 2):
            if basins[first] == first and basins[second] == second:
                line = points[first] + along * (points[second] - points[first])
                heights = self.log_posterior(line, self.powers)
                if heights[[0, -1]].min() - heights.min() < self.unknowns / 2:
                    basins[second] = first
        return basins

    @cached_property
    def standard(self) -> StandardPoints:
        """The points that every proposal transforms."""
        return StandardPoints(self.unknowns, self.surface.logs_from, SETS, self.rng)

    @cached_property
    def _pilot(self) -> Array:
        return StandardPoints(self.unknowns, self.surface.logs_from, 1, self.rng).first(
            self._pilot_size
        )

    @property
    def _pilot_size(self) -> int:
        return 4 * self.each << (len(self.modes.points) - 1).bit_length()

    def _at_modes(self) -> Proposal:
        modes = self.modes
        return Proposal(modes.points, modes.roots, modes.log_masses, self.surface.logs_from)

    @cached_property
    def pool(self) -> Pool:
        """Of the posterior."""
        target = partial(self.log_posterior, powers=self.powers)
        pool = Pool(target, self._at_modes(), self.standard)
        return self.adapted(pool) if len(self.powers) < _NORMAL_FROM * self.unknowns else pool

    def adapted(self, pool: Pool) -> Pool:
        """The same target, with a proposal whose moments are matched to it."""
        return Pool(pool.target, pool.proposal.matched(pool.target, self._pilot), self.standard)

    def log_lik_at(self, points: Array) -> Callable[[Rows], Array]:
        """Of the problem's rows, shape (rows, points)."""
        params, groups = self.params(points), self.problem.grouping
        return self.problem.log_lik_by_row(groups.with_log_lik(params) if groups else params)

    def rows_at(self, pool: Weighted) -> Callable[[Rows], Array]:
        """The same at a pool's points. A point without weight stays without."""
        by_row = self.log_lik_at(pool.points)
        void = np.flatnonzero(~(pool.log_weights > pool.log_weights.max() - 1e8))

        def cleaned(rows: Rows) -> Array:
            block = np.array(by_row(rows), order="C", copy=True if len(void) else None)
            block[:, void] = 0
            return block

        return cleaned

    def draws_at(
        self, pool: Weighted, picks: Index, target: Target, rng: np.random.Generator
    ) -> Params:
        """Plain draws of the target that the pool is weighted for, from its resampled points."""
        return self.params(pool.points[picks])

    def _powers_without(self, row: int) -> Array:
        powers = self.powers.copy()
        powers[self.problem.members([row])] = 0
        return powers

    def _log_without(self, row: int, points: Array) -> Array:
        return self.log_posterior(points, self._powers_without(row))

    def pools_without(self, rows: Index) -> list[Pool]:
        """Each follows all of the modes, since leaving a row out can change which one wins."""
        pools, count = [], len(self.modes.points)
        for part in blocks(len(rows), count * len(self.powers), 1_000_000):
            powers = np.array([self._powers_without(row) for row in rows[part]])
            starts = self.modes[np.tile(np.arange(count), len(powers))]
            found = climb(self.surface, starts.points, powers.repeat(count, axis=0), starts.roots)
            for place, row in enumerate(rows[part].tolist()):
                own = found[place * count : (place + 1) * count]
                proposal = self.pool.proposal.following(self.modes, own)
                pools.append(Pool(partial(self._log_without, row), proposal, self.standard))
        return pools


def distinct(found: Modes) -> Modes:
    """One of each cluster of ends, the largest first."""
    found, kept = found[np.argsort(-found.log_masses)], list[int]()
    for place, point in enumerate(found.points):
        others = found[np.array(kept, np.intp)]
        if not (others.reach(point) & found[place : place + 1].reach(others.points)).any():
            kept.append(place)
    return found[np.array(kept)]
