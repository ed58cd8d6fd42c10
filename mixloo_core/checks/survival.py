"""What can be read from censored responses without a model, to hold predictions against."""

import numpy as np

from mixloo_core.arrays import Array, blocks
from mixloo_core.formula.outcome import Response

_MOST_ROUNDS, _SETTLED = 2000, 1e-7
_MOST_PAIRED = 4000  # rows that each row is paired with


def kaplan_meier(response: Response) -> tuple[Array, Array]:
    """The distinct values, and the share of true values above each.

    Left-censored rows are spread over the values up to theirs until the curve settles, which gives
    Turnbull's (1974) estimate. Without any, the first round is Kaplan and Meier's.
    """
    values, places = np.unique(response.y, return_inverse=True)
    left, seen, right = (np.bincount(places, response.sides == side) for side in (-1, 0, 1))
    mass = (left + seen) / len(places)
    for _ in range(_MOST_ROUNDS):
        events = seen + mass * np.cumsum((left / (mass.cumsum() + 1e-300))[::-1])[::-1]
        above = np.cumprod(1 - events / np.cumsum((events + right)[::-1])[::-1].clip(1e-300))
        before, mass = mass, -np.diff(above, prepend=1)
        if np.abs(mass - before).max() < _SETTLED:
            break
    return values, above


def concordance(response: Response, predicted: Array) -> float:
    """Harrell's C: of the pairs of rows whose order is known, the share predicted in that order."""
    y, sides, right, pairs = response.y, response.sides, 0.0, 0
    others = np.random.default_rng(0).permutation(len(y))[:_MOST_PAIRED]
    for rows in blocks(len(y), len(others)):
        low, side = y[rows, None], sides[rows, None]
        known = (low < y[others]) | ((low == y[others]) & (side < sides[others]))
        known &= (side <= 0) & (sides[others] >= 0)
        right += (np.sign(predicted[others] - predicted[rows, None])[known] + 1).sum() / 2
        pairs += int(known.sum())
    return right / pairs if pairs else np.nan
