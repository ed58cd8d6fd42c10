"""A fit to the rows up to some time, as weighted points that later rows reweight."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mixloo_core.analysis.future.tally import in_sets
from mixloo_core.arrays import Array, Index, Params, digest
from mixloo_core.best.evidence import unhealthy
from mixloo_core.checks.predictions import particle_inputs
from mixloo_core.engines import AUTO
from mixloo_core.engines.direct.engine import Direct, DirectSolution
from mixloo_core.engines.direct.marginal import whole_integrator
from mixloo_core.engines.direct.pool import SETS, Weighted
from mixloo_core.engines.draws import Draws
from mixloo_core.engines.effects.base import Integrator, at
from mixloo_core.engines.effects.choice import TRIAL_POINTS
from mixloo_core.errors import SamplingError
from mixloo_core.execution.progress import Progress, ProgressTracker
from mixloo_core.model.future import Future
from mixloo_core.model.regression import Model
from mixloo_core.model.regression_density import RegressionDensity
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler

_FORECAST_DRAWS = 400
_DEAREST_WALK = 3e8
"""Terms of the likelihood, which take up to 15 seconds. Draws of the effects are then quicker."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """Its points hold all the unknowns."""

    params: Params
    log_weights: Array
    """For the direct engine, their mean is Z, up to a factor that all of one model's fits share."""
    source: str
    sound: bool

    def onward(self, future: Future, start: int) -> Iterator[tuple[Index, Array, Array]]:
        """Blocks of later rows: the log weights just before each, and its log-likelihood."""
        for rows, earlier, own in future.onward(self.params, start):
            yield rows, self.log_weights + earlier, own

    def inputs(self, future: Future, rows: Index, weights: Array) -> tuple[Array, Array, Params]:
        """The weights, the linear predictors and the parameters that forecast these rows."""
        return weights, *particle_inputs(future.stepwise, self.params, rows)


@dataclass(frozen=True, eq=False)
class MarginalAnchor(Anchor):
    """The effects are integrated out, so a row's term is a difference of two integrals."""

    way: Integrator
    of_prior: Array
    """The log weights without any row."""

    def onward(self, future: Future, start: int) -> Iterator[tuple[Index, Array, Array]]:
        def total(way: Integrator, powers: Array) -> Array:
            return np.nan_to_num(way.log_total(self.params, powers), nan=-1e100, neginf=-1e100)

        powers = future.powers(start)
        whole = total(self.way, powers)
        grouped = _has_groups(self.way)
        for count in np.unique(future.known[future.known >= start]):
            rows, own = np.flatnonzero(future.known == count), []
            for row in rows.tolist():
                near = self.way.around(row) if grouped else self.way
                without = whole if near is self.way else total(near, powers)
                own.append(total(near, future.powers(count, row)) - without)
            yield rows, np.tile(self.of_prior + whole, (len(rows), 1)), np.array(own)
            powers = future.powers(count + len(rows))
            whole = whole + own[0] if len(rows) == 1 else total(self.way, powers)

    def inputs(self, future: Future, rows: Index, weights: Array) -> tuple[Array, Array, Params]:
        rng, powers = np.random.default_rng(rows[0]), future.powers(future.known[rows[0]])
        picks = Weighted(weights[0], np.log(weights[0])).resampled(_FORECAST_DRAWS, rng)
        used, picks = np.unique(np.sort(picks), return_inverse=True)
        params, way = (
            at(self.params, used),
            self.way.around(rows[0]) if len(rows) == 1 else self.way,
        )
        params = at(params, picks) | way.draw(params, picks, powers, None, rng)
        even = np.full((len(rows), len(picks)), 1 / len(picks))
        return even, *particle_inputs(future.stepwise, params, rows)


def _has_groups(way: Integrator) -> bool:
    return any(len(term.levels) > 1 for term in way.effects)


def _is_dear(future: Future, points: int) -> bool:
    """A smooth links all rows, so integrating it anew for each takes the square of their number."""
    way = whole_integrator(future.model) if future.model.effects else None
    return bool(way and not _has_groups(way) and way.cost * points * future.n > _DEAREST_WALK)


def sampler_of(past: Model, like: Sampler) -> Sampler:
    """With seeds of its own."""
    settings = like.settings.for_another_model(best_only=True)
    seed = int(digest(int(settings.seed), past.design.rows)[:13], 16)
    settings = replace(settings, seed=seed, precision=None, time_limit=None)

    def relay(_: Progress) -> None:
        like.tracker.stage(f"Fitting the first {past.n:,} rows", 0)

    return Sampler(past, settings, like.workers, ProgressTracker(relay, 1))


def posterior_draws(past: Model, like: Sampler) -> tuple[Draws, bool]:
    """And whether they are sound. No row is left out, so the direct engine need not judge any."""
    sampler, target = sampler_of(past, like), Target.posterior()
    if sampler.engine.name == Direct.name:
        with suppress(SamplingError):
            shape, seed = (like.settings.chains, like.settings.draws), sampler.settings.seed
            draws = DirectSolution(past, seed).draws(target, shape, seed + 1)
            if draws.weights and not draws.weights.problem:
                return draws, True
    draws = sampler.draws(target)
    return draws, not unhealthy(sampler.convergence(draws), draws)


def direct_anchor(future: Future, past: Model, like: Sampler, effort: int) -> Anchor | None:
    """None unless the direct engine may be used, and its weights are even."""
    if like.settings.engine not in (AUTO, Direct.name) or not Direct().serves(future.model):
        return None
    with suppress(SamplingError, FloatingPointError, np.linalg.LinAlgError):
        solution = DirectSolution(past, sampler_of(past, like).settings.seed)
        if _is_dear(future, SETS * solution.fit.each) or solution.check.problem:
            return None
        fit, model = solution.fit, future.model
        pool = fit.pool.first(effort * fit.each)
        params = fit.params(pool.points)
        if not model.effects:
            return Anchor(params, pool.log_weights, Direct.name, True)
        way = whole_integrator(model)
        assert way
        way.calibrate(at(params, pool.resampled(TRIAL_POINTS, np.random.default_rng(0))))
        prior = RegressionDensity(past, with_effects=False).log_prior(pool.points)
        prior -= fit.pool.proposal.log_density(pool.points)
        prior[~np.isfinite(pool.log_weights)] = -np.inf
        return MarginalAnchor(params, pool.log_weights, Direct.name, True, way, prior)
    return None


def sampled_anchor(past: Model, like: Sampler) -> Anchor:
    """From any engine's draws."""
    draws, sound = posterior_draws(past, like)
    params = in_sets(draws)
    return Anchor(params, np.zeros(len(params["beta"])), "forward", sound)
