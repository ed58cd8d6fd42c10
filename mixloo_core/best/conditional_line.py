"""Step 4 in a Stan program with many effects: a line for each row and draw, given its scales."""

from functools import partial

import numpy as np

from mixloo_core.arrays import Index
from mixloo_core.backends.stan.stan_density import StanDensity
from mixloo_core.best import audit, policy
from mixloo_core.best.state import State, attempt, evenly_spaced, from_integrated
from mixloo_core.best.structure import Structure
from mixloo_core.errors import counted
from mixloo_core.estimators.conditional_line import TYPICAL_NODES, ConditionalLines
from mixloo_core.estimators.row_estimates import RowEstimates
from mixloo_core.execution.workers import run_tasks


class GivenScales:
    """The step, which tries a row once: before the local form if that would fail, or else after."""

    def __init__(self, state: State, structure: Structure) -> None:
        self.state, self.structure, self.tried = state, structure, np.arange(0)
        self.lines: ConditionalLines | None = None
        if state.problem.regression:
            return
        if not (state.density and isinstance(density := state.density[0], StanDensity)):
            return
        if structure.batches or density.dimensions > policy.LINE_DIMENSIONS:
            lines = ConditionalLines.of(density, state.density[1])
            self.lines = lines if 0 < len(lines.free) <= policy.MOST_FREE_DIMENSIONS else None

    def before_local(self) -> None:
        """All rows in need, where one local coordinate each would leave many of them poor.

        Otherwise, in a small program, the entangled ones: those that hold part of a second
        parameter, or whose batch of local coordinates would serve few others.
        """
        found, rows = self.structure, self.state.estimates.worse_than(self.state.tolerance)
        if not (found.batches and len(rows)):
            return
        batch = found.batch[rows]
        few = (batch < 0) | (np.bincount(batch + 1)[batch + 1] < policy.FEWEST_LINES)
        entangled = few | (found.besides[rows] >= policy.ENTANGLED_SHARE)
        affordable = len(rows) <= self._most_rows(policy.ENTANGLED_BUDGETS)
        if affordable and entangled.mean() >= policy.SUSPECT_SHARE:
            self._integrate(rows)
        elif entangled.sum() <= self._most_rows() and not self._large:
            self._integrate(rows[entangled])

    def after_local(self) -> None:
        """Rows that would otherwise need another sample, if the local form has not served them."""
        rows = self._poor()
        served = np.append(self.tried, self.state.settled)
        self._integrate(rows[~np.isin(rows, served)][: self._most_rows(2)])

    def audit(self) -> None:
        """In a large program these lines audit the local form, in place of the dearer refits."""
        state = self.state
        if not (self._large and state.suspect):
            return
        state.settled = np.union1d(state.settled, self.tried)
        with attempt("The audit by lines", state.notes):
            if len(rows := audit.least_sure(state, "integrated")[: policy.AUDITED_ROWS]):
                found = self._estimates(np.sort(rows), state.pilot_length)
                sound = found.only(~found.doubtful)
                audit.compare(state, sound.rows, sound.pointwise, sound.error, "a line's integral")
            state.settled = state.estimates.rows[~state.estimates.doubtful]

    def left_over(self) -> Index:
        """The rows above the tolerance, worst first, but for those that this step has served."""
        rows = self.state.estimates.worse_than(self.state.tolerance)
        return rows[~np.isin(rows, self.tried) | np.isin(rows, self._poor())]

    @property
    def _large(self) -> bool:
        return bool(self.lines and len(self.lines.free) > policy.CHEAP_AUDIT)

    def _poor(self) -> Index:
        return self.state.estimates.worse_than(self._poor_above)

    @property
    def _poor_above(self) -> float:
        return self.state.tolerance / policy.TOLERANCE * policy.MIXTURE_ABOVE

    def _most_rows(self, budgets: int = 1) -> int:
        if not self.lines:
            return 0
        draws = self.state.pilot_length * self.state.posterior.shape[0]
        each = budgets * self.state.budget() / draws - len(self.lines.free)
        return max(policy.FEWEST_LINES, int(each / TYPICAL_NODES))

    def _integrate(self, rows: Index) -> None:
        state, rows = self.state, np.sort(rows)
        if not (self.lines and len(rows)):
            return
        self.tried = np.append(self.tried, rows)
        with attempt("Integrating along lines, given the scales", state.notes):
            found = self._estimates(rows, state.pilot_length)
            needed, least = state.needed_length(found), policy.WORTH_REPEATING * state.pilot_length
            again = (needed >= least) & np.isin(rows, found.worse_than(self._poor_above))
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
