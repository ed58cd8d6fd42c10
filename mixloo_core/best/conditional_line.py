"""Step 4 in a Stan program with many effects: a line for each row and draw, given its scales."""

from functools import partial

import numpy as np

from mixloo_core.arrays import Index
from mixloo_core.best import policy
from mixloo_core.best.state import State, attempt, evenly_spaced, from_integrated
from mixloo_core.best.structure import Structure
from mixloo_core.errors import counted
from mixloo_core.estimators.conditional_line import TYPICAL_NODES, ConditionalLines
from mixloo_core.estimators.row_estimates import RowEstimates
from mixloo_core.execution.workers import run_tasks
from mixloo_core.model.stan.stan_density import StanDensity


class GivenScales:
    """It is tried once on a row: before the local form if that is bound to fail, or else after."""

    def __init__(self, state: State, structure: Structure) -> None:
        self.state, self.structure, self.tried = state, structure, np.arange(0)
        self.lines: ConditionalLines | None = None
        if not (state.density and isinstance(density := state.density[0], StanDensity)):
            return
        if structure.batches or density.dimensions > policy.LINE_DIMENSIONS:
            lines = ConditionalLines.of(density, state.density[1])
            self.lines = lines if 0 < len(lines.free) <= policy.MOST_FREE_DIMENSIONS else None

    def before_local(self) -> None:
        """Rows that hold much of a second parameter, or whose batch would serve few others."""
        found, rows = self.structure, self.state.estimates.worse_than(self.state.tolerance)
        batch = found.batch[rows]
        few = np.bincount(batch + 1)[batch + 1] < policy.FEWEST_LINES
        rows = rows[(found.besides[rows] >= policy.MINOR_SHARE) | few | (batch < 0)]
        if found.batches and len(rows) <= self._most_rows():
            self._integrate(rows)

    def after_local(self) -> None:
        """Rows that would otherwise need another sample, unless they own a single parameter."""
        found, rows = self.structure, self._poor()
        alone = (found.batch >= 0) & (found.besides < policy.MINOR_SHARE)
        alone &= found.ownership > policy.OWNERSHIP
        self._integrate(rows[~alone[rows] & ~np.isin(rows, self.tried)][: self._most_rows()])

    def left_over(self) -> Index:
        """The rows above the tolerance, worst first, but for those that this step has served."""
        rows = self.state.estimates.worse_than(self.state.tolerance)
        return rows[~np.isin(rows, self.tried) | np.isin(rows, self._poor())]

    def _poor(self) -> Index:
        scale = self.state.tolerance / policy.TOLERANCE
        return self.state.estimates.worse_than(scale * policy.MIXTURE_ABOVE)

    def _most_rows(self) -> int:
        if not self.lines:
            return 0
        draws = self.state.pilot_length * self.state.posterior.shape[0]
        each = policy.GIVEN_SCALES_BUDGETS * self.state.budget() / draws - len(self.lines.free)
        return max(policy.FEWEST_LINES, int(each / TYPICAL_NODES))

    def _integrate(self, rows: Index) -> None:
        state, rows = self.state, np.sort(rows)
        if not (self.lines and len(rows)):
            return
        self.tried = np.append(self.tried, rows)
        with attempt("Integrating along lines, given the scales", state.notes):
            found = self._estimates(rows, state.pilot_length)
            needed, least = state.needed_length(found), policy.WORTH_REPEATING * state.pilot_length
            again = (needed >= least) & np.isin(rows, found.worse_than(state.tolerance))
            each = (len(self.lines.free) + TYPICAL_NODES * again.sum()) * state.posterior.shape[0]
            if (length := int(min(needed[again].max(initial=0), state.budget() / each))) >= least:
                found = found.overwritten(self._estimates(rows[again], length))
            state.offer(found)

    def _estimates(self, rows: Index, length: int) -> RowEstimates:
        state = self.state
        assert state.density and self.lines
        points, chains = state.density[1], state.posterior.shape[0]
        kept = evenly_spaced(state.posterior.shape, length).reshape(chains, -1)
        tasks = [partial(self.lines.log_lik, rows, points[chain]) for chain in kept]
        stage = f"Integrating {counted(len(rows), 'row')}, given the scales"
        report = state.sampler.tracker.stage(stage, kept.size / state.posterior.shape[1])
        values = np.hstack(run_tasks(tasks, state.sampler.workers, report))
        return from_integrated(values, rows, chains)
