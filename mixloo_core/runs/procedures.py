"""The methods that take more than one pass over one sample."""

from copy import copy
from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, log_sum_exp
from mixloo_core.engines.exact import loo_log_density
from mixloo_core.errors import InputError, listing
from mixloo_core.estimators.answers import Assembled
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.exact import exact
from mixloo_core.estimators.pooling import pool
from mixloo_core.estimators.refit import refit
from mixloo_core.models import conjugate
from mixloo_core.models.model import Model
from mixloo_core.models.target import Target
from mixloo_core.runs.ladder import Ladder
from mixloo_core.runs.refinement import refined
from mixloo_core.runs.sampler import Sampler
from mixloo_core.runs.settings import Settings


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
    if conjugate.applies(sampler.model):
        found = closed_form(sampler)
        return replace(found, source=("exact",) * sampler.model.n)
    return refined(sampler, sampler.earlier or _climbed(sampler))


def _climbed(sampler: Sampler) -> Assembled:
    ladder = copy(_integrated(sampler))
    ladder.notes = list(ladder.notes)
    ladder.mixture()
    ladder.refits()
    return ladder.answers.estimate(_lppd(sampler), ladder.notes)


def refit_positions(model: Model, settings: Settings) -> list[int]:
    """Where the rows to refit lie among the model's rows."""
    position = {int(row): place for place, row in enumerate(model.design.rows)}
    rows = position if settings.refit_rows is None else settings.refit_rows
    if absent := [row for row in rows if row not in position]:
        raise InputError(f"Row {listing(absent)} cannot be refitted: the model has no such row.")
    return [position[row] for row in rows]


def refitted(sampler: Sampler) -> Estimate:
    """Brute force, for the chosen rows."""
    return refit(sampler.refit(refit_positions(sampler.model, sampler.settings)), _lppd(sampler))
