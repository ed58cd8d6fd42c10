"""From a model and settings to a finished run."""

import time
from contextlib import suppress
from typing import Any, overload

import numpy as np

from mixloo_core.analysis.forecast import forecast
from mixloo_core.analysis.methods import chosen_methods
from mixloo_core.analysis.result import Result, Run
from mixloo_core.checks.held_out import predict, take_refit
from mixloo_core.checks.influence import DivergenceTally, divergence
from mixloo_core.checks.leverage import is_exact, leverage
from mixloo_core.checks.predictions import Predictions
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import SamplingError
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.execution.progress import Listener, ProgressTracker
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler
from mixloo_core.sampling.settings import Settings
from mixloo_core.threads import threads

_ROUGH_REFITS = 3
_DRAWS_WORTH_A_REFIT = 1000  # in a shorter run, rows are rough for want of draws
_ESTIMATION_WORK = 0.1  # of one chain, for each method


@overload
def analyse(
    model: Model,
    settings: Settings | None = None,
    *,
    workers: int | None = None,
    progress: Listener | None = None,
    reuse: Result | None = None,
) -> Run: ...
@overload
def analyse(
    model: Problem,
    settings: Settings | None = None,
    *,
    workers: int | None = None,
    progress: Listener | None = None,
    reuse: Result | None = None,
) -> Result: ...
def analyse(
    model: Problem,
    settings: Settings | None = None,
    *,
    workers: int | None = None,
    progress: Listener | None = None,
    reuse: Result | None = None,
) -> Result:
    """Sample what the chosen methods need, and estimate log p(y_i | y_-i) for every row.

    Parameters
    ----------
    model
        From `build_model`, `by_group`, `by_fold` or `build_stan_model`.
    settings
        The methods, and how much to sample. By default, `Settings()`.
    workers
        Processes to use; by default one for each core. The numbers do not depend on it.
    progress
        A function that is called with a `Progress` as the work goes on.
    reuse
        An earlier result. Its draws are taken over where they are the very draws that would be
        sampled, and refining goes on from where it stopped.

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
    targets = {m.name: target for m in methods if (target := m.target(model, settings))}
    forecast(model, settings, workers)
    sampler = Sampler(model, settings, workers, tracker := ProgressTracker(progress, 0))
    if reuse and same_sampling(reuse, model, settings):
        _take_over(reuse, sampler)
    fits = len(set(targets.values()) - set(sampler.spare))
    planned = settings.chains * (fits + sum(m.extra_fits(model, settings) for m in methods))
    tracker.planned = planned + _ESTIMATION_WORK * (len(methods) + 1)
    estimates, seconds = {}, {}
    with threads(sampler.workers):
        for target in sorted(targets.values(), key=lambda target: target.kind != "posterior"):
            sampler.draws(target)
        for method in methods:
            tracker.stage(f"Estimating: {method.title}", _ESTIMATION_WORK)
            sampler.borrowed.clear()
            started = time.perf_counter()
            estimates[method.name] = method.compute(sampler)
            seconds[method.name] = time.perf_counter() - started + sum(sampler.borrowed.values())
            if reuse and method.name == "best" and sampler.earlier:
                seconds["best"] += reuse.method_seconds["best"]
            elif method.name in targets:
                seconds[method.name] += sampler.samples[targets[method.name]].seconds
        elapsed = time.perf_counter() - tracker.started
        tracker.planned = tracker.done  # the steps that proved needless are not waited for
        finish = tracker.stage("Checking convergence and predictions", _ESTIMATION_WORK)
        samples = list(sampler.samples.values())
        lead = estimates.get("best") or next(iter(estimates.values()))
        tally = DivergenceTally(sampler.log_lik(samples[0].target)) if samples else None
        convergence = {draws.target: sampler.convergence(draws) for draws in samples}
        kept, regression = dict(sampler.samples), model.rowwise
        finish(0.25)
        checks = _row_checks(regression, sampler, estimates, tally, reuse) if regression else {}
        kind: type[Result] = Run if checks else Result
        result = kind(
            model=model,
            settings=settings,
            estimates=estimates,
            samples=kept,
            convergence=convergence,
            divergence=divergence(model, tally, lead.pointwise),
            seconds=elapsed,
            method_seconds=seconds,
            **checks,
        )
    finish(1.0)
    return result


def _row_checks(
    model: Model,
    sampler: Sampler,
    estimates: dict[str, Estimate],
    tally: DivergenceTally | None,
    reuse: Result | None,
) -> dict[str, Any]:
    """The fields that a `Run` adds to a `Result`."""
    earlier = reuse.rowwise if reuse and sampler.earlier else None
    if earlier and not earlier.predictions.rough.any():
        predictions = earlier.predictions
    else:
        best = estimates.get("best")
        known = np.where(best.flagged, np.nan, best.pointwise) if best else np.full(model.n, np.nan)
        predictions = predict(model, list(sampler.samples.values()), sampler.refits, known, tally)
        if best and sampler.settings.chains * sampler.settings.draws >= _DRAWS_WORTH_A_REFIT:
            _refit_rough_rows(model, predictions, sampler)
    draws = None if is_exact(model) else _any_draws(sampler)
    return {"predictions": predictions, "leverage": leverage(model, draws)}


def _refit_rough_rows(model: Model, predictions: Predictions, sampler: Sampler) -> None:
    """A row's density can be known well while the rest of its predictive distribution is not."""
    for row in np.argsort(predictions.effective)[: min(_ROUGH_REFITS, predictions.rough.sum())]:
        target = Target.without([row])
        with suppress(SamplingError):
            draws = sampler.draws(target, like=sampler.draws(Target.posterior()))
            take_refit(model, predictions, draws)
        sampler.forget(target)


def _any_draws(sampler: Sampler) -> Draws:
    """The posterior's draws if there are any: leverage is not worth a fit of its own."""
    return next(iter(sampler.samples.values()), None) or sampler.draws(Target.posterior())


def same_sampling(run: Result, model: Problem, settings: Settings) -> bool:
    """Whether these choices would give each target the draws that it has in the run."""

    def sampling(s: Settings) -> tuple[object, ...]:
        return s.engine, s.chains, s.draws, s.seed, s.warmup, s.adapt_delta

    return run.model.digest == model.digest and sampling(run.settings) == sampling(settings)


def _take_over(run: Result, sampler: Sampler) -> None:
    """Its draws, and its best estimate unless that was refined and this one is not to be."""
    sampler.spare, earlier = run.samples, run.estimates.get("best")
    settings = sampler.settings
    wanted = "best" in [method.name for method in chosen_methods(sampler.model, settings)]
    if wanted and earlier and earlier.answers and (settings.refines or not earlier.rounds):
        sampler.earlier = earlier
        kept = (t for t in run.samples if t.focused or t.kind == "posterior")
        sampler.samples |= {target: run.samples[target] for target in kept}
