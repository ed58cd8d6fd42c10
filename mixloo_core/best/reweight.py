"""The first estimates: reweight the posterior's draws, in the collapsed form where there is one."""

import numpy as np

from mixloo_core.arrays import Index
from mixloo_core.best import evidence, policy
from mixloo_core.best.state import State, attempt
from mixloo_core.estimators.pooling import pool
from mixloo_core.estimators.row_estimates import Doubt
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler


def reweight(sampler: Sampler, rows: Index, tolerance: float = policy.TOLERANCE) -> State:
    """The state that the stages start from."""
    posterior, collapsed, notes = Target.posterior(), None, list[str]()
    sampler.draws(posterior)  # without these there is nothing to go on with
    with attempt("Integrating the coefficients out", notes):
        collapsed = sampler.collapsed(posterior)
    log_lik = collapsed or sampler.log_lik(posterior)
    found = pool(log_lik, None, rows)
    estimates = evidence.judged(found, log_lik.size, "integrated" if collapsed else "classical")
    lucky = evidence.passed_by_luck(estimates.doubtful, found.spread)
    suspect = bool(lucky.mean() >= policy.FAILING_SHARE)
    estimates = (estimates.doubting if collapsed else estimates.withdrawing)(lucky, Doubt.COMPANY)
    spread = np.zeros(log_lik.n)
    spread[rows] = found.spread
    return State(sampler, estimates, spread, bool(collapsed), tolerance, notes, suspect)
