"""Fit the model again without a row, and join that fit to the posterior."""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Index
from mixloo_core.best import evidence, policy
from mixloo_core.best.state import State, attempt
from mixloo_core.engines.draws import Draws
from mixloo_core.estimators import warp
from mixloo_core.estimators.row_estimates import Doubt
from mixloo_core.model.target import Target


def refit_worst(state: State) -> None:
    """For the rows that nothing else has served. Each round of refining begins with other rows."""
    if state.problem.posterior_only:
        return
    found = state.estimates.at(rows := state.improvable.worse_than(policy.REFIT_ABOVE))
    # A mixture's sound estimate is imprecise because many rows share it, and refits help few.
    needed = found.doubtful | (found.source != "balanced") | (found.error > 2 * policy.REFIT_ABOVE)
    if state.known:
        before = state.known.at(rows)
        refitted = before.source == "refit"
        needed = needed & (before.doubtful | refitted) | refitted & (found.error > before.error)
    most = policy.MOST_GROUP_REFITS if state.problem.grouping else policy.MOST_REFITS
    for row in np.roll(rows[needed], -state.round * most)[:most]:
        target = Target.without([row])
        with attempt(f"Refitting row {state.problem.design.rows[row]}", state.notes):
            _join(state, np.array([row]), state.sampler.draws(target, like=state.posterior))
        state.sampler.forget(target)


def _join(state: State, rows: Index, draws: Draws) -> None:
    """Where the two fits hardly overlap, an affine map lays one on the other first.

    A row this hard rests on a tail of its fit, which even a few divergences can cut off. Where
    the refit cannot explore that fit, no earlier estimate has.
    """
    state.offer(state.pooled(draws.target, rows, "refit")[0], draws)
    poor = len(state.estimates.at(rows).worse_than(state.tolerance))
    if poor and state.density and state.density[0].dimensions <= warp.MOST_DIMENSIONS:
        found = warp.warp(state.density[0], state.posterior, draws)
        estimates = evidence.judged(found, 2 * draws.size, "refit")
        state.offer(replace(estimates, remote=np.ones(1, bool)), draws)
    if draws.divergences or evidence.unhealthy(state.sampler.convergence(draws), draws):
        state.estimates = state.estimates.doubting(state.estimates.rows == rows[0], Doubt.SAMPLING)
