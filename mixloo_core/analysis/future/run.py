"""From a problem of forecasting to its result."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixloo_core.analysis.future import reweighting
from mixloo_core.analysis.future.tally import Tally
from mixloo_core.analysis.future.walk import Walk
from mixloo_core.analysis.methods import Method
from mixloo_core.analysis.procedures import refit_positions
from mixloo_core.analysis.result import Result
from mixloo_core.arrays import blocks, log_sum_exp
from mixloo_core.best import policy
from mixloo_core.checks.findings import search
from mixloo_core.checks.findings.search import Review
from mixloo_core.checks.predictions import Predictions
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.model.future import Future
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler

_MOST_EFFORT = 64


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecasts(Result):
    """The result of leave-future-out. Its draws, and so its conclusions, are those of all rows.

    Its `divergence` is how far each row moves the fit to the earlier ones.
    """

    model: Future
    forecasts: Predictions | None = None
    """Each row's predictive distribution, which the best method finds."""

    @cached_property
    def review(self) -> Review:
        """An early row always moves the fit far, so that is no finding."""
        pointwise = self.estimates[self.lead].pointwise
        return self._with_the_prior(
            search.of_log_densities(self.model, pointwise, pointwise * np.nan)
        )


def forecasts_of(run: Result) -> Predictions | None:
    """None for any other question, and without the best method."""
    return run.forecasts if isinstance(run, Forecasts) else None


def analyse_future(
    future: Future,
    sampler: Sampler,
    methods: Sequence[Method],
    interim: Callable[[Result], None] | None,
) -> Forecasts:
    """`sampler` is that of the whole regression."""
    settings, started = sampler.settings, time.perf_counter()
    params = sampler.draws(Target.posterior()).flat()
    by_row, size = future.stepwise.log_lik_by_row(params), len(params["beta"])
    fitted = [log_sum_exp(by_row(future.forecast[part])) for part in blocks(future.n, size)]
    lppd, walk = np.concatenate(fitted) - np.log(size), None
    estimates, seconds = dict[str, Estimate](), dict[str, float]()
    for method in methods:
        began = time.perf_counter()
        if method.name == "best":
            walk = _refined(future, sampler)
            estimates["best"] = walk.tally.estimate(lppd, walk.notes)
        else:
            estimates[method.name] = _other(future, sampler, method).estimate(lppd)
            estimates[method.name] = replace(estimates[method.name], source=None)
        seconds[method.name] = time.perf_counter() - began
        kl = walk.tally.divergence[future.forecast] if walk else np.full(future.n, np.nan)
        result = Forecasts(
            model=future,
            settings=settings if method is methods[-1] else settings.only(list(estimates)),
            estimates=dict(estimates),
            samples=dict(sampler.samples),
            convergence={t: sampler.convergence(draws) for t, draws in sampler.samples.items()},
            divergence=np.maximum(kl, 0),
            seconds=time.perf_counter() - started,
            method_seconds=dict(seconds),
            forecasts=walk.forecasts if walk else None,
        )
        if interim and method.name == "best" and len(methods) > 1:
            interim(result)
    return result


def _refined(future: Future, sampler: Sampler) -> Walk:
    """Each further walk has four times the points, and starts only if it should end in time."""
    settings, effort, began = sampler.settings, 1, time.perf_counter()
    deadline = began + (settings.time_limit or policy.DEFAULT_TIME_LIMIT)
    while True:
        walk = Walk(future, sampler, effort).run()
        now, worst = time.perf_counter(), walk.tally.error[future.forecast].max()
        wanted = settings.refines and not worst <= (settings.precision or policy.TOLERANCE)
        if not wanted or now + 4 * (now - began) > deadline or effort >= _MOST_EFFORT:
            return walk
        effort, began = 4 * effort, now


def _other(future: Future, sampler: Sampler, method: Method) -> Tally:
    if method.name == "mixture":
        sampler.tracker.stage("Sampling the mixture", 6)
        return reweighting.mixture(future, sampler)
    if method.name == "refit":
        rows = future.members(refit_positions(future, sampler.settings))
        return reweighting.refitted(future, sampler, rows)
    if method.name == "exact":
        walk = Walk(future, sampler)
        for row in future.forecast.tolist():
            walk.by_leaving_out(row)
        return walk.tally
    target = method.target(future.model, sampler.settings)
    assert target
    return reweighting.backwards(future, sampler.draws(target), method.name)
