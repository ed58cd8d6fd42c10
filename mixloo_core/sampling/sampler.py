"""Sampling for one analysis: each target once, its chains spread over the workers."""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from mixloo_core.arrays import Array, digest
from mixloo_core.engines import AUTO, ENGINES, choose_engine
from mixloo_core.engines.base import ChainRequest, Engine
from mixloo_core.engines.direct.engine import Direct, DirectSolution, modes_of_simpler_model
from mixloo_core.engines.draws import Draws, SeveralModes
from mixloo_core.engines.effects.base import Integrator, at
from mixloo_core.engines.effects.choice import ways_to_integrate
from mixloo_core.engines.gibbs.collapse import collapse
from mixloo_core.engines.gibbs.engine import Gibbs
from mixloo_core.engines.gibbs.latents import Collapsed, collapsible
from mixloo_core.engines.transport.engine import Transport
from mixloo_core.errors import InputError, SamplingError, counted
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.exact import conjugate_log_lik
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.refit import HeldOut
from mixloo_core.execution.progress import Listener, ProgressTracker, Report
from mixloo_core.execution.workers import run_tasks, worker_count
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target
from mixloo_core.sampling.convergence import (
    Convergence,
    convergence,
    mixes_poorly,
    replaces,
    struggled,
)
from mixloo_core.sampling.settings import Settings
from mixloo_core.threads import threads

T = TypeVar("T")
MOST_STORED_VALUES = 1_000_000_000
_KEPT_REFIT = 2_000_000
_WARM_DRAWS = 1000


class Sampler:
    """Hands out the draws that methods ask for, sampling only those it does not yet have."""

    def __init__(
        self, model: Problem, settings: Settings, workers: int | None, tracker: ProgressTracker
    ) -> None:
        self.model, self.settings, self.tracker = model, settings, tracker
        self.engine = choose_engine(model, settings.engine)
        self.workers = worker_count(workers) if model.portable else 1
        self.samples: dict[Target, Draws] = {}
        self.spare: dict[Target, Draws] = {}
        """An earlier run's draws, which are taken over if they are asked for."""
        self.earlier: Estimate | None = None
        """An earlier run's best estimate, to go on from."""
        self.refits: list[Draws] = []
        """Those of the forgotten refits that are small enough to keep for predictions."""
        self.notes: list[str] = []
        self.effort = 1
        """How many times its usual work the direct engine may do."""
        self.borrowed: dict[str, float] = {}
        """The seconds that `once` has saved since this was last cleared."""
        self._met_a_funnel = False
        self._results: dict[str, tuple[Any, float]] = {}
        self._log_liks: dict[Target, LogLik] = {}
        self._integrated: dict[Target, LogLik] = {}
        self._convergence: dict[Target, Convergence] = {}
        if settings.chains * settings.draws * model.width > MOST_STORED_VALUES:
            raise InputError(
                f"{settings.chains * settings.draws:,} draws of {model.width:,} values are over "
                f"the limit of {MOST_STORED_VALUES:,} values. Take fewer draws."
            )

    def draws(self, target: Target, like: Draws | None = None) -> Draws:
        """The target's draws; with `like`, from the engine that made those."""
        if target not in self.samples:
            self.samples[target] = self.spare.get(target) or replace(
                self._new_draws(target, like), modes=self.modes
            )
        return self.samples[target]

    @cached_property
    def _solution(self) -> DirectSolution:
        self.tracker.stage("Fitting proposals to the posterior", 0)
        return DirectSolution(self.model, self._request(Target.posterior(), -1).seed, self.effort)

    @cached_property
    def modes(self) -> SeveralModes | None:
        """The posterior's, if it has several. They are looked for whichever engine samples."""
        if self.model.conjugate:
            return None
        with suppress(SamplingError):
            if self.engine.name == Direct.name or Direct().serves(self.model):
                return self._solution.modes
            return modes_of_simpler_model(self.model)
        return None

    @cached_property
    def direct(self) -> DirectSolution | None:
        """The direct engine's solution, unless another engine is chosen or has to take over."""
        if self.engine.name != Direct.name:
            return None
        if self.settings.engine != AUTO:
            return self._solution
        try:
            if not (why := self._solution.shortcoming):
                return self._solution
        except SamplingError as error:
            why = str(error).partition(". Use")[0]
        self.engine = choose_engine(self.model, direct=False)
        self.notes.append(f"The direct engine handed over to a Markov chain: {why}.")
        return None

    def _new_draws(self, target: Target, like: Draws | None) -> Draws:
        if target.kind == "mixture" and self._starts_warm:
            like = like or self.draws(Target.posterior())
        if like and like.engine != Direct.name:
            return self._by_chains(target, like)
        self._check(target)
        self._prepare(self.engine)  # before the clock starts: compiling is no part of a method
        started, draws = time.perf_counter(), None
        may_hand_over = self.settings.engine == AUTO and not self.modes
        if self.direct:
            self.tracker.stage(f"Sampling the {target}", self.settings.chains)
            shape = self.settings.chains, self.settings.draws
            with suppress(SamplingError) if may_hand_over else nullcontext():
                draws = self.direct.draws(target, shape, self._request(target, 0).seed)
        if not draws or (may_hand_over and draws.weights and draws.weights.problem):
            draws = self._by_chains(target)
        return replace(draws, seconds=time.perf_counter() - started)

    @property
    def _starts_warm(self) -> bool:
        """A program's mixture is far dearer than its posterior, so it goes on from that."""
        chosen = self.settings.engine != AUTO or self.settings.warmup
        return bool(not chosen and not self.model.regression and self.model.density)

    def _prepare(self, engine: Engine) -> None:
        if words := engine.preparation(self.model):
            self.tracker.stage(words, 0)
            engine.prepare(self.model)

    def _check(self, target: Target) -> None:
        target.check(self.model.n)
        self.model.check_without(target.left_out)

    def _sample(
        self, engine: Engine, target: Target, remark: str = "", near: Draws | None = None
    ) -> Draws:
        started = time.perf_counter()
        name = str(target)
        if len(target.left_out) == 1:
            name = (
                f"posterior without row {self.model.design.rows[target.left_out[0] % self.model.n]}"
            )
        (chains,) = self._map(
            engine, engine.chain, [target], f"Sampling the {name}{remark}", near=near
        )
        return Draws.stack(target, engine.name, chains, time.perf_counter() - started)

    def _by_chains(self, target: Target, like: Draws | None = None) -> Draws:
        """Each target is judged alone, so its draws do not depend on what else is sampled."""
        name = like.engine if like else self.settings.engine
        engine = choose_engine(self.model, name, direct=False)
        if self.settings.engine != AUTO or (like and engine.name == Gibbs.name):
            return self._sample(engine, target, near=like)
        if not (engine.fallback and self.model.regression):
            return self._or_transported(self._sample(engine, target, near=like))
        with suppress(SamplingError):
            draws = self._sample(engine, target)
            assert self.model.regression
            if not (draws.divergences or mixes_poorly(self.model.regression, draws)):
                return draws
            del draws
        remark = f" again, by NUTS: {engine.title} mixed poorly"
        return self._sample(ENGINES[engine.fallback], target, remark)

    def _or_transported(self, draws: Draws, suspect: bool = False) -> Draws:
        """These draws, unless they are poor and those that the transport engine makes from them are
        better. Its own may be, where it began at another target's and so missed a scale.

        Where the paper's mixture is slow to pass between its components, it is so for both.
        """
        engine = ENGINES[Transport.name]
        if (
            (draws.target == Target.mixture() and not draws.divergences)
            or engine.obstacle(self.model)
            or not (suspect or struggled(self.model, draws))
        ):
            return draws
        with suppress(SamplingError):
            new = self._sample(engine, draws.target, " again: it mixed poorly", draws)
            if replaces(self.model, new, draws):
                self._met_a_funnel |= bool(draws.divergences)
                return new
        return draws

    def started_over(self) -> bool:
        """Whether the posterior has new draws, because another target showed NUTS a funnel.

        NUTS can miss the same neck in the posterior, and by luck not diverge there. All that
        rested on its draws is then dropped.
        """
        old = self.draws(Target.posterior())
        if not self._met_a_funnel or old.engine == Transport.name or not self.model.density:
            return False
        from mixloo_core.engines.transport.structure import Structure

        density = self.model.density
        has_scales = Structure.of(
            density.value_and_gradient, density.points(old.flat())
        ).scales.size
        if not has_scales or (new := self._or_transported(old, suspect=True)) is old:
            return False
        self.samples, self.refits = {old.target: replace(new, modes=old.modes)}, []
        self._results, self._log_liks, self._integrated, self._convergence = {}, {}, {}, {}
        return True

    def forget(self, target: Target) -> None:
        """Free the memory of draws that have served their purpose."""
        draws = self.samples.pop(target, None)
        if draws and draws.beta.size <= _KEPT_REFIT:
            self.refits.append(replace(draws, collapsed=None))
        self._log_liks.pop(target, None)
        self._integrated.pop(target, None)

    def convergence(self, draws: Draws) -> Convergence:
        """The health of one of its samples."""
        if draws.target not in self._convergence:
            self._convergence[draws.target] = convergence(self.model, draws)
        return self._convergence[draws.target]

    def once(self, name: str, compute: Callable[[], T]) -> T:
        """A result that several methods share. Each is charged for it, though only one waits."""
        if name not in self._results:
            started = time.perf_counter()
            self._results[name] = compute(), time.perf_counter() - started
            self.borrowed[name] = 0.0
        self.borrowed.setdefault(name, self._results[name][1])
        return self._results[name][0]

    def log_lik(self, target: Target) -> LogLik:
        """The pointwise log-likelihood at the target's draws."""
        if target not in self._log_liks:
            self._log_liks[target] = LogLik.from_draws(self.model, self.draws(target))
        return self._log_liks[target]

    @cached_property
    def integrators(self) -> list[Integrator]:
        """The ways to integrate effects out of a sample, the most useful first."""
        if not (self.model.regression and self.model.regression.effects):
            return []
        return ways_to_integrate(self.model, self.draws(Target.posterior()).flat())

    def collapsed(self, target: Target) -> LogLik | None:
        """The same with the effects or the coefficients integrated out, where they can be."""
        draws = self.draws(target)
        if (model := self.model.rowwise) and model.conjugate:
            return conjugate_log_lik(model, draws)
        if self.integrators:
            if target not in self._integrated:
                self.tracker.stage(f"Integrating the effects out of the {target}", 0)
                values = self.integrators[0].integrated(draws.flat()).log_lik
                self._integrated[target] = LogLik(
                    target, *draws.shape, len(values), lambda rows: values[rows].astype(np.float64)
                )
            return self._integrated[target]
        if not (model := collapsible(self.model)):
            return None
        if not draws.collapsed:
            tasks = [
                partial(
                    collapse,
                    model.lean(),
                    target,
                    {name: values[chain] for name, values in draws.params.items()},
                    self._request(target, -1 - chain).seed,
                )
                for chain in range(draws.shape[0])
            ]
            report = self.tracker.stage(f"Integrating the draws of the {target}", len(tasks) / 5)
            found = Collapsed.stack(run_tasks(tasks, self.workers, report))
            draws = self.samples[target] = replace(draws, collapsed=found)
        return LogLik.collapsed(draws)

    def refit(
        self,
        positions: Sequence[int],
        shape: tuple[int, int] | None = None,
        verb: str = "Refitting",
    ) -> list[HeldOut]:
        """Refit without each row. Only that row's log-likelihood comes back from the workers.

        `shape` gives chains and draws, in place of those of the settings.
        """
        targets = [Target.without([position]) for position in positions]
        stage = f"{verb} {counted(len(targets), 'row')}"
        engine = ENGINES[(posterior := self.draws(Target.posterior())).engine]
        try:
            fits = self._map(engine, partial(_held_out, engine), targets, stage, shape, posterior)
        except SamplingError:
            if engine.name != Direct.name or self.settings.engine != AUTO:
                raise
            engine = choose_engine(self.model, direct=False)
            fits = self._map(engine, partial(_held_out, engine), targets, stage, shape)
        return [
            HeldOut(
                target, np.stack([c.log_lik for c in chains]), sum(c.divergences for c in chains)
            )
            for target, chains in zip(targets, fits, strict=True)
        ]

    def _map(
        self,
        engine: Engine,
        work: Callable[[Problem, ChainRequest, Report], T],
        targets: list[Target],
        stage: str,
        shape: tuple[int, int] | None = None,
        near: Draws | None = None,
    ) -> list[list[T]]:
        for target in targets:
            self._check(target)
        self.tracker.stage(f"Preparing the {engine.name} engine", 0)
        engine.prepare(self.model)
        chains, length = shape or (self.settings.chains, self.settings.draws)
        model = self.model if engine.independent else self.model.lean()
        starts = [self._warm_start(near, chain) for chain in range(chains)]
        tasks = [
            partial(work, model, replace(self._request(target, chain), draws=length, near=start))
            for target in targets
            for chain, start in enumerate(starts)
        ]
        workers = 1 if engine.independent else self.workers
        results = run_tasks(tasks, workers, self.tracker.stage(stage, len(tasks)))
        return [results[start : start + chains] for start in range(0, len(tasks), chains)]

    def _warm_start(self, draws: Draws | None, chain: int) -> Array | None:
        """Each chain goes on where its namesake ended, so chains that disagreed still can."""
        if not (draws and draws.kept and not self.model.regression and self.model.density):
            return None
        end = (chain % draws.shape[0] + 1) * draws.shape[1]
        places = (end - 1 - np.arange(0, draws.size, -(-draws.size // _WARM_DRAWS)))[::-1]
        with suppress(SamplingError):
            return self.model.density.points(at(draws.flat(), places))
        return None

    def _request(self, target: Target, chain: int) -> ChainRequest:
        """A chain's seed depends on its target and number, never on the order of the work."""
        s = self.settings
        stream = digest(int(s.seed), target.kind, target.power, target.left_out, str(target), chain)
        return ChainRequest(target, s.draws, int(stream[:32], 16), s.warmup, s.adapt_delta)


def _held_out(engine: Engine, model: Problem, request: ChainRequest, report: Report) -> HeldOut:
    chain = engine.chain(model, request, report)
    log_lik = model.log_lik(chain.params, np.array(request.target.left_out))[:, 0]
    return HeldOut(request.target, log_lik, chain.divergences)


def sample(
    model: Problem,
    target: Target,
    settings: Settings | None = None,
    *,
    workers: int | None = None,
    progress: Listener | None = None,
) -> Draws:
    """Draw from one distribution over a model's parameters.

    Parameters
    ----------
    model
        From `build_model`, `by_group`, `by_fold`, `build_stan_model`, `build_pymc_model` or
        `build_density_model`.
    target
        The posterior, a mixture, a tempered posterior, or the posterior without some rows.
    settings
        The engine, the chains, the draws and the seed. By default, `Settings()`.
    workers
        Processes to use; by default one for each core. The numbers do not depend on it.
    progress
        A function that is called with a `Progress` as the work goes on.

    Returns
    -------
    Draws
        Each parameter has the shape (chains, draws, length).

    Raises
    ------
    InputError
        The target or the engine does not suit the model.
    SamplingError
        A sampler or a worker process failed.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> ml.sample(model, ml.Target.mixture(), ml.Settings(draws=100)).beta.shape
    (4, 100, 3)
    """
    settings = settings or Settings()
    sampler = Sampler(model, settings, workers, ProgressTracker(progress, settings.chains))
    with threads(sampler.workers):
        return sampler.draws(target)
