"""Step 5: sample a mixture that favours the rows with the largest errors, and pool it."""

from dataclasses import replace

import numpy as np

from mixloo_core.best import combine, evidence, policy
from mixloo_core.best.state import State, attempt
from mixloo_core.estimators.row_estimates import Doubt, RowEstimates
from mixloo_core.model.target import Target


def focused_mixture(state: State, known: RowEstimates | None = None) -> None:
    """Rows far from the posterior are left to refits, because chains get stuck in their components.

    `known` holds earlier rounds' estimates, which make the mixture's weights more accurate.
    """
    estimates, scale = state.estimates, state.tolerance / policy.TOLERANCE
    near = state.unsettled
    near = near.only(~near.remote & np.isfinite(near.cautious_error))
    if not len(near.worse_than(scale * policy.MIXTURE_ABOVE)):
        return
    chosen = near.at(np.sort(near.worse_than(scale * policy.FOCUS_ABOVE)[: policy.MOST_FOCUSED]))
    guide = combine.averaged(chosen, known.at(chosen.rows)) if known else chosen
    errors = np.clip(chosen.cautious_error, 1e-9, policy.LARGEST_FOCUS_ERROR)
    log_alpha = np.full(state.problem.n, -np.inf)
    log_alpha[chosen.rows] = guide.pointwise + policy.SHARE_POWER * np.log(errors)
    target = replace(Target.mixture(log_alpha), focused=True)
    # On a long table, rows outside the mixture would gain too little for a second pass.
    rows = estimates.rows if state.collapsed else chosen.rows
    with attempt("Sampling the focused mixture", state.notes):
        draws = state.sampler.draws(target, like=state.posterior)
        found, visits = state.pooled(target, rows, "balanced")
        # Without many visits, a pooled estimate leans on the plain weights.
        leans = evidence.is_withdrawn(estimates.at(rows), "classical")
        found = found.doubting(leans & (visits < policy.TRUSTED_VISITS), Doubt.WEIGHTS)
        state.offer(found, draws, policy.POOLED_ADVANTAGE)
