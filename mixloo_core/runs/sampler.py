"""Sampling for one analysis: each target once, its chains spread over the workers."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from mixloo_core.arrays import digest
from mixloo_core.engines import choose_engine
from mixloo_core.engines.base import ChainRequest, Engine, Report
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import InputError, counted
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.refit import HeldOut
from mixloo_core.models import propriety
from mixloo_core.models.model import Model
from mixloo_core.models.target import Target
from mixloo_core.runs.progress import Listener, Tracker
from mixloo_core.runs.settings import Settings
from mixloo_core.runs.workers import run_tasks, worker_count

T = TypeVar("T")
MOST_STORED_VALUES = 1_000_000_000


class Sampler:
    """Hands out the draws that methods ask for, sampling only those it does not yet have."""

    def __init__(
        self, model: Model, settings: Settings, workers: int | None, tracker: Tracker
    ) -> None:
        self.model, self.settings, self.tracker = model, settings, tracker
        self.engine = choose_engine(model, settings.engine)
        self.workers = worker_count(workers)
        self.samples: dict[Target, Draws] = {}
        self._log_liks: dict[Target, LogLik] = {}
        if settings.chains * settings.draws * model.p > MOST_STORED_VALUES:
            raise InputError(
                f"{settings.chains * settings.draws:,} draws of {model.p:,} coefficients are over "
                f"the limit of {MOST_STORED_VALUES:,} values. Take fewer draws."
            )

    def draws(self, target: Target) -> Draws:
        """The target's draws."""
        self.gather([target])
        return self.samples[target]

    def log_lik(self, target: Target) -> LogLik:
        """The pointwise log-likelihood at the target's draws."""
        if target not in self._log_liks:
            self._log_liks[target] = LogLik.from_draws(self.model, self.draws(target))
        return self._log_liks[target]

    def gather(self, targets: Iterable[Target]) -> None:
        """Sample whichever of the targets are new."""
        for target in targets:
            if target not in self.samples:
                started = time.perf_counter()
                (chains,) = self._map(self.engine.chain, [target], f"Sampling the {target}")
                seconds = time.perf_counter() - started
                self.samples[target] = Draws.stack(target, self.engine.name, chains, seconds)

    def refit(self, positions: Sequence[int]) -> list[HeldOut]:
        """Refit without each row. Only that row's log-likelihood comes back from the workers."""
        targets = [Target.without([position]) for position in positions]
        stage = f"Refitting {counted(len(targets), 'row')}"
        fits = self._map(partial(_held_out, self.engine), targets, stage)
        return [
            HeldOut(
                target, np.stack([c.log_lik for c in chains]), sum(c.divergences for c in chains)
            )
            for target, chains in zip(targets, fits, strict=True)
        ]

    def _map(
        self, work: Callable[[Model, ChainRequest, Report], T], targets: list[Target], stage: str
    ) -> list[list[T]]:
        for target in targets:
            target.check(self.model.n)
            if len(target.left_out) > 1:  # single rows were checked when the model was built
                propriety.check_without(self.model, target.left_out)
        self.tracker.stage(f"Preparing the {self.engine.name} engine", 0)
        self.engine.prepare(self.model)
        chains = self.settings.chains
        tasks = [
            partial(work, self.model, self._request(target, chain))
            for target in targets
            for chain in range(chains)
        ]
        workers = 1 if self.engine.independent else self.workers
        results = run_tasks(tasks, workers, self.tracker.stage(stage, len(tasks)))
        return [results[start : start + chains] for start in range(0, len(tasks), chains)]

    def _request(self, target: Target, chain: int) -> ChainRequest:
        """A chain's seed depends on its target and number, never on the order of the work."""
        s = self.settings
        stream = digest(int(s.seed), target.kind, target.power, target.left_out, str(target), chain)
        return ChainRequest(target, s.draws, int(stream[:32], 16), s.warmup, s.adapt_delta)


def _held_out(engine: Engine, model: Model, request: ChainRequest, report: Report) -> HeldOut:
    chain = engine.chain(model, request, report)
    log_lik = model.log_lik(chain.params, np.array(request.target.left_out))[:, 0]
    return HeldOut(request.target, log_lik, chain.divergences)


def sample(
    model: Model,
    target: Target,
    settings: Settings | None = None,
    *,
    workers: int | None = None,
    progress: Listener | None = None,
) -> Draws:
    """Draws from one target, with the engine, chains, draws and seed of `settings`."""
    settings = settings or Settings()
    with threadpool_limits(1):
        return Sampler(model, settings, workers, Tracker(progress, settings.chains)).draws(target)
