"""The stages that integrate out what a row moves, and then reweight the posterior's draws.

Each has a `Form`. One loop takes every form through its pilot and its further rounds.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from mixloo_core.arrays import Array, Index, Params
from mixloo_core.best import combine, evidence, policy
from mixloo_core.best.state import State
from mixloo_core.best.structure import owners
from mixloo_core.engines.effects.base import Integrator, at
from mixloo_core.errors import counted
from mixloo_core.estimators.local import LocalForm
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.pooling import pool
from mixloo_core.estimators.row_estimates import STRETCHES, Doubt, RowEstimates
from mixloo_core.execution.progress import Report
from mixloo_core.execution.workers import run_tasks
from mixloo_core.model.target import Target


class Form(Protocol):
    """A likelihood with something integrated out, which is reweighted in place of the plain one."""

    def cost(self, rows: int) -> float:
        """For this many rows at one draw, in terms of the likelihood."""

    def log_lik(self, rows: Index, draws: Index, report: Report) -> Array:
        """Shape (rows, draws), at these places among the posterior's draws. NaN on failure."""


@dataclass(frozen=True)
class _Factor:
    way: Integrator
    params: Params

    def cost(self, rows: int) -> float:
        return self.way.cost

    def log_lik(self, rows: Index, draws: Index, report: Report) -> Array:
        return self.way.integrated(at(self.params, draws)).log_lik[rows].astype(np.float64)


def integrate_factors(state: State) -> None:
    """Crossed factors are integrated out one at a time. The collapsed form has done the first."""
    for way in state.sampler.integrators[1:] * state.collapsed:
        rows = state.estimates.worse_than(state.tolerance)
        if found := integrated(state, _Factor(way, state.posterior.flat()), rows):
            state.offer(found.doubting(owners(state, way.effects)[found.rows], Doubt.STRUCTURE))


def integrate_local(state: State) -> None:
    """Each row's most local parameter, in a Stan program. The neediest batch comes first."""
    if not ((found := state.locality) and state.density):
        return
    needy, every = state.estimates.worse_than(state.tolerance), state.estimates.worse_than(0)
    for number, _ in Counter(found.batch[needy][found.batch[needy] >= 0].tolist()).most_common():
        form = LocalForm(*state.density, found.batches[number])
        rows = needy[found.batch[needy] == number]
        if (lines := state.lines) and lines.cost(len(rows)) - lines.cost(0) < form.cost(len(rows)):
            unpaid = rows[_worthwhile(state, lines, state.estimates.at(rows), _pilot(state)) :]
            if not state.estimates.at(unpaid).doubtful.any():
                continue  # the lines will do it for less
        if new := integrated(state, form, every[found.batch[every] == number], fewest=0):
            state.offer(new)
            served = (found.ownership[new.rows] > policy.OWNERSHIP) & ~new.doubtful
            state.served = np.append(state.served, new.rows[served])


def integrate_lines(state: State) -> None:
    """The line along which each row pulls the fit."""
    if found := along_lines(state, state.improvable.worse_than(state.tolerance)):
        state.offer(found)


def along_lines(state: State, rows: Index) -> RowEstimates | None:
    """No row has its line twice, since that would be no second opinion."""
    rows = rows[~np.isin(rows, state.lined)]
    if not (len(rows) and state.lines and (found := integrated(state, state.lines, rows))):
        return None
    state.lined = np.append(state.lined, found.rows)
    return found


def integrated(
    state: State, form: Form, rows: Index, fewest: int = policy.AUDITED_ROWS
) -> RowEstimates | None:
    """A pilot on a few draws, and then longer rounds for as long as they are worth their cost.

    `rows` come worst first. The first `fewest` get a pilot at any cost, since a refit costs more.
    """
    length, full = _pilot(state), state.posterior.shape[1]
    count = _worthwhile(state, form, state.estimates.at(rows), length)
    if not len(rows := rows[: max(count, fewest)]):
        return None
    found = _round(state, form, rows, length)
    while length < full:
        new = found.at(found.worse_than(state.tolerance / 2))
        old = state.estimates.at(new.rows)
        rows = new.rows[old.doubtful | (new.error * np.sqrt(length / full) < old.error)]
        better, length = combine.improved(state.estimates, found), min(4 * length, full)
        if not len(rows := rows[: _worthwhile(state, form, better.at(rows), length)]):
            break
        found = found.overwritten(_round(state, form, rows, length))
    return found


def _pilot(state: State) -> int:
    chains, length = state.posterior.shape
    return min(length, max(STRETCHES, policy.PILOT_DRAWS // chains))


def _worthwhile(state: State, form: Form, rows: RowEstimates, length: int) -> int:
    """How many of these rows, from the first, repay this many draws of each chain."""
    budget = policy.TERMS_PER_DRAW * state.posterior.size
    worth = np.fmin(rows.error / (policy.WORTH_THE_BUDGET * state.tolerance), 1) ** 2
    gains = budget * np.where(rows.doubtful, 1, worth).cumsum()
    counts = range(1, len(gains) + 1)
    costs = np.array([form.cost(count) for count in counts]) * length * state.posterior.shape[0]
    return int(np.append(0, np.where(state.spent + costs <= budget, gains - costs, -1)).argmax())


def _round(state: State, form: Form, rows: Index, length: int) -> RowEstimates:
    """On evenly spaced draws. NumPy's work is shared among threads, and Stan's among processes."""
    rows, (chains, full) = np.sort(rows), state.posterior.shape
    draws = full * np.arange(chains)[:, None] + np.arange(length) * full // length
    state.spent += form.cost(len(rows)) * draws.size
    report = state.sampler.tracker.stage(
        f"Integrating {counted(len(rows), 'row')}", chains * length / full
    )
    if state.problem.regression:
        values = form.log_lik(rows, draws.ravel(), report)
    else:
        tasks = [partial(form.log_lik, rows, chain) for chain in draws]
        values = np.hstack(run_tasks(tasks, state.sampler.workers, report))
    log_lik = LogLik(Target.posterior(), chains, length, len(rows), values.__getitem__)
    found = replace(pool(log_lik, None, np.arange(len(rows))), rows=rows)
    return evidence.judged(found, draws.size, "integrated")
