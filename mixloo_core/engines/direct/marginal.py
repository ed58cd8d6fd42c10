"""Proposals for a model with effects, whose points hold only the other unknowns."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mixloo_core.arrays import Array, Index, Params, Rows, blocks, normalise
from mixloo_core.engines.direct.newton import ByDifferences, Modes, climb
from mixloo_core.engines.direct.pool import SETS, Pool, Weighted
from mixloo_core.engines.direct.regression import RegressionFit
from mixloo_core.engines.effects.base import Integrated, Integrator
from mixloo_core.engines.effects.choice import TRIAL_POINTS, integrator, pieces_of
from mixloo_core.errors import SamplingError
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target

_TERMS = 30_000_000
"""What the first points may cost. Where that allows few, the data are many, and few serve."""


def whole_integrator(problem: Problem) -> Integrator | None:
    """What integrates all of the problem's effects out, if anything can."""
    assert problem.regression
    return integrator(problem.regression, problem.regression.effects, pieces_of(problem))


class MarginalFit(RegressionFit):
    """A point costs many evaluations of each row, so there are fewer, and each is worked once."""

    tolerance = 0.008
    integrates = True

    def __init__(self, problem: Problem, seed: int, powers: Array | None = None) -> None:
        super().__init__(problem, seed, powers)
        found = whole_integrator(problem)
        assert found
        self.integrator, self.cost, self.kept = found, found.cost, list[Integrated]()
        self.surface = ByDifferences(partial(self.log_posterior, steady=True), self.model.p)

    @property
    def each(self) -> int:
        return int(np.clip(2 ** np.floor(np.log2(_TERMS / (SETS * self.cost))), 8, 32))

    @property
    def _pilot_size(self) -> int:
        return 4 * super()._pilot_size

    def search(self) -> Modes:
        """Effects may explain the data, or leave them to the noise. The search starts at both.

        Modes that the family or the prior bring are looked for in the model without effects.
        """
        model, first = self.model, self._first_mode()
        sds = [q.name for term in model.effects for q in term.parameters if q.one_sided]
        is_sd = np.append(np.zeros(model.p), [q.name in sds for q in model.sampled])
        starts = first.points + np.outer([-3, 2], is_sd)
        if not (model.family.log_concave and model.prior.log_concave):
            plain = RegressionFit(replace(model, effects=()), 0, self.powers).modes.points
            rest = first.points[:, plain.shape[1] :].repeat(len(plain), axis=0)
            starts = np.vstack([starts, np.hstack([plain, rest])])
        return first + climb(self.surface, starts, self.powers, first.roots, home=first)

    @cached_property
    def pool(self) -> Pool:
        proposal = self._at_modes()
        trial = self.rng.standard_normal((TRIAL_POINTS, self.unknowns)) @ proposal.roots[0].T
        self.integrator.calibrate(self.params(proposal.centres[0] + trial))
        self.cost = self.integrator.cost
        if not self.integrator.noise < 1:
            raise SamplingError("too many of its effects would have to be integrated together")
        target = partial(self.log_posterior, powers=self.powers)
        if self.cost * self._pilot_size < _TERMS:
            proposal = proposal.matched(target, self._pilot)
        return Pool(self._keeping if (self.powers == 1).all() else target, proposal, self.standard)

    def _keeping(self, points: Array) -> Array:
        """The first points also serve the predictions."""
        predict = not self.kept and self.problem.rowwise is not None
        self.kept.append(self.integrator.integrated(self.params(points), predict=predict))
        return self._with_prior(points, self.kept[-1].total)

    def _with_prior(self, points: Array, total: Array) -> Array:
        total = total + self.density.log_prior(points)
        return np.where(total < np.inf, total, -np.inf)

    def log_posterior(self, points: Array, powers: Array, steady: bool = False) -> Array:
        total = self.integrator.log_total(self.params(points), powers, steady=steady)
        return self._with_prior(points, total)

    def log_lik_at(self, points: Array) -> Callable[[Rows], Array]:
        """Points that begin as the posterior's pool does are not worked again."""
        if not (parts := [found.log_lik for found in self.kept]):
            return self.integrator.integrated(self.params(points)).log_lik.__getitem__
        known = self.pool.first(sum(part.shape[1] for part in parts) // SETS).points[: len(points)]
        same = int(np.append((known == points[: len(known)]).all(axis=1), False).argmin())
        new = (
            [self.integrator.integrated(self.params(points[same:])).log_lik]
            if same < len(points)
            else []
        )

        def by_row(rows: Rows) -> Array:
            old = np.hstack([part[rows] for part in parts])[:, :same]
            return np.hstack([old, *(part[rows] for part in new)], dtype=np.float64)

        return by_row

    def pools_without(self, rows: Index) -> list[Pool]:
        self.integrator.beware(rows)
        return super().pools_without(rows)

    def draws_at(
        self, pool: Weighted, picks: Index, target: Target, rng: np.random.Generator
    ) -> Params:
        """Draws at one point have effects of their own."""
        new = np.diff(picks, prepend=-1) != 0
        used, picks = picks[new], new.cumsum() - 1
        left_out = (
            self._components(pool, used[picks], target, rng) if target.kind == "mixture" else None
        )
        params = self.params(pool.points[used])
        effects = self.integrator.draw(params, picks, self.powers, left_out, rng)
        return {name: values[picks] for name, values in params.items()} | effects

    def _components(
        self, pool: Weighted, picks: Index, target: Target, rng: np.random.Generator
    ) -> Index:
        """The row that each draw of a mixture leaves out, chosen a block of rows at a time."""
        (rows, log_alpha), by_row = target.components(self.problem.n), self.rows_at(pool)
        chosen, log_sum = np.zeros(len(picks), np.intp), np.full(len(pool.points), -np.inf)
        for part in blocks(len(rows), len(pool.points)):
            weights, own = normalise((log_alpha[part, None] - by_row(rows[part])).T)
            log_sum = np.logaddexp(log_sum, own)
            taken = np.flatnonzero(rng.random(len(picks)) < np.exp(own - log_sum)[picks])
            passed = weights[picks[taken]].cumsum(axis=1)[:, :-1] < rng.random((len(taken), 1))
            chosen[taken] = rows[part][passed.sum(axis=1)]
        return chosen
