"""Which way of integrating suits a problem's effects."""

from collections.abc import Sequence

import numpy as np

from mixloo_core.arrays import Array, Index, Params
from mixloo_core.engines.effects.base import Integrator, at
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.effects import Effects

_BLOCK = 24
"""Effects. A lattice over more is too noisy, and small matrices' arithmetic too slow."""
_DENSE = 600
"""Effects outside the largest factor. One point of a Gaussian model then takes about 20 ms."""
DEAREST_ROW = 3000
"""Terms for each row at one point. Beyond this, integrating costs several times what NUTS does."""
_NOISIEST = 0.1
"""Noise of this sd biases a ratio by up to 0.01, where no weight corrects for it."""
TRIAL_POINTS = 12


def pieces_of(problem: Problem) -> Index:
    """For each of the regression's rows, the problem's row that it is left out with."""
    return problem.grouping.membership if problem.grouping else np.arange(problem.n)


def integrator(model: Model, effects: Sequence[Effects], pieces: Index) -> Integrator | None:
    """None if too many of these effects are linked through their rows."""
    from mixloo_core.engines.effects.crossed import Crossed, split_largest
    from mixloo_core.engines.effects.layout import find_blocks
    from mixloo_core.engines.effects.serial import SerialBlocks
    from mixloo_core.engines.effects.small_blocks import SmallBlocks

    if model.serial:
        return SerialBlocks.of(model, effects, pieces, _DENSE)
    if (block := find_blocks(effects, _BLOCK)) is not None:
        return SmallBlocks(model, effects, pieces, block)
    if (
        model.family.conjugate
        and 0 < sum(term.size for term in split_largest(effects)[1]) <= _DENSE
    ):
        return Crossed(model, effects, pieces)
    return None


def ways_to_integrate(problem: Problem, draws: Params) -> list[Integrator]:
    """For a chain's draws: all effects at once if that is accurate, or else factor by factor."""
    model, pieces = problem.regression, pieces_of(problem)
    assert model
    trial = at(draws, slice(None, None, max(1, len(draws["beta"]) // TRIAL_POINTS)))

    def sound(effects: Sequence[Effects]) -> Integrator | None:
        found = integrator(model, effects, pieces)
        if not found or found.cost > DEAREST_ROW * model.n:
            return None
        found.calibrate(trial)
        return (
            found
            if found.piece_noise <= _NOISIEST and found.cost <= DEAREST_ROW * model.n
            else None
        )

    if whole := sound(model.effects):
        return [whole]
    return [found for terms in _factors(model, pieces) if (found := sound(terms))]


def _factors(model: Model, pieces: Index) -> list[list[Effects]]:
    """The terms by factor. The first is the one whose levels the pieces hold the most of."""
    found: dict[str, list[Effects]] = {}
    for term in model.effects:  # all smooths count as one factor
        found.setdefault(term.factor * (len(term.levels) > 1), []).append(term)
    return sorted(found.values(), key=lambda terms: -held_share(terms[0], pieces).mean())


def held_share(term: Effects, pieces: Index) -> Array:
    """For each row, the share of its level's rows that are left out with it."""
    cell = np.unique(pieces * len(term.levels) + term.index, return_inverse=True)[1]
    return np.bincount(cell)[cell] / np.bincount(term.index)[term.index]
