"""Proposals for a model with effects, whose points hold only the other unknowns."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mixloo_core.arrays import Array, Index, Params, Rows, blocks, effective_draws, normalise
from mixloo_core.engines.direct import differences, modes
from mixloo_core.engines.direct.fit import DirectFit
from mixloo_core.engines.direct.pool import SETS, Pool, Weighted
from mixloo_core.engines.direct.proposal import Proposal
from mixloo_core.engines.effects.base import Integrated, Integrator
from mixloo_core.engines.effects.choice import TRIAL_POINTS, integrator, pieces_of
from mixloo_core.errors import SamplingError
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target

_TERMS = 30_000_000
"""What the first points may cost. Where that allows few, the data are many, and few serve."""
_FEWEST_EACH, _USUAL_EACH = 8, 32
_CLOSED_FORM_TOLERANCE, _QUADRATURE_TOLERANCE = 0.006, 0.01
"""The second is that of a Markov chain's rows, since a point then costs as much as a draw."""
_FEW_UNKNOWNS = 6  # half the pilot then holds forty points for each
_SEARCHED_ROWS = 5000
_COVERING = 25  # effective points for each unknown, which give its sd to a seventh or better
_SD_STARTS = (-3.0, 2.0)  # on the log scale, from the sds' mode


def whole_integrator(problem: Problem) -> Integrator | None:
    """What integrates all of the problem's effects out, if anything can."""
    assert problem.regression
    return integrator(problem.regression, problem.regression.effects, pieces_of(problem))


class MarginalFit(DirectFit):
    """A point costs many evaluations of each row, so there are fewer, and each is worked once."""

    own_cost = 1.0
    integrates = True

    def __init__(self, problem: Problem, seed: int, powers: Array | None = None) -> None:
        found = whole_integrator(problem)
        assert found
        self.integrator, self.kept = found, list[Integrated]()
        self._whole = powers is None
        closed_form = found.model.family.conjugate
        self.tolerance = _CLOSED_FORM_TOLERANCE if closed_form else _QUADRATURE_TOLERANCE
        super().__init__(problem, seed, powers)

    @property
    def cost(self) -> float:
        return self.integrator.cost

    @property
    def each(self) -> int:
        affordable = np.log2(_TERMS / (SETS * self.cost))
        return int(np.clip(2 ** np.floor(affordable), _FEWEST_EACH, _USUAL_EACH))

    def _posterior_pool(self) -> Pool:
        proposal = Proposal(self.mode.points[0], self.mode.roots[0])
        trial = self.rng.standard_normal((TRIAL_POINTS, self.density.dimensions))
        self.integrator.calibrate(self.density.params(proposal.placed(trial)))
        if not self.integrator.noise < 1:
            raise SamplingError("too many of its effects would have to be integrated together")
        size = (8 if self.density.dimensions <= _FEW_UNKNOWNS else 16) * self.each
        self.pilot = self.pilot[0][:size], self.pilot[1][:size]
        target = partial(self.log_posterior, powers=self.powers)
        proposal = proposal.matched(target, self.pilot, 2 if self.each > _FEWEST_EACH else 0)
        return Pool(target, proposal, self.standard, self._keeping if self._whole else None)

    def _keeping(self, points: Array) -> Array:
        """The first points also serve the predictions."""
        predict = not self.kept and self.problem.rowwise is not None
        self.kept.append(self.integrator.integrated(self.density.params(points), predict=predict))
        return self._with_prior(points, self.kept[-1].total)

    def _with_prior(self, points: Array, total: Array) -> Array:
        total = total + self.density.log_prior(points)
        return np.where(total < np.inf, total, -np.inf)

    def log_posterior(self, points: Array, powers: Array, steady: bool = False) -> Array:
        total = self.integrator.log_total(self.density.params(points), powers, steady=steady)
        return self._with_prior(points, total)

    def _log_lik_at(self, points: Array) -> Callable[[Rows], Array]:
        """Points that begin as the posterior's pool does are not worked again."""
        parts = [found.log_lik for found in self.kept]
        known = self.pool.first(sum(part.shape[1] for part in parts) // SETS).points[: len(points)]
        same = int(np.append((known == points[: len(known)]).all(axis=1), False).argmin())
        new = (
            [self.integrator.integrated(self.density.params(points[same:])).log_lik]
            if same < len(points)
            else []
        )

        def by_row(rows: Rows) -> Array:
            old = np.hstack([part[rows] for part in parts])[:, :same]
            return np.hstack([old, *(part[rows] for part in new)], dtype=np.float64)

        return by_row

    def pools_without(self, rows: Index) -> list[Pool]:
        """Where the posterior's points cover a row's fit, their moments spare the search for it."""
        each = sum(len(found.total) for found in self.kept) // SETS
        pool, standard = self.pool.first(each), self.standard.first(each)[0]
        log_weights = pool.log_weights - self.rows_at(pool)(rows)
        covered = effective_draws(normalise(log_weights)[0]) > _COVERING * standard.shape[1]
        pools = dict(zip(rows[~covered], super().pools_without(rows[~covered]), strict=True))
        for row, own in zip(rows[covered].tolist(), log_weights[covered], strict=True):
            target = partial(self._log_posterior_without, row)
            pools[row] = Pool(target, self.pool.proposal.moved(standard, own), self.standard)
        return [pools[row] for row in rows]

    def draws_at(
        self, pool: Weighted, size: int, target: Target, rng: np.random.Generator
    ) -> Params:
        """Draws at one point stay side by side, so that their errors allow for the repeats."""
        used, counts = np.unique(pool.resampled(size, rng), return_counts=True)
        order = rng.permutation(len(used))
        used, picks = used[order], np.arange(len(used)).repeat(counts[order])
        left_out = (
            self._components(pool, used[picks], target, rng) if target.kind == "mixture" else None
        )
        params = self.density.params(pool.points[used])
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

    def _climb(self, starts: Array, powers: Array, home: Array | None = None) -> modes.Modes:
        free = np.ones(self.density.dimensions - self.model.p)
        root = (
            self.mode.roots[0]
            if hasattr(self, "mode")
            else np.diag(np.append(self.model.coefficient_units, free) / 10)
        )
        target = partial(self.log_posterior, steady=True)
        return differences.climb(target, starts, powers, root, logs_from=self.model.p, home=home)

    def has_second_mode(self) -> bool:
        """Effects may explain the data, or leave them to the noise. The search starts at both.

        Modes that the family or the prior bring are looked for in the model without effects.
        """
        model, usual = self.model, self.mode
        concave = model.family.log_concave and model.prior.log_concave
        if not concave and DirectFit(replace(model, effects=()), 0, self.powers).has_second_mode():
            return True
        if model.n > _SEARCHED_ROWS:
            return False
        sds = [q.name for term in model.effects for q in term.parameters if q.one_sided]
        moved = np.append(np.zeros(model.p), [q.name in sds for q in model.sampled])
        starts = usual.points + np.outer(_SD_STARTS, moved)
        found = self._climb(starts, np.tile(self.powers, (len(starts), 1)), usual.points[0])
        return self._elsewhere(found, usual)
