"""The stages of `best` on draws from Markov chains, in order.

A stage takes the `State`, and offers it new estimates or evidence for the rows that need them.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mixloo_core.best.approximate import approximate
from mixloo_core.best.audit import audit_by_lines, audit_by_refits
from mixloo_core.best.integrate import integrate_factors, integrate_lines, integrate_local
from mixloo_core.best.mixture import focused_mixture
from mixloo_core.best.refit import refit_worst
from mixloo_core.best.reweight import reweight
from mixloo_core.best.state import State, attempt
from mixloo_core.best.structure import doubt_owners
from mixloo_core.sampling.sampler import Sampler

Stage = tuple[str, Callable[[State], None]]

FROM_POSTERIOR: list[Stage] = [
    ("Looking for rows with a parameter to themselves", doubt_owners),
    ("Integrating a further factor out", integrate_factors),
    ("Integrating local parameters out", integrate_local),
    ("The audit by lines", audit_by_lines),
    ("Integrating along lines", integrate_lines),
]
"""With the reweighting that makes the first state, these are the `integrated` method."""

WITH_MORE_SAMPLES: list[Stage] = [
    ("Expectation propagation", approximate),
    ("Sampling the focused mixture", focused_mixture),
    ("The audit by refits", audit_by_refits),
    ("Refitting", refit_worst),
]


def run(state: State, stages: Sequence[Stage]) -> State:
    """A stage that fails leaves a note, and the next one goes on."""
    for name, stage in stages:
        with attempt(name, state.notes):
            stage(state)
    return state


def from_posterior(sampler: Sampler) -> State:
    """Every row's estimate from the posterior's draws alone."""
    return run(reweight(sampler, np.arange(sampler.model.n)), FROM_POSTERIOR)
