"""Check a few accepted estimates by an independent method. `State` withdraws a kind that fails."""

import numpy as np

from mixloo_core.arrays import Index
from mixloo_core.best import policy
from mixloo_core.best.integrate import along_lines
from mixloo_core.best.state import State
from mixloo_core.estimators.refit import refit
from mixloo_core.estimators.row_estimates import STRETCHES


def audit_by_lines(state: State) -> None:
    """Against the line form, which walks to where the draws have not been."""
    if (found := along_lines(state, _least_sure(state))) and not found.doubtful.all():
        state.unaudited = False


def audit_by_refits(state: State) -> None:
    """Against fits that have never seen the row, and use no weights.

    They look for gross errors only, so each takes two chains of half the length.
    """
    if state.problem.posterior_only or not (state.unaudited and len(rows := _least_sure(state))):
        return
    shape = 2, max(STRETCHES, state.posterior.shape[1] // 2)
    fits = state.sampler.refit(rows.tolist(), shape, "Auditing")
    found = refit(fits, np.zeros(state.problem.n), policy.DIVERGENT_SHARE)
    rows = np.sort(rows[~found.flagged[rows]])
    state.check_against(rows, found.pointwise[rows], found.pointwise_mcse[rows])


def _least_sure(state: State) -> Index:
    """Weights whose error is far below the tolerance leave no room for a hidden tail."""
    accepted = state.estimates.only(~state.estimates.doubtful)
    return accepted.worse_than(state.tolerance / 4)[: policy.AUDITED_ROWS]
