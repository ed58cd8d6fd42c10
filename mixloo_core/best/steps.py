"""The steps of `best` in order. Each works only on the rows whose estimates are still poor."""

import numpy as np

from mixloo_core.best import audit, policy, structure
from mixloo_core.best.conditional_line import GivenScales
from mixloo_core.best.effects import integrate_factors
from mixloo_core.best.line import integrate_lines
from mixloo_core.best.local import integrate_local
from mixloo_core.best.mixture import focused_mixture
from mixloo_core.best.refit import refit_worst
from mixloo_core.best.reweight import reweight
from mixloo_core.best.state import State
from mixloo_core.estimators.row_estimates import RowEstimates
from mixloo_core.sampling.sampler import Sampler


def from_posterior(sampler: Sampler) -> State:
    """The steps that need no draws but the posterior's. They are the `integrated` method."""
    state = reweight(sampler, np.arange(sampler.model.n), policy.TOLERANCE)
    integrate(state, policy.PROGRAM_LENIENCE)
    return state


def integrate(state: State, lenience: float = 1.0) -> None:
    """Steps 2 to 4. The local form has done what a line could for a row that owns a parameter.

    `lenience` multiplies the errors that a multilevel Stan program is allowed.
    """
    if (model := state.problem.regression) and model.effects:
        integrate_factors(state)
        return
    found = structure.inspect(state)
    if found.batches:
        state.tolerance *= lenience
        state.refit_above *= lenience
    given_scales = GivenScales(state, found)
    given_scales.before_local()
    integrate_local(state, found, given_scales.left_over())
    audit.audit_by_lines(state)
    given_scales.after_local()
    rows = given_scales.left_over()
    served = (found.batch[rows] >= 0) & (found.ownership[rows] > policy.OWNERSHIP)
    integrate_lines(state, rows[~served])
    given_scales.audit()


def with_more_samples(state: State) -> RowEstimates:
    """Steps 5 and 6. The audit comes between them, so that refits can mend what it withdraws."""
    if not state.problem.posterior_only:
        focused_mixture(state)
        audit.audit_by_refits(state)
        refit_worst(state)
    return state.finished()
