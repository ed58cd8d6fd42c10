"""What the direct engine needs of a problem: proposals with all rows, and without single ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mixloo_core.arrays import Array, Index, Params, Rows, blocks
from mixloo_core.engines.direct import modes
from mixloo_core.engines.direct.pool import SETS, Pool, Weighted
from mixloo_core.engines.direct.proposal import Proposal
from mixloo_core.engines.direct.sobol import StandardPoints
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target

LONG_ROWS = 20_000
_USUAL_EACH, _LONG_EACH = 256, 64
_PILOT_POINTS = 1024
_PILOT_ROUNDS = 3
_NORMAL_FROM = 2000
"""With this many rows for each unknown, the curvature is the covariance, and needs no pilot."""
_NEGLIGIBLE_MODE = 8.0  # log units: such a mode holds 0.03% of the mass
_COVERED_SDS = 3.0  # beyond the typical radius, within which the weights would show a mode


class Fit(ABC):
    """All its pools share their standard points, so their errors cancel in a ratio.

    `powers` are those of the table's rows in the likelihood. The search begins at `start`.
    """

    tolerance = 0.0025
    """The error that each row is worked down to, as far as the budget allows."""
    own_cost = 2.0
    """Of a row's own proposal, over that of its first points: the rest is the search for it."""
    integrates = False
    """Whether effects are integrated out, so that a row's term is not the fitted one."""
    mode: modes.Modes

    def __init__(self, problem: Problem, seed: int, powers: Array, start: Array) -> None:
        self.problem, self.powers, self.rng = problem, powers, np.random.default_rng(seed)
        self.standard = StandardPoints(len(start), SETS, self.rng)
        self.pilot = StandardPoints(len(start), 1, self.rng).first(_PILOT_POINTS)
        self.mode = self._climb(start[None], powers[None])
        self.pool = self._posterior_pool()

    @property
    def cost(self) -> float:
        """About how many terms of the likelihood one point takes."""
        return len(self.powers)

    @property
    def each(self) -> int:
        """Points in each set to begin with. On a long table no row moves the fit, and few serve."""
        return _LONG_EACH if len(self.powers) > LONG_ROWS else _USUAL_EACH

    @abstractmethod
    def log_posterior(self, points: Array, powers: Array) -> Array:
        """With each table row's term raised to its power."""

    @abstractmethod
    def has_second_mode(self) -> bool:
        """Whether this posterior, or one without a row, has mass where no proposal reaches."""

    @abstractmethod
    def params(self, points: Array) -> Params:
        """The unknowns at these points, by name."""

    @abstractmethod
    def _climb(self, starts: Array, powers: Array) -> modes.Modes: ...

    def _posterior_pool(self) -> Pool:
        target = partial(self.log_posterior, powers=self.powers)
        proposal = Proposal(self.mode.points[0], self.mode.roots[0])
        if len(self.powers) < _NORMAL_FROM * len(proposal.centre):
            proposal = proposal.matched(target, self.pilot, _PILOT_ROUNDS)
        return Pool(target, proposal, self.standard)

    def _log_lik_at(self, points: Array) -> Callable[[Rows], Array]:
        params, groups = self.params(points), self.problem.grouping
        return self.problem.log_lik_by_row(groups.with_log_lik(params) if groups else params)

    def rows_at(self, pool: Weighted) -> Callable[[Rows], Array]:
        """The rows' log-likelihoods at a pool's points. A point without weight stays without."""
        by_row = self._log_lik_at(pool.points)
        void = np.flatnonzero(~(pool.log_weights > pool.log_weights.max() - 1e8))

        def cleaned(rows: Rows) -> Array:
            block = np.array(by_row(rows), order="C", copy=True if len(void) else None)
            block[:, void] = 0
            return block

        return cleaned

    def draws_at(
        self, pool: Weighted, size: int, target: Target, rng: np.random.Generator
    ) -> Params:
        """Plain draws of the target that the pool is weighted for."""
        return self.params(pool.points[pool.resampled(size, rng)])

    def _powers_without(self, rows: Sequence[int]) -> Array:
        powers = self.powers.copy()
        powers[self.problem.members(rows)] = 0
        return powers

    def _log_posterior_without(self, row: int, points: Array) -> Array:
        return self.log_posterior(points, self._powers_without([row]))

    def pools_without(self, rows: Index) -> list[Pool]:
        """The posterior's proposal, moved and stretched as leaving out each row moves the mode."""
        whole, pools = self.pool.proposal, []
        inverse = np.linalg.inv(self.mode.roots[0])
        for part in blocks(len(rows), len(self.powers), 1_000_000):
            powers = np.array([self._powers_without([row]) for row in rows[part]])
            found = self._climb(self.mode.points.repeat(len(powers), axis=0), powers)
            for row, mode, root in zip(rows[part].tolist(), found.points, found.roots, strict=True):
                stretch = root @ inverse
                centre = mode + stretch @ (whole.centre - self.mode.points[0])
                target = partial(self._log_posterior_without, row)
                pools.append(Pool(target, Proposal(centre, stretch @ whole.root), self.standard))
        return pools

    def adapted(self, pool: Pool) -> Pool:
        """The same target, with a proposal whose moments are matched to it."""
        proposal = pool.proposal.matched(pool.target, self.pilot, _PILOT_ROUNDS)
        return Pool(pool.target, proposal, self.standard)

    def _elsewhere(self, found: modes.Modes, usual: modes.Modes) -> bool:
        gaps = np.linalg.solve(usual.roots, (found.points - usual.points)[..., None])[..., 0]
        far = np.linalg.norm(gaps, axis=1) > np.sqrt(gaps.shape[1]) + _COVERED_SDS
        return bool((far & (found.log_masses > usual.log_masses - _NEGLIGIBLE_MODE)).any())
