"""Steps 2 and 3 for a model with effects: what is left after integrating, and other factors."""

from collections.abc import Sequence

import numpy as np

from mixloo_core.arrays import Mask
from mixloo_core.best import evidence, policy
from mixloo_core.best.state import State, attempt, evenly_spaced, from_integrated
from mixloo_core.engines.effects.base import at
from mixloo_core.engines.effects.choice import held_share, pieces_of
from mixloo_core.estimators.row_estimates import Doubt
from mixloo_core.model.approximation import leverage_from_draws
from mixloo_core.model.terms.effects import Effects


def integrate_factors(state: State) -> None:
    """Crossed factors are integrated out one at a time. Each row takes the one that suits it."""
    ways, (chains, length) = state.sampler.integrators, state.posterior.shape
    first, *others = ways if state.collapsed else [None]
    own = _still_owns(state, first.effects if first else ())[state.estimates.rows]
    doubted = state.estimates.doubting(own, Doubt.STRUCTURE)
    state.estimates = evidence.withdraw(doubted, "classical", own, Doubt.STRUCTURE)
    for way in others:
        if way and len(rows := np.sort(state.estimates.worse_than(state.tolerance))):
            with attempt("Integrating a further factor out", state.notes):
                affordable = policy.TERMS_PER_DRAW * length / way.cost
                kept = evenly_spaced(
                    (chains, length), int(np.clip(affordable, state.pilot_length, length))
                )
                values = way.integrated(at(state.posterior.flat(), kept)).log_lik[rows]
                found = from_integrated(values.astype(np.float64), rows, chains)
                state.offer(found.doubting(_still_owns(state, way.effects)[rows], Doubt.STRUCTURE))


def _still_owns(state: State, integrated: Sequence[Effects]) -> Mask:
    """Whether each of the problem's rows has an unknown nearly to itself, besides these effects."""
    model, pieces = state.problem.regression, pieces_of(state.problem)
    assert model
    share = leverage_from_draws(model, state.posterior.flat(), integrated)
    if state.problem.grouping:
        for term in (e for e in model.effects if e not in integrated):
            share = np.maximum(share, held_share(term, pieces))
    return np.bincount(pieces, share > policy.OWNERSHIP) > 0
