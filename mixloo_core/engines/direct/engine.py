"""The direct engine's solution of one problem, and its place among the engines."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np

from mixloo_core.arrays import Array, Mask
from mixloo_core.engines.base import ChainRequest, Engine
from mixloo_core.engines.direct import constants, targets
from mixloo_core.engines.direct.base import LONG_ROWS, Fit
from mixloo_core.engines.direct.fit import DirectFit
from mixloo_core.engines.direct.marginal import MarginalFit, whole_integrator
from mixloo_core.engines.direct.program import ProgramFit, is_multilevel
from mixloo_core.engines.direct.sobol import MOST_DIMENSIONS
from mixloo_core.engines.draws import POOR_SHARE, Chain, Draws, WeightCheck, poor_weights
from mixloo_core.errors import SamplingError, counted
from mixloo_core.execution.progress import Report
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target

_FEW_UNKNOWNS, _ROWS_AN_UNKNOWN = 20, 8
"""Beyond this many unknowns, only a nearly normal posterior gives good weights: one with this many
rows for each."""
_UNKNOWNS_BESIDE_EFFECTS, _DEAREST_ROW = 40, 3000
"""With effects, the curvature takes the square of the unknowns in points. And at more terms than
this for each row of a point, NUTS is the quicker."""
_PROGRAM_ROWS = 5000
"""A Stan program gives all its rows at once, so those of all points must fit the memory."""
_LARGEST_ERROR = 0.02
"""A Markov chain, with its further steps, reaches about this on the hardest row."""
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
    """The posterior's proposal and every row's ratio, from which any target can be drawn."""

    def __init__(self, problem: Problem, seed: int, effort: int = 1) -> None:
        self.problem, self.effort = problem, effort
        with _as_sampling_error():
            self.fit = _fit(problem, seed)
            self.second_mode = self.fit.has_second_mode()

    @cached_property
    def check(self) -> WeightCheck:
        """Of the posterior's own weights."""
        with _as_sampling_error():
            return replace(
                self.fit.pool.first(min(64, self.fit.each)).check(), second_mode=self.second_mode
            )

    @cached_property
    def ratios(self) -> constants.Ratios:
        """Raises SamplingError if too many rows are hard."""
        with _as_sampling_error():
            return constants.ratios(self.fit, self.effort)

    @property
    def poor_rows(self) -> Mask:
        """The rows whose weights are poor even with a proposal of their own."""
        found = self.ratios
        return poor_weights(found.share, found.k, POOR_SHARE / 2) | ~np.isfinite(found.pointwise)

    @property
    def shortcoming(self) -> str | None:
        """Why a Markov chain would do better, if one would."""
        if self.check.problem:
            return self.check.problem
        if count := int((self.poor_rows | ~(self.ratios.error <= _LARGEST_ERROR)).sum()):
            return f"its weights are poor for {counted(count, 'row')}"
        return None

    def draws(self, target: Target, shape: tuple[int, int], seed: int) -> Draws:
        """The chains are only a layout: all draws are resampled from one pool."""
        started, rng = time.perf_counter(), np.random.default_rng(seed)
        with _as_sampling_error():
            fit, second_mode = self.fit, self.second_mode
            if target.kind in ("tempered", "without"):
                fit = _fit_of(self.problem, target, seed)
                second_mode = second_mode or fit.has_second_mode()
            weighted = (
                partial(targets.mixture_points, fit, self.ratios, target)
                if target.kind == "mixture"
                else fit.pool.first
            )
            draws = targets.resampled(fit, weighted, target, shape, rng)
        assert draws.weights
        weights = replace(draws.weights, second_mode=second_mode)
        return replace(draws, weights=weights, seconds=time.perf_counter() - started)


def _fit_of(problem: Problem, target: Target, seed: int) -> Fit:
    powers = np.full((problem.regression or problem).n, target.power)
    powers[problem.members(target.left_out)] = 0
    return _fit(problem, seed, powers)


def _fit(problem: Problem, seed: int, powers: Array | None = None) -> Fit:
    if not problem.regression:
        return ProgramFit(problem, seed, powers)
    return (MarginalFit if problem.regression.effects else DirectFit)(problem, seed, powers)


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
            most = np.clip(model.n / _ROWS_AN_UNKNOWN, _FEW_UNKNOWNS, _UNKNOWNS_BESIDE_EFFECTS)
            small = model.density.dimensions <= most and model.n <= _PROGRAM_ROWS
            return bool(small) and not is_multilevel(model)
        unknowns = model.regression.p + len(model.regression.sampled)
        if model.regression.effects:
            return (
                unknowns <= _UNKNOWNS_BESIDE_EFFECTS
                and _cost(model) <= _DEAREST_ROW * model.regression.n
            )
        return unknowns <= max(_FEW_UNKNOWNS, model.regression.n / _ROWS_AN_UNKNOWN)

    def seconds_per_draw(self, model: Problem) -> float:
        """The square stands for the hard rows, of which more coefficients make more."""
        if not model.regression:
            return 2e-4 + 1e-6 * model.n
        n, p = model.regression.n, model.regression.p
        if model.regression.effects:
            return 5e-5 + 1.1e-8 * _cost(model) ** 0.95
        each = (3e-8 if n > LONG_ROWS else 6.5e-8) * (1 + p / 50)
        return (1.6e-5 + 2.5e-7 * p**2 + n * each) * (1 + len(model.regression.sampled) / 4)

    def chain(self, problem: Problem, request: ChainRequest, report: Report) -> Chain:
        """For a refit. A chain cannot carry a check of its weights, so poor ones are refused."""
        target, rng = request.target, np.random.default_rng(request.seed + 1)
        with _as_sampling_error():
            fit = _fit_of(problem, target, request.seed)
            draws = targets.resampled(fit, fit.pool.first, target, (1, request.draws), rng)
            assert draws.weights and target.kind != "mixture"
            if why := replace(draws.weights, second_mode=fit.has_second_mode()).problem:
                raise SamplingError(f"The direct engine cannot refit: {why}. Use --engine stan.")
        return Chain({name: values[0] for name, values in draws.params.items()})
