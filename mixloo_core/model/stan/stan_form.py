"""Each kind of subject as a Stan program with its data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.engines.base import starting_point
from mixloo_core.model.grouped import Grouped
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.stan import stan_program, stan_source
from mixloo_core.model.stan.user_program import StanModel
from mixloo_core.model.target import Target


@dataclass(frozen=True)
class StanInput:
    """What to sample, and how to read the output."""

    program: str
    data: Callable[[Target], dict[str, Any]]
    start: Callable[[np.random.Generator], dict[str, Any] | None]
    read: Callable[[list[str], Array], Params]
    adapt_delta: float
    metric: str


def stan_input(subject: Problem) -> StanInput:
    """For anything but given draws."""
    if isinstance(subject, StanModel):
        # Programs that people bring are mostly hierarchical, which needs short steps.
        program = stan_source.with_mixture(subject.program)
        return StanInput(
            program, subject.stan_data, lambda _: None, subject.from_stan, 0.95, "diag_e"
        )
    if isinstance(subject, Grouped):
        plain = _regression(subject.regression)
        return replace(
            plain,
            program=stan_program.program(subject.regression, grouped=True),
            data=partial(stan_program.grouped_data, subject),
            read=lambda columns, values: subject.with_log_lik(plain.read(columns, values)),
        )
    assert isinstance(subject, Model)
    return _regression(subject)


def _regression(model: Model) -> StanInput:
    # Shrinkage scales make a funnel that needs short steps, and too many dimensions for a dense
    # metric. Elsewhere a dense one removes the correlation between a few coefficients.
    shrinks = bool(model.prior.sampled)
    return StanInput(
        program=stan_program.program(model),
        data=partial(stan_program.data, model),
        start=lambda rng: stan_program.to_stan(model, starting_point(model, rng)),
        read=partial(stan_program.from_stan, model),
        adapt_delta=0.95 if shrinks else 0.8,
        metric="dense_e" if model.p <= 15 and not shrinks else "diag_e",
    )
