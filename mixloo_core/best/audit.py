"""Check a few accepted estimates by an independent method, and withdraw a kind that fails."""

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.best import combine, policy
from mixloo_core.best.integrate import along_lines
from mixloo_core.best.state import State
from mixloo_core.errors import listing
from mixloo_core.estimators.refit import refit
from mixloo_core.estimators.row_estimates import STRETCHES, Doubt


def audit_by_lines(state: State) -> None:
    """Against the line form, which walks to where the draws have not been."""
    if found := along_lines(state, _auditable(state)[: policy.AUDITED_ROWS]):
        sound = found.only(~found.doubtful)
        _check(state, sound.rows, sound.pointwise, sound.error)
        state.offer(found)
        state.unaudited &= not len(sound.rows)


def audit_by_refits(state: State) -> None:
    """Against fits that have never seen the row, and use no weights.

    A refit's draws seldom reach a surprising response, so it gets the best predicted rows. It
    looks for gross errors only, and takes two chains of half the length.
    """
    if state.problem.posterior_only or not (state.unaudited and len(rows := _auditable(state))):
        return
    rows = rows[np.argsort(-state.estimates.at(rows).pointwise)[: policy.AUDITED_ROWS]]
    shape = 2, max(STRETCHES, state.posterior.shape[1] // 2)
    fits = state.sampler.refit(rows.tolist(), shape, "Auditing")
    found = refit(fits, np.zeros(state.problem.n), policy.DIVERGENT_SHARE)
    rows = np.sort(rows[~found.flagged[rows]])
    _check(state, rows, found.pointwise[rows], found.pointwise_mcse[rows])


def _check(state: State, rows: Index, values: Array, errors: Array) -> None:
    """A contradicted row is disputed, and its kind withdrawn from all but clearly easier rows."""
    audited = state.estimates.at(rows)
    wrong = audited.only(combine.disagree(audited, values, errors))
    estimates = state.estimates.overwritten(wrong.doubting(True, Doubt.DISPUTE))
    for source in sorted(set(wrong.source)):
        rows = wrong.rows[wrong.source == source]
        alike = state.spread[estimates.rows] >= state.spread[rows].min() / policy.SIMILAR_SPREAD
        estimates = estimates.withdrawing(alike & (estimates.source == source), Doubt.AUDIT)
        state.notes.append(
            f"An audit contradicted the {source} estimate of row "
            f"{listing(state.problem.design.name_rows(rows))}, so such estimates were withdrawn."
        )
    state.estimates = estimates


def _auditable(state: State) -> Index:
    """The least sure first. An error far below the tolerance leaves no room for a hidden tail."""
    accepted = state.estimates.only(~state.estimates.doubtful)
    return accepted.worse_than(state.tolerance / 4)
