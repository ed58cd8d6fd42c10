"""Find the rows that have a parameter nearly to themselves, and withdraw their plain weights.

Without such a row, its parameter would roam where no posterior draw ever goes. The plain weights
then miss most of the leave-one-out posterior, and often look sound all the same.
"""

from collections.abc import Sequence

import numpy as np

from mixloo_core.arrays import Array, Mask
from mixloo_core.best import policy
from mixloo_core.best.state import State
from mixloo_core.engines.effects.choice import held_share, pieces_of
from mixloo_core.estimators.line_directions import RegressionLines
from mixloo_core.estimators.row_estimates import Doubt
from mixloo_core.model.approximation import leverage_from_draws
from mixloo_core.model.terms.effects import Effects


def doubt_owners(state: State) -> None:
    """A regression shows its structure in its leverages. A Stan program has to be probed."""
    if state.locality:
        own = state.locality.ownership > policy.OWNERSHIP
    elif not (model := state.problem.regression) or (state.collapsed and not model.effects):
        return
    elif model.plain and model.p:
        if not isinstance(lines := state.lines, RegressionLines):  # groups get no lines
            lines = RegressionLines(model, state.posterior.flat())
        own = _leverage(state, lines) > policy.OWNERSHIP
    else:
        own = owners(state, state.sampler.integrators[0].effects if state.collapsed else ())
    state.estimates = state.estimates.withdrawing(own[state.estimates.rows], Doubt.STRUCTURE)


def owners(state: State, integrated: Sequence[Effects]) -> Mask:
    """Whether each of the problem's rows has an unknown nearly to itself, besides these effects."""
    model, pieces = state.problem.regression, pieces_of(state.problem)
    assert model
    share = leverage_from_draws(model, state.posterior.flat(), integrated)
    if state.problem.grouping:
        for term in (e for e in model.effects if e not in integrated):
            share = np.maximum(share, held_share(term, pieces))
    return np.bincount(pieces, share > policy.OWNERSHIP) > 0


def _leverage(state: State, lines: RegressionLines) -> Array:
    """A group's leverage is the largest that any one direction of its rows has."""
    if not (grouping := state.problem.grouping):
        return lines.leverage
    result = grouping.summed(lines.leverage)  # an upper bound, which settles most groups
    for group in np.flatnonzero(result > policy.OWNERSHIP):
        rows = grouping.members([int(group)])
        weighted = np.sqrt(lines.weights[rows, None]) * lines.model.x[rows]
        root = np.linalg.qr(weighted, mode="r")  # the same directions, in no more than p rows
        hat = root @ np.column_stack([lines.given.covariance_with(x) for x in root])
        result[group] = np.linalg.eigvalsh(hat)[-1]
    return result
