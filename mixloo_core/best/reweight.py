"""Step 1: reweight the posterior's draws, with the coefficients integrated out where possible."""

import numpy as np

from mixloo_core.arrays import Index
from mixloo_core.best import evidence, policy
from mixloo_core.best.judge import judged
from mixloo_core.best.state import State, attempt
from mixloo_core.estimators.pooling import pool
from mixloo_core.estimators.row_estimates import Doubt
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler


def reweight(sampler: Sampler, rows: Index, tolerance: float) -> State:
    """A first estimate of each of these rows. Those in bad company start in doubt."""
    posterior, collapsed, notes = Target.posterior(), None, list[str]()
    sampler.draws(posterior)  # without these there is nothing to go on with
    with attempt("Integrating the coefficients out", notes):
        collapsed = sampler.collapsed(posterior)
    log_lik = collapsed or sampler.log_lik(posterior)
    found = pool(log_lik, None, rows)
    estimates = judged(found, log_lik.size, "integrated" if collapsed else "classical")
    lucky = evidence.in_bad_company(estimates.doubtful, found.spread)
    if collapsed:
        estimates = estimates.doubting(lucky, Doubt.COMPANY)
    else:
        estimates = evidence.withdraw(estimates, "classical", lucky, Doubt.COMPANY)
    spread = np.zeros(log_lik.n)
    spread[rows] = found.spread
    suspect = estimates.doubtful.sum() >= max(
        policy.MANY_FAILURES, policy.SUSPECT_SHARE * len(rows)
    )
    return State(
        sampler, estimates, spread, bool(collapsed), tolerance, notes, suspect=bool(suspect)
    )
