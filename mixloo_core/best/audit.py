"""Check a few accepted estimates by an independent method, and withdraw a kind that fails."""

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.best import combine, evidence, policy
from mixloo_core.best.line import along_lines
from mixloo_core.best.state import State, attempt
from mixloo_core.errors import listing
from mixloo_core.estimators.refit import refit
from mixloo_core.estimators.row_estimates import Doubt


def audit_by_lines(state: State) -> None:
    """Plain reweighting against the line form, which walks to where the draws have not been."""
    rows = least_sure(state, "classical", below=state.tolerance)[: policy.AUDITED_ROWS]
    if found := along_lines(state, rows, pilot_only=True):
        sound = found.only(~found.doubtful)
        compare(state, sound.rows, sound.pointwise, sound.error, "integrating along a line")


def audit_by_refits(state: State) -> None:
    """Every kind of estimate against fits that have never seen the row, and use no weights."""
    if not state.suspect:
        return
    queues = [least_sure(state, source) for source in ("balanced", "integrated", "classical")]
    in_turn = [q[place] for place in range(policy.AUDITED_ROWS) for q in queues if place < len(q)]
    if not (chosen := sorted(map(int, in_turn[: policy.AUDITED_ROWS]))):
        return
    chains, length = policy.AUDIT_CHAINS, max(state.pilot_length, state.posterior.shape[1] // 2)
    with attempt("The audit by refits", state.notes):
        fits = state.sampler.refit(chosen, (chains, length), "Auditing")
        found = refit(fits, np.zeros(state.problem.n), policy.DIVERGENT_SHARE)
        rows = np.array(chosen)
        rows = rows[~found.flagged[rows]]
        compare(state, rows, found.pointwise[rows], found.pointwise_mcse[rows], "a refit")


def least_sure(state: State, source: str, below: float = np.inf) -> Index:
    """The accepted rows of one source that have room for a hidden tail, the least sure first."""
    estimates = state.estimates
    accepted = ~estimates.doubtful & (estimates.source == source)
    accepted &= ~np.isin(estimates.rows, state.settled)
    return estimates.only(accepted & (estimates.cautious_error <= below)).worse_than(
        policy.AUDIT_ABOVE
    )


def compare(state: State, rows: Index, values: Array, errors: Array, method: str) -> None:
    """A failure withdraws its kind of estimate from every row that is not clearly easier."""
    audited = state.estimates.at(rows)
    failed = audited.only(combine.disagree(audited, values, errors))
    for source in sorted(set(failed.source)):
        wrong = failed.rows[failed.source == source]
        easiest = state.spread[wrong].min() / policy.SIMILAR_SPREAD
        alike = state.spread[state.estimates.rows] >= easiest
        state.estimates = evidence.withdraw(state.estimates, source, alike, Doubt.AUDIT)
        state.notes.append(
            f"The {source} estimate of row {listing(state.problem.design.name_rows(wrong))} "
            f"disagreed with {method}, so such estimates were withdrawn."
        )
