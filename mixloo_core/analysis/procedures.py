"""The methods that take more than one pass over one sample.

The stages of `best` are imported on first use: a small model needs none, and would wait for them.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mixloo_core.arrays import Array, digest, log_sum_exp
from mixloo_core.best import policy
from mixloo_core.best.direct import from_direct
from mixloo_core.best.evidence import judged
from mixloo_core.engines.exact.engine import loo_log_density
from mixloo_core.errors import InputError, counted, listing
from mixloo_core.estimators.classical import classical
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.exact import exact
from mixloo_core.estimators.pooling import pool
from mixloo_core.estimators.refit import refit
from mixloo_core.execution.workers import run_tasks
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler
from mixloo_core.sampling.settings import Settings

if TYPE_CHECKING:
    from mixloo_core.best.state import State


def _lppd(sampler: Sampler) -> Array:
    def compute() -> Array:
        posterior = sampler.log_lik(Target.posterior())
        sums = [part for _, part in posterior.mapped(log_sum_exp)]
        return np.concatenate(sums) - np.log(posterior.size)

    return sampler.once("lppd", compute)


def _integrated(sampler: Sampler) -> "State":
    from mixloo_core.best import stages

    return sampler.once("integrated", lambda: stages.from_posterior(sampler))


def closed_form(sampler: Sampler) -> Estimate:
    """For the conjugate model."""
    return sampler.once("exact", lambda: exact(sampler.model))


def integrated(sampler: Sampler) -> Estimate:
    """From the posterior's draws alone: the collapsed, local and line forms."""
    state = _integrated(sampler)
    return Estimate.of_rows(state.finished(), _lppd(sampler), state.notes)


def balanced(sampler: Sampler) -> Estimate:
    """A mixture that a pilot estimate divides equally among the rows, pooled with the posterior."""
    model, posterior = sampler.model, Target.posterior()
    if model.rowwise and model.conjugate:
        pilot = loo_log_density(model.conjugate)
    else:
        pilot = np.nan_to_num(_integrated(sampler).estimates.pointwise, nan=-np.inf, neginf=-np.inf)
    target = Target.mixture(pilot)
    sampler.draws(target, like=sampler.draws(posterior))
    log_liks = sampler.log_lik(posterior), sampler.log_lik(target)
    found = judged(pool(*log_liks, np.arange(model.n)), 2 * log_liks[0].size, "balanced")
    return replace(Estimate.of_rows(found, _lppd(sampler)), source=None)


def best(sampler: Sampler) -> Estimate:
    """The closed form where there is one; else its stages, and any refinement that is asked for."""
    if sampler.model.conjugate:
        found = closed_form(sampler)
        return replace(found, source=("exact",) * sampler.model.n)
    found = sampler.earlier or _all_stages(sampler)
    if not sampler.settings.refines:
        return found
    from mixloo_core.best.refine import refined

    return refined(sampler, found)


def _all_stages(sampler: Sampler) -> Estimate:
    if solution := sampler.direct:
        # With the effects integrated out, a row's likelihood is no longer the fitted one.
        lppd = _lppd(sampler) if solution.fit.integrates else solution.ratios.lppd
        notes = ["The posterior has separate modes. The estimates weigh them all."]
        return Estimate.of_rows(from_direct(solution), lppd, notes if solution.modes else ())
    from mixloo_core.best import stages

    state = copy(_integrated(sampler))  # the `integrated` method keeps its own
    state.notes = list(state.notes)
    rows = stages.run(state, stages.WITH_MORE_SAMPLES).finished()
    if sampler.started_over():
        return _all_stages(sampler)
    return Estimate.of_rows(rows, _lppd(sampler), [*sampler.notes, *state.notes])


def refit_positions(model: Problem, settings: Settings) -> list[int]:
    """Where the rows to refit lie among the model's rows."""
    return _positions(model, settings.refit_rows, "refitted")


def _positions(model: Problem, rows: Sequence[int] | None, done: str) -> list[int]:
    position = {int(row): place for place, row in enumerate(model.design.rows)}
    rows = list(position) if rows is None else rows
    if absent := [row for row in rows if row not in position]:
        raise InputError(f"Row {listing(absent)} cannot be {done}: the model has no such row.")
    return [position[row] for row in rows]


def refitted(sampler: Sampler) -> Estimate:
    """Brute force, for the chosen rows."""
    fits = sampler.refit(refit_positions(sampler.model, sampler.settings))
    return refit(fits, _lppd(sampler), policy.DIVERGENT_SHARE)


def sequential(sampler: Sampler) -> Estimate:
    """Adaptive SMC for the chosen rows. `source` tells which of them needed more than one step."""
    from mixloo_core.estimators import smc

    model, settings, posterior = sampler.model.rowwise, sampler.settings, Target.posterior()
    assert model
    chosen = np.isin(np.arange(model.n), _positions(model, settings.smc_rows, "estimated"))
    log_lik = sampler.log_lik(posterior)
    hard = np.concatenate([part for _, part in log_lik.mapped(smc.needs_smc)]) & chosen
    plain, points = classical(log_lik), model.density.points(sampler.draws(posterior).flat())
    pointwise, errors = np.where(chosen, [plain.pointwise, plain.pointwise_mcse], np.nan)
    flagged, rows = np.zeros(model.n, bool), np.flatnonzero(hard).tolist()
    seeds = [int(digest(int(settings.seed), "smc", row)[:16], 16) for row in rows]
    tasks = [
        partial(smc.smc, model.lean(), points, *pair) for pair in zip(rows, seeds, strict=True)
    ]
    report = sampler.tracker.stage(f"SMC for {counted(len(rows), 'row')}", len(rows) / 2)
    for row, found in zip(rows, run_tasks(tasks, sampler.workers, report), strict=True):
        pointwise[row], errors[row] = found.value, found.error
        flagged[row] = not (found.mixed and found.error < policy.LARGEST_ERROR)
    return Estimate(
        pointwise=pointwise,
        pointwise_mcse=errors,
        flagged=flagged,
        mcse=np.nan if hard.any() or not chosen.all() else plain.mcse,
        lppd=plain.lppd,
        source=tuple(np.select([hard, chosen], ["smc", "classical"], "none").tolist()),
    )
