"""Step 2: find the rows that have a parameter nearly to themselves, and withdraw their weights.

Without such a row, its parameter would roam where no posterior draw ever goes. The plain weights
then miss most of the leave-one-out posterior, and often look sound all the same.
"""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.best import evidence, policy
from mixloo_core.best.regression_lines import RegressionLines
from mixloo_core.best.state import State
from mixloo_core.engines.effects.choice import pieces_of
from mixloo_core.estimators.locality import Batch, local_batches, ownership
from mixloo_core.estimators.row_estimates import Doubt
from mixloo_core.model.approximation import leverage_from_draws
from mixloo_core.model.density import Density


@dataclass(frozen=True, eq=False)
class Structure:
    """For each row of the problem."""

    ownership: Array
    """Its largest share of the information about any one parameter."""
    batches: list[Batch]
    batch: Index
    """The batch that holds that parameter; −1 if it has no local one."""
    besides: Array
    """The sum of its shares in all other local parameters."""


def inspect(state: State) -> Structure:
    """A regression shows its structure in its leverages. A Stan program has to be probed."""
    n = state.problem.n
    found = Structure(np.zeros(n), [], np.full(n, -1), np.zeros(n))
    if state.collapsed:  # its coefficients are already integrated out
        return found
    if model := state.problem.regression:
        if lines := state.regression_lines:
            found.ownership[:] = _leverage(state, lines)
        else:
            leverage = leverage_from_draws(model, state.posterior.flat())
            np.maximum.at(found.ownership, pieces_of(state.problem), leverage)
    elif state.density:
        state.sampler.tracker.stage("Looking for parameters that belong to a few rows", 0)
        found = _probed(*state.density)
    own = found.ownership[state.estimates.rows] > policy.OWNERSHIP
    state.estimates = evidence.withdraw(state.estimates, "classical", own, Doubt.STRUCTURE)
    return found


def _leverage(state: State, lines: RegressionLines) -> Array:
    """A group's leverage is the largest that any one direction of its rows has."""
    leverage, grouping = lines.leverage, state.problem.grouping
    if not grouping:
        return leverage
    result = grouping.summed(leverage)  # an upper bound, which settles most groups
    for group in np.flatnonzero(result > policy.OWNERSHIP):
        rows = grouping.members([int(group)])
        weighted = np.sqrt(lines.fit.weights[rows, None]) * lines.model.x[rows]
        root = np.linalg.qr(weighted, mode="r")  # the same directions, in no more than p rows
        hat = root @ np.column_stack([lines.given.covariance_with(x) for x in root])
        result[group] = np.linalg.eigvalsh(hat)[-1]
    return result


@np.errstate(all="ignore")
def _probed(density: Density, points: Array) -> Structure:
    batches = local_batches(density, points, max(1, int(policy.LOCAL_SHARE * density.n)))
    found = Structure(np.zeros(density.n), batches, np.full(density.n, -1), np.zeros(density.n))
    some = points[:: max(1, len(points) // policy.OWNERSHIP_DRAWS)]
    for number, batch in enumerate(batches):
        shares = ownership(density, batch, some)
        found.besides[batch.rows] += np.minimum(shares, found.ownership[batch.rows])
        larger = shares > found.ownership[batch.rows]
        found.ownership[batch.rows[larger]], found.batch[batch.rows[larger]] = (
            shares[larger],
            number,
        )
    return found
