"""From a model and settings to a finished run."""

import time
from dataclasses import replace

from threadpoolctl import threadpool_limits

from mixloo_core.diagnostics.convergence import convergence
from mixloo_core.diagnostics.leverage import is_exact, leverage
from mixloo_core.diagnostics.residuals import loo_residuals
from mixloo_core.engines.draws import Draws
from mixloo_core.models.model import Model
from mixloo_core.models.target import Target
from mixloo_core.runs.methods import chosen_methods
from mixloo_core.runs.progress import Listener, Tracker
from mixloo_core.runs.run import Run
from mixloo_core.runs.sampler import Sampler
from mixloo_core.runs.settings import Settings

_ESTIMATION_WORK = 0.1  # of one chain, for each method


def analyse(
    model: Model,
    settings: Settings | None = None,
    *,
    workers: int | None = None,
    progress: Listener | None = None,
    reuse: Run | None = None,
) -> Run:
    """Sample what the chosen methods need, and estimate every row with each.

    The numbers do not depend on `workers`. Draws of `reuse` are taken over where they are the
    very draws that would be sampled.
    """
    settings = settings or Settings()
    methods = chosen_methods(model, settings)
    targets = {m.name: m.target(model, settings) for m in methods if m.target}
    known = _reusable(reuse, model, settings)
    fits = len(set(targets.values()) - set(known))
    planned = settings.chains * (fits + sum(m.extra_fits(model, settings) for m in methods))
    tracker = Tracker(progress, planned + _ESTIMATION_WORK * (len(methods) + 1))
    sampler = Sampler(model, settings, workers, tracker)
    sampler.samples.update({t: draws for t, draws in known.items() if t in targets.values()})
    estimates, seconds = {}, {}
    with threadpool_limits(1):
        sampler.gather(sorted(targets.values(), key=lambda target: target.kind != "posterior"))
        for method in methods:
            tracker.stage(f"Estimating: {method.title}", _ESTIMATION_WORK)
            started = time.perf_counter()
            estimates[method.name] = method.compute(sampler)
            sampling = sampler.samples[targets[method.name]].seconds if method.target else 0.0
            seconds[method.name] = sampling + time.perf_counter() - started
        elapsed = time.perf_counter() - tracker.started
        finish = tracker.stage("Checking convergence", _ESTIMATION_WORK)
        samples = list(sampler.samples.values())
        run = Run(
            model=model,
            settings=settings,
            estimates=estimates,
            samples=dict(sampler.samples),
            convergence={draws.target: convergence(model, draws) for draws in samples},
            leverage=leverage(model, None if is_exact(model) else _any_draws(sampler)),
            loo_residuals=loo_residuals(model, samples),
            seconds=elapsed,
            method_seconds=seconds,
        )
    finish(1.0)
    return run


def _any_draws(sampler: Sampler) -> Draws:
    """The posterior's draws if there are any: leverage is not worth a fit of its own."""
    return next(iter(sampler.samples.values()), None) or sampler.draws(Target.posterior())


def _reusable(run: Run | None, model: Model, settings: Settings) -> dict[Target, Draws]:
    def sampling(s: Settings) -> Settings:
        return replace(s, methods=None, refit_rows=None, power=1.0)

    same = run and run.model.digest == model.digest and sampling(run.settings) == sampling(settings)
    return run.samples if run and same else {}
