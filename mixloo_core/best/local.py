"""Step 3: integrate out each row's most local parameter, such as its group's effect."""

from collections import Counter
from functools import partial

import numpy as np

from mixloo_core.arrays import Index
from mixloo_core.best import policy
from mixloo_core.best.state import State, attempt, evenly_spaced, from_integrated
from mixloo_core.best.structure import Structure
from mixloo_core.errors import counted
from mixloo_core.estimators.local import TYPICAL_NODES, local_log_lik
from mixloo_core.estimators.locality import Batch
from mixloo_core.estimators.row_estimates import Doubt, RowEstimates
from mixloo_core.execution.workers import run_tasks


def integrate_local(state: State, structure: Structure, needy: Index) -> None:
    """The batches that serve the most `needy` rows come first, as far as the budget reaches."""
    needs = Counter(structure.batch[needy].tolist())
    del needs[-1]
    if not needs:
        return
    chains = state.posterior.shape[0]
    affordable = state.budget() / (TYPICAL_NODES * chains)  # draws of each chain, in all batches
    chosen = needs.most_common(max(1, int(affordable / state.pilot_length)))
    found, served = [], sum(count for _, count in chosen)
    with attempt("Integrating local parameters out", state.notes):
        for number, count in chosen:
            rows = state.estimates.rows[structure.batch[state.estimates.rows] == number]
            integrate = partial(_integrated, state, structure.batches[number], rows)
            pilot = integrate(state.pilot_length)
            length = int(min(state.needed_length(pilot).max(), affordable * count / served))
            repeat = length >= policy.WORTH_REPEATING * state.pilot_length
            found.append(integrate(length) if repeat else pilot)
    if found:
        state.offer(joined := RowEstimates.join(found))
        sound = joined.rows[~state.estimates.at(joined.rows).doubtful]
        state.local = sound[structure.ownership[sound] > policy.OWNERSHIP]
        if len(structure.batches[chosen[0][0]].coordinates) > policy.CHEAP_AUDIT:
            state.settled = sound[structure.besides[sound] < policy.ENTANGLED_SHARE]


def _integrated(state: State, batch: Batch, rows: Index, length: int) -> RowEstimates:
    """A lattice that gives another answer with half of its nodes is too coarse to be trusted."""
    assert state.density
    (density, points), chains = state.density, state.posterior.shape[0]
    kept = evenly_spaced(state.posterior.shape, length).reshape(chains, -1)
    tasks = [partial(local_log_lik, density, batch, points[chain]) for chain in kept]
    stage = f"Integrating out the local parameters of {counted(len(rows), 'row')}"
    report = state.sampler.tracker.stage(stage, kept.size / state.posterior.shape[1])
    wanted = np.isin(batch.rows, rows)
    values = np.concatenate(run_tasks(tasks, state.sampler.workers, report), axis=2)[:, wanted]
    fine, coarse = (from_integrated(lattice, batch.rows[wanted], chains) for lattice in values)
    rough = np.abs(fine.pointwise - coarse.pointwise) > policy.LARGEST_ERROR
    return fine.doubting(rough, Doubt.STRUCTURE)
