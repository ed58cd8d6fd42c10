"""Sample a mixture that favours the rows with the largest errors, and pool the two samples."""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.best import combine, policy
from mixloo_core.best.state import State
from mixloo_core.engines.draws import Draws
from mixloo_core.estimators.importance import ENOUGH_DRAWS
from mixloo_core.estimators.pooling import pool
from mixloo_core.estimators.row_estimates import Doubt
from mixloo_core.model.target import Target
from mixloo_core.sampling.convergence import mixes_poorly


def focused_mixture(state: State) -> None:
    """A second sample doubles the cost, so it must have some row's error to halve.

    In the collapsed form it serves every row, and is taken sooner. Rows far from the posterior are
    left to refits, because chains get stuck in their components.
    """
    estimates, near = state.estimates, state.improvable
    near = near.only(~near.remote & np.isfinite(near.error + near.pointwise))
    needed = near.worse_than((2 if state.collapsed else 4) * state.tolerance)
    if state.problem.posterior_only or not len(needed):
        return
    chosen = near.at(np.sort(near.worse_than(state.tolerance / 4)[: policy.MOST_FOCUSED]))
    guide = combine.averaged(chosen, state.known.at(chosen.rows)) if state.known else chosen
    errors = np.clip(chosen.error, 1e-9, policy.LARGEST_ERROR)
    log_alpha = np.full(state.problem.n, -np.inf)
    # Shares in proportion to the errors minimise the sum of their squares.
    log_alpha[chosen.rows] = guide.pointwise + np.log(errors)
    target = replace(Target.mixture(log_alpha), focused=True)
    # On a long table, rows outside the mixture would gain too little for a second pass.
    rows = estimates.rows if state.collapsed else chosen.rows
    draws = state.sampler.draws(target, like=state.posterior)
    found, visits = state.pooled(target, rows, "balanced")
    if _is_lopsided(state, draws, rows, visits):
        return
    # The far part of a component is reached in rare excursions. With few visits, a pooled estimate
    # leans on the plain weights.
    leans = estimates.at(rows).withdrawn & (visits < ENOUGH_DRAWS)
    state.offer(found.doubting(leans, Doubt.WEIGHTS), draws)


def _is_lopsided(state: State, draws: Draws, rows: Index, visits: Array) -> bool:
    """Whether the chains fail to pass between components that differ in their effects.

    The collapsed form cannot show that: it has no effects, and would credit a component with visits
    that it never had. So the visits are counted again, from the effects themselves.
    """
    if not (state.collapsed and (model := state.problem.regression) and model.effects):
        return False
    posterior, mixture = map(state.sampler.log_lik, (Target.posterior(), draws.target))
    many = np.flatnonzero(visits >= min(ENOUGH_DRAWS, visits.max()))
    counted = pool(posterior, mixture, rows[many]).visits
    return bool((counted < visits[many] / 4).any()) or mixes_poorly(model, draws)
