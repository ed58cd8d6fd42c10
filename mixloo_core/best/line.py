"""Step 4: integrate the posterior along the direction in which a row pulls the fit."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.best import policy
from mixloo_core.best.density_lines import DensityLines
from mixloo_core.best.state import FAILURES, State, evenly_spaced, from_integrated
from mixloo_core.errors import counted
from mixloo_core.estimators.row_estimates import RowEstimates
from mixloo_core.execution.progress import Report
from mixloo_core.execution.workers import run_tasks
from mixloo_core.threads import mapped


class Lines(Protocol):
    """Finds each row's line, and integrates along it."""

    def through(self, row: int) -> Any: ...
    def log_lik(self, line: Any, kept: Index) -> Array: ...


@dataclass(frozen=True, eq=False)
class _Task:
    line: Any
    length: int
    """Draws of each chain."""


def integrate_lines(state: State, rows: Index) -> None:
    """`rows` come worst first, in case the budget does not reach them all."""
    affordable = int(state.budget() / (policy.TYPICAL_LINE_NODES * policy.PILOT_DRAWS))
    if found := along_lines(state, rows[: max(policy.FEWEST_LINES, affordable)]):
        state.offer(found)


def along_lines(state: State, rows: Index, *, pilot_only: bool = False) -> RowEstimates | None:
    """A few draws tell how many each row needs, and whether that many would be a gain."""
    if not (len(rows) and (lines := _lines(state, rows))):
        return None
    found = {line.row: line for line in mapped(partial(_through, lines), rows.tolist()) if line}
    if not found:
        return None
    first = state.pilot_length
    pilot = _integrated(state, lines, [_Task(line, first) for line in found.values()])
    nodes = np.array([found[row].reach.nodes for row in pilot.rows]) * state.posterior.shape[0]
    lengths = np.minimum(state.needed_length(pilot), state.budget() / len(found) / nodes)
    now = state.estimates.at(pilot.rows)
    gains = now.doubtful | (pilot.error**2 * first <= now.cautious_error**2 * lengths)
    again = np.flatnonzero(gains & (lengths >= policy.WORTH_REPEATING * first))
    if pilot_only or not len(again):
        return pilot
    tasks = [_Task(found[pilot.rows[place]], int(lengths[place])) for place in again]
    return pilot.overwritten(_integrated(state, lines, tasks))


def _lines(state: State, rows: Index) -> Lines | None:
    if (model := state.problem.rowwise) and model.plain and model.p:
        needless = state.collapsed and model.p > policy.LINE_DIMENSIONS
        return None if needless else state.regression_lines
    if state.density and state.density[0].dimensions <= policy.MOST_LINE_DIMENSIONS:
        with np.errstate(all="ignore"):
            return DensityLines(*state.density, rows)
    return None


@np.errstate(all="ignore")
def _through(lines: Lines, row: int) -> Any:
    try:
        line = lines.through(row)
    except FAILURES:
        return None
    return line if np.isfinite(line.reach.distance + line.reach.width) else None


def _integrated(state: State, lines: Lines, tasks: list[_Task]) -> RowEstimates:
    """NumPy's work is shared among threads, and a Stan program's among processes."""
    shape, workers = state.posterior.shape, state.sampler.workers
    report = state.sampler.tracker.stage(f"Integrating {counted(len(tasks), 'row')}", 0.25)
    if state.problem.regression:
        return _one_by_one(lines, shape, tasks, report)
    shares = [tasks[start::workers] for start in range(min(workers, len(tasks)))]
    work = [partial(_one_by_one, lines, shape, share) for share in shares]
    return RowEstimates.join(run_tasks(work, workers, report))


@np.errstate(all="ignore")
def _one_by_one(
    lines: Lines, shape: tuple[int, int], tasks: list[_Task], report: Report
) -> RowEstimates:
    def integrated(task: _Task) -> RowEstimates:
        values = lines.log_lik(task.line, evenly_spaced(shape, task.length))
        return from_integrated(values[None], np.array([task.line.row]), shape[0])

    found = []
    for estimates in mapped(integrated, tasks):
        found.append(estimates)
        report(len(found) / len(tasks))
    return RowEstimates.join(found)
