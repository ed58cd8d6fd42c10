"""Step 6: fit the model again without a row, and join that fit to the posterior."""

from dataclasses import replace

import numpy as np

from mixloo_core.best import policy
from mixloo_core.best.judge import judged
from mixloo_core.best.state import State, attempt
from mixloo_core.engines.draws import Draws
from mixloo_core.estimators import warp
from mixloo_core.estimators.row_estimates import Doubt, RowEstimates
from mixloo_core.model.target import Target


def refit_worst(state: State, known: RowEstimates | None = None, turn: int = 0) -> None:
    """For the rows that nothing else has served, here or in the earlier rounds that gave `known`.

    Each `turn` of refinement begins with other rows.
    """
    rows = state.unsettled.worse_than(state.refit_above)
    found = state.estimates.at(rows)
    # A mixture's sound estimate is imprecise because many rows share it, and refits help few.
    needed = found.doubtful | (found.source != "balanced")
    needed |= found.error > policy.LARGEST_FOCUS_ERROR  # unless its error is too large to believe
    if known:
        before = known.at(rows)
        refitted = before.source == "refit"
        needed &= before.doubtful | refitted
        needed |= refitted & (found.cautious_error > before.cautious_error)
    most = policy.MOST_GROUP_REFITS if state.problem.grouping else policy.MOST_REFITS
    for row in np.roll(rows[needed], -turn * most)[:most]:
        target = Target.without([row])
        with attempt(f"Refitting row {state.problem.design.rows[row]}", state.notes):
            draws = state.sampler.draws(target, like=state.posterior)
            state.offer(state.pooled(target, np.array([row]), "refit")[0], draws)
            if row in state.estimates.worse_than(state.tolerance):
                _warp(state, draws)
        state.sampler.forget(target)


def _warp(state: State, draws: Draws) -> None:
    """Where the two fits hardly overlap, an affine map lays one on the other first."""
    if state.density and state.density[0].dimensions <= warp.MOST_DIMENSIONS:
        found = warp.warp(state.density[0], state.posterior, draws)
        estimates = replace(judged(found, 2 * draws.size, "refit"), remote=np.ones(1, bool))
        apart = found.effective < policy.FEWEST_BRIDGING_DRAWS
        state.offer(estimates.doubting(apart, Doubt.WEIGHTS), draws)
