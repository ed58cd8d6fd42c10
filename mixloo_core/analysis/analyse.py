"""From a model and settings to a finished run."""

import time
from collections.abc import Callable
from typing import Any, overload

import numpy as np

from mixloo_core.analysis.forecast import forecast
from mixloo_core.analysis.methods import Method, chosen_methods
from mixloo_core.analysis.notable_rows import abridged, on_notable_rows
from mixloo_core.analysis.result import Result, Run
from mixloo_core.analysis.run_checks import Checks, run_checks
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.execution.progress import Listener, ProgressTracker
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.sampling.sampler import Sampler
from mixloo_core.sampling.settings import Settings
from mixloo_core.threads import threads

_INTERIM_SECONDS = 2.0  # of work that a cancel may cost, where no sampling is to follow
_ESTIMATION_WORK = 0.1  # of one chain, for each method


@overload
def analyse(
    model: Model,
    settings: Settings | None = None,
    *,
    workers: int | None = None,
    progress: Listener | None = None,
    reuse: Result | None = None,
    interim: Callable[[Result], None] | None = None,
) -> Run: ...
@overload
def analyse(
    model: Problem,
    settings: Settings | None = None,
    *,
    workers: int | None = None,
    progress: Listener | None = None,
    reuse: Result | None = None,
    interim: Callable[[Result], None] | None = None,
) -> Result: ...
def analyse(
    model: Problem,
    settings: Settings | None = None,
    *,
    workers: int | None = None,
    progress: Listener | None = None,
    reuse: Result | None = None,
    interim: Callable[[Result], None] | None = None,
) -> Result:
    """Sample what the chosen methods need, and estimate log p(y_i | y_-i) for every row.

    Parameters
    ----------
    model
        From `build_model`, `by_group`, `by_fold`, `by_future` or `build_stan_model`.
    settings
        The methods, and how much to sample. By default, `Settings()`.
    workers
        Processes to use; by default one for each core. The numbers do not depend on it.
    progress
        A function that is called with a `Progress` as the work goes on.
    reuse
        An earlier result. Its draws are taken over where they are the very draws that would be
        sampled, and so are its refits. Refining goes on from where it stopped.
    interim
        A function that is called with the result of the methods that are finished, while others
        are still to come. `best` is the first.

    Returns
    -------
    Result
        The estimates by method, with the draws. For a regression's single rows it is a `Run`, which
        adds leverage and predictions.

    Raises
    ------
    InputError
        The settings do not suit the model, or the run would not fit the memory.
    SamplingError
        A sampler or a worker process failed.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> best = ml.analyse(model).estimates["best"]
    >>> round(best.elpd, 1), best.reliable
    (-153.6, True)
    """
    settings = settings or Settings()
    methods = chosen_methods(model, settings)
    forecast(model, settings, workers)
    if future := model.future:
        from mixloo_core.analysis.future.run import analyse_future

        sampler = Sampler(future.model, settings, workers, tracker := ProgressTracker(progress, 60))
        with threads(sampler.workers):
            forecasts = analyse_future(future, sampler, methods, interim)
        tracker.finish()
        return forecasts
    targets = {m.name: target for m in methods if (target := m.target(model, settings))}
    sampler = Sampler(model, settings, workers, tracker := ProgressTracker(progress, 0))
    if reuse := reuse if reuse and same_sampling(reuse, model, settings) else None:
        _take_over(reuse, sampler)
    fits = len(set(targets.values()) - set(sampler.spare))
    planned = settings.chains * (fits + sum(m.extra_fits(model, settings) for m in methods))
    tracker.planned = planned + _ESTIMATION_WORK * (len(methods) + 1)
    so_far, reported = _SoFar(sampler, reuse), 0.0
    with threads(sampler.workers):
        for method in methods:
            due = so_far.must_sample_for(method) or so_far.seconds - reported > _INTERIM_SECONDS
            if interim and so_far.estimates and due:
                interim(so_far.result(settings.only(list(so_far.estimates))))
                reported = so_far.seconds
            so_far.add(method)
        result = so_far.result(settings)
    tracker.finish()
    return result


class _SoFar:
    """The methods that are finished. With `best`, the checks rest on its samples alone."""

    def __init__(self, sampler: Sampler, reuse: Result | None) -> None:
        self.sampler, self.reuse = sampler, reuse
        self.estimates: dict[str, Estimate] = {}
        self.method_seconds: dict[str, float] = {}
        self.seconds = 0.0
        self._checks: Checks | None = None

    def must_sample_for(self, method: Method) -> bool:
        """Whether it is more than a pass over the draws that are there."""
        model, settings = self.sampler.model, self.sampler.settings
        target = method.target(model, settings)
        return bool(target and (method.procedure or target not in self.sampler.samples))

    def _finished_earlier(self, method: Method) -> bool:
        """These methods keep no draws to go on from, so their estimates are taken over."""
        rows = {"refit": "refit_rows", "smc": "smc_rows"}.get(method.name)
        if not (rows and self.reuse and method.name in self.reuse.estimates):
            return False
        return getattr(self.reuse.settings, rows) == getattr(self.sampler.settings, rows)

    def add(self, method: Method) -> None:
        """Each method is charged for all that it needs, though another may have waited for it."""
        sampler, best = self.sampler, self.estimates.get("best")
        checks = self.checks() if best else None
        began, target = time.perf_counter(), method.target(sampler.model, sampler.settings)
        sampling = sampler.draws(target).seconds if target else 0.0
        sampler.tracker.stage(f"Estimating: {method.title}", _ESTIMATION_WORK)
        sampler.borrowed.clear()
        started = time.perf_counter()
        if self.reuse and self._finished_earlier(method):
            self.estimates[method.name] = self.reuse.estimates[method.name]
            sampling = self.reuse.method_seconds[method.name]
        elif best and checks and method.estimator and abridged(sampler.model, sampler.settings):
            self.estimates[method.name] = on_notable_rows(method, sampler, best, checks.divergence)
        else:
            self.estimates[method.name] = method.compute(sampler)
        if self.reuse and method.name == "best" and sampler.earlier:
            sampling = self.reuse.method_seconds["best"]
        own = time.perf_counter() - started + sum(sampler.borrowed.values())
        self.method_seconds[method.name] = own + sampling
        self.seconds += time.perf_counter() - began

    def checks(self) -> Checks:
        """The closed form of groups takes no draws, so their divergences wait for a sample."""
        sampler, known = self.sampler, self._checks if "best" in self.estimates else None
        if not known or (np.isnan(known.divergence).all() and sampler.samples):
            sampler.tracker.stage("Checking influence and predictions", _ESTIMATION_WORK)
            earlier = self.reuse.rowwise if self.reuse and sampler.earlier else None
            known = self._checks = run_checks(sampler, self.estimates, earlier)
        return known

    def result(self, settings: Settings) -> Result:
        """`settings` name the methods that it is the result of."""
        sampler, checks = self.sampler, self.checks()
        targets = sorted(sampler.samples, key=lambda target: target.kind != "posterior")
        parts: dict[str, Any] = {
            "model": sampler.model,
            "settings": settings,
            "estimates": dict(self.estimates),
            "samples": {target: sampler.samples[target] for target in targets},
            "convergence": {t: sampler.convergence(sampler.samples[t]) for t in targets},
            "divergence": checks.divergence,
            "seconds": self.seconds,
            "method_seconds": dict(self.method_seconds),
        }
        if checks.predictions is None or checks.leverage is None:
            return Result(**parts, predictions=checks.predictions)
        return Run(**parts, leverage=checks.leverage, predictions=checks.predictions)


def same_sampling(run: Result, model: Problem, settings: Settings) -> bool:
    """Whether these choices would give each target the draws that it has in the run."""

    def sampling(s: Settings) -> tuple[object, ...]:
        return s.engine, s.chains, s.draws, s.seed, s.warmup, s.adapt_delta

    same_model = run.model.digest == model.digest
    return same_model and sampling(run.settings) == sampling(settings) and not run.draws_dropped


def _take_over(run: Result, sampler: Sampler) -> None:
    """Its draws, and its best estimate unless that was refined and this one is not to be."""
    sampler.spare, earlier = run.samples, run.estimates.get("best")
    settings = sampler.settings
    wanted = "best" in [method.name for method in chosen_methods(sampler.model, settings)]
    if wanted and earlier and earlier.answers and (settings.refines or not earlier.rounds):
        sampler.earlier = earlier
        kept = (t for t in run.samples if t.focused or t.kind == "posterior")
        sampler.samples |= {target: run.samples[target] for target in kept}
