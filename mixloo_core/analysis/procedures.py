"""The methods that take more than one pass over one sample."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from mixloo_core.arrays import Array, digest, log_sum_exp
from mixloo_core.best.ladder import Ladder
from mixloo_core.best.refine import refined
from mixloo_core.engines.exact.engine import loo_log_density
from mixloo_core.errors import InputError, counted, listing
from mixloo_core.estimators import smc
from mixloo_core.estimators.classical import classical
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.exact import exact, has_closed_form
from mixloo_core.estimators.pooling import pool
from mixloo_core.estimators.refit import refit
from mixloo_core.estimators.row_estimates import LARGEST_ERROR, Assembled
from mixloo_core.execution.workers import run_tasks
from mixloo_core.model import conjugate
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.model.unconstrained import to_points
from mixloo_core.sampling.sampler import Sampler
from mixloo_core.sampling.settings import Settings


def _lppd(sampler: Sampler) -> Array:
    def compute() -> Array:
        posterior = sampler.log_lik(Target.posterior())
        sums = [part for _, part in posterior.mapped(log_sum_exp)]
        return np.concatenate(sums) - np.log(posterior.size)

    return sampler.once("lppd", compute)


def _integrated(sampler: Sampler) -> Ladder:
    def compute() -> Ladder:
        ladder = Ladder(sampler, np.arange(sampler.model.n))
        ladder.lines()
        return ladder

    return sampler.once("integrated", compute)


def closed_form(sampler: Sampler) -> Estimate:
    """For the conjugate model."""
    return sampler.once("exact", lambda: exact(sampler.model))


def integrated(sampler: Sampler) -> Estimate:
    """From the posterior's draws alone: the collapsed form, and the line form where needed."""
    ladder = _integrated(sampler)
    return ladder.answers.estimate(_lppd(sampler), ladder.notes)


def balanced(sampler: Sampler) -> Estimate:
    """A mixture that a pilot estimate divides equally among the rows, pooled with the posterior."""
    model, posterior = sampler.model, Target.posterior()
    if conjugate.applies(model):
        pilot = loo_log_density(model)
    else:
        pilot = np.nan_to_num(_integrated(sampler).answers.pointwise, nan=-np.inf, neginf=-np.inf)
    target = Target.mixture(pilot)
    sampler.draws(target, like=sampler.draws(posterior))
    answers = pool(
        sampler.log_lik(posterior), sampler.log_lik(target), np.arange(model.n), "balanced"
    )
    return replace(answers.estimate(_lppd(sampler)), source=None)


def best(sampler: Sampler) -> Estimate:
    """The closed form where there is one; else the ladder, and any refinement that is asked for."""
    if has_closed_form(sampler.model):
        found = closed_form(sampler)
        return replace(found, source=("exact",) * sampler.model.n)
    return refined(sampler, sampler.earlier or _climbed(sampler))


def _climbed(sampler: Sampler) -> Assembled:
    ladder = copy(_integrated(sampler))
    ladder.notes = list(ladder.notes)
    ladder.mixture()
    ladder.refits()
    return ladder.answers.estimate(_lppd(sampler), ladder.notes)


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
    return refit(sampler.refit(refit_positions(sampler.model, sampler.settings)), _lppd(sampler))


def sequential(sampler: Sampler) -> Estimate:
    """Adaptive SMC for the chosen rows. `source` tells which of them needed more than one step."""
    model, settings, posterior = sampler.model, sampler.settings, Target.posterior()
    assert isinstance(model, Model)
    chosen = np.isin(np.arange(model.n), _positions(model, settings.smc_rows, "estimated"))
    log_lik = sampler.log_lik(posterior)
    hard = np.concatenate([part for _, part in log_lik.mapped(smc.needs_smc)]) & chosen
    plain, points = classical(log_lik), to_points(model, sampler.draws(posterior).flat())
    pointwise, errors = np.where(chosen, [plain.pointwise, plain.pointwise_mcse], np.nan)
    flagged, rows = np.zeros(model.n, bool), np.flatnonzero(hard).tolist()
    seeds = [int(digest(int(settings.seed), "smc", row)[:16], 16) for row in rows]
    tasks = [
        partial(smc.smc, model.lean(), points, *pair) for pair in zip(rows, seeds, strict=True)
    ]
    report = sampler.tracker.stage(f"SMC for {counted(len(rows), 'row')}", len(rows) / 2)
    for row, found in zip(rows, run_tasks(tasks, sampler.workers, report), strict=True):
        pointwise[row], errors[row] = found.value, found.error
        flagged[row] = not (found.mixed and found.error < LARGEST_ERROR)
    return Estimate(
        pointwise=pointwise,
        pointwise_mcse=errors,
        flagged=flagged,
        mcse=np.nan if hard.any() or not chosen.all() else plain.mcse,
        lppd=plain.lppd,
        source=tuple(np.select([hard, chosen], ["smc", "classical"], "none").tolist()),
    )
