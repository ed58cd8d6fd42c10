"""The direct engine's solution of one problem, and its place among the engines."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np

from mixloo_core.arrays import Array, Mask, log_sum_exp, normalise
from mixloo_core.engines.base import ChainRequest, Engine
from mixloo_core.engines.direct import ratios, targets
from mixloo_core.engines.direct.fit import Fit, first_points
from mixloo_core.engines.direct.marginal import MarginalFit, whole_integrator
from mixloo_core.engines.direct.pool import Weighted
from mixloo_core.engines.direct.program import ProgramFit, is_multilevel
from mixloo_core.engines.direct.regression import RegressionFit
from mixloo_core.engines.direct.sobol import MOST_DIMENSIONS
from mixloo_core.engines.draws import (
    Chain,
    Draws,
    SeveralModes,
    WeightCheck,
    poor_weights,
)
from mixloo_core.engines.effects.choice import DEAREST_ROW
from mixloo_core.errors import SamplingError, counted
from mixloo_core.execution.progress import Report
from mixloo_core.model.priors.normal import Normal
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target

_FEW_UNKNOWNS, _ROWS_AN_UNKNOWN = 20, 8
"""Beyond this many unknowns, only a nearly normal posterior gives good weights: one with this many
rows for each. A curvature by differences takes their square in points, which limits them to twice
the few."""
_PROGRAM_ROWS = 5000
"""A Stan program gives all its rows at once, so those of all points must fit the memory."""
_LARGEST_ERROR = 0.02
"""A Markov chain, with its further steps, reaches about this on the hardest row."""
_DEAREST_LATTICE = 500
"""Terms for each row at one point. A few hard rows then cost more than a Markov chain does."""
_COSTS: WeakKeyDictionary[Problem, float] = WeakKeyDictionary()


@contextmanager
def _as_sampling_error() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise SamplingError(
            f"The direct engine could not fit a proposal ({error}). Use --engine stan."
        ) from None


class DirectSolution:
    """The posterior's proposal and every row's ratio, from which any target can be drawn.

    Each part is worked out when it is first asked for, and may then raise SamplingError.
    """

    def __init__(self, problem: Problem, seed: int, effort: int = 1) -> None:
        self.problem, self.effort, self.fit = problem, effort, _fit(problem, seed)

    @cached_property
    @_as_sampling_error()
    def modes(self) -> SeveralModes | None:
        """Those that deep valleys part. None if there is only one."""
        fit, rng = self.fit, np.random.default_rng(0)
        if not (basins := fit.basins()).any():
            return None
        pool = fit.pool.first(fit.each)
        parts = fit.pool.proposal.by_mode(pool.points, pool.log_weights)
        parts = np.array([np.logaddexp.reduce(parts[basins == b]) for b in np.unique(basins)])
        shares = normalise(log_sum_exp(parts))[0]
        pools = (Weighted(pool.points, parts[mode]) for mode in np.argsort(-shares))
        draws = [fit.draws_at(p, p.resampled(200, rng), Target.posterior(), rng) for p in pools]
        means = {name: np.array([own[name].mean(axis=0) for own in draws]) for name in draws[0]}
        return SeveralModes(-np.sort(-shares), means)

    @cached_property
    @_as_sampling_error()
    def check(self) -> WeightCheck:
        """Of the posterior's own weights."""
        pool = self.fit.pool
        return pool.first(min(64, self.fit.each)).check()

    @cached_property
    @_as_sampling_error()
    def ratios(self) -> ratios.Ratios:
        """Raises SamplingError if too many rows are hard."""
        return ratios.solve(self.fit, self.effort)

    @property
    def poor_rows(self) -> Mask:
        """The rows whose weights are poor even with a proposal of their own."""
        found = self.ratios
        return poor_weights(found.share, found.k) | ~np.isfinite(found.pointwise)

    @property
    def shortcoming(self) -> str | None:
        """Why a Markov chain would do better, if one would.

        With several modes, a chain has every row flagged, so any row that is served here is a gain.
        """
        if self.modes:
            return self.check.problem
        if self._is_dear():
            return "integrating the effects out at every point would take longer"
        count = (
            0
            if self.check.problem
            else (self.poor_rows | ~(self.ratios.error <= _LARGEST_ERROR)).sum()
        )
        return (
            f"its weights are poor for {counted(int(count), 'row')}"
            if count
            else self.check.problem
        )

    @_as_sampling_error()
    def _is_dear(self) -> bool:
        """A lattice's size is known only once the pool has calibrated it."""
        model = self.problem.regression
        lattice = model and model.effects and not model.family.conjugate and self.fit.pool
        return bool(lattice) and self.fit.cost > _DEAREST_LATTICE * len(self.fit.powers)

    @_as_sampling_error()
    def draws(self, target: Target, shape: tuple[int, int], seed: int) -> Draws:
        """The chains are only a layout: all draws are resampled from one pool."""
        own = target.kind in ("tempered", "without")
        fit = _fit_of(self.problem, target, seed) if own else self.fit
        weighted = (
            partial(targets.mixture_points, fit, self.ratios, target)
            if target.kind == "mixture"
            else fit.pool.first
        )
        return targets.resampled(fit, weighted, target, shape, np.random.default_rng(seed))


def modes_of_simpler_model(problem: Problem) -> SeveralModes | None:
    """For a heavy-tailed regression that is beyond this engine: without effects and shrinkage.

    With many coefficients and few rows, the joint mode is no guide to where the mass lies.
    """
    model = problem.regression
    if not model or model.family.log_concave:
        return None
    prior = Normal.resolved(model.family.unit, [], {}) if model.shrinkage_scales else model.prior
    simpler = replace(model, effects=(), prior=prior)
    found = DirectSolution(simpler, 0).modes if Direct().serves(simpler) else None
    return found and replace(found, params={})


def _fit_of(problem: Problem, target: Target, seed: int) -> Fit:
    powers = np.full((problem.regression or problem).n, target.power)
    powers[problem.members(target.left_out)] = 0
    return _fit(problem, seed, powers)


def _fit(problem: Problem, seed: int, powers: Array | None = None) -> Fit:
    if not problem.regression:
        return ProgramFit(problem, seed, powers)
    return (MarginalFit if problem.regression.effects else RegressionFit)(problem, seed, powers)


def _cost(problem: Problem) -> float:
    """Of integrating the effects out at one point. Choosing an engine asks for it many times."""
    if problem not in _COSTS:
        found = whole_integrator(problem)
        _COSTS[problem] = found.cost if found else np.inf
    return _COSTS[problem]


class Direct(Engine):
    """A sampler holds one `DirectSolution` for all its targets, and calls `chain` for refits."""

    name = "direct"
    title = "Direct"
    independent = True

    def obstacle(self, model: Problem) -> str | None:
        if not (regression := model.regression):
            if not model.density:
                return "It needs the model's density at any point, which this one does not give."
            too_many = model.density.dimensions > MOST_DIMENSIONS
            return f"It serves up to {MOST_DIMENSIONS} unknowns." if too_many else None
        if regression.shrinkage_scales:
            return "Scales that shrink the coefficients make a funnel, which no proposal fits."
        if regression.p + len(regression.sampled) > MOST_DIMENSIONS:
            return f"It serves up to {MOST_DIMENSIONS} unknowns."
        if regression.effects and _cost(model) == np.inf:
            return "Too many of these effects share rows to be integrated out together."
        return None

    def suits(self, model: Problem) -> bool:
        """Whether it is worth trying. Its weights then decide."""
        if not model.regression:
            assert model.density
            most = np.clip(model.n / _ROWS_AN_UNKNOWN, _FEW_UNKNOWNS, 2 * _FEW_UNKNOWNS)
            small = model.density.dimensions <= most and model.n <= _PROGRAM_ROWS
            return bool(small) and not is_multilevel(model)
        unknowns = model.regression.p + len(model.regression.sampled)
        if model.regression.effects:
            return (
                unknowns <= 2 * _FEW_UNKNOWNS and _cost(model) <= DEAREST_ROW * model.regression.n
            )
        return unknowns <= max(_FEW_UNKNOWNS, model.regression.n / _ROWS_AN_UNKNOWN)

    def serves(self, model: Problem) -> bool:
        """Whether it can run, and is worth trying."""
        return not self.obstacle(model) and self.suits(model)

    def seconds_per_draw(self, model: Problem) -> float:
        """The square stands for the hard rows, of which more coefficients make more."""
        if not model.regression:
            return 2e-4 + 1e-6 * model.n
        n, p = model.regression.n, model.regression.p
        if model.regression.effects:
            return 5e-5 + 7e-9 * _cost(model)
        each = 2.5e-10 * first_points(n) * (1 + p / 50)
        return (1.6e-5 + 2.5e-7 * p**2 + n * each) * (1 + len(model.regression.sampled) / 4)

    def chain(self, problem: Problem, request: ChainRequest, report: Report) -> Chain:
        """For a refit. A chain cannot carry a check of its weights, so poor ones are refused."""
        target, rng = request.target, np.random.default_rng(request.seed + 1)
        with _as_sampling_error():
            fit = _fit_of(problem, target, request.seed)
            draws = targets.resampled(fit, fit.pool.first, target, (1, request.draws), rng)
            assert draws.weights and target.kind != "mixture"
            if why := draws.weights.problem:
                raise SamplingError(f"The direct engine cannot refit: {why}. Use --engine stan.")
        return Chain({name: values[0] for name, values in draws.params.items()})
