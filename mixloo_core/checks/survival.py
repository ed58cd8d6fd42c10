"""What can be read from censored responses without a model, to hold predictions against."""

from collections.abc import Callable

import numpy as np
from scipy.special import logit

from mixloo_core.arrays import Array, Rows, blocks
from mixloo_core.checks.predictions import Predictions
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.links import LINKS
from mixloo_core.model.regression import Model

_MOST_ROUNDS, _SETTLED = 2000, 1e-7
_MOST_PAIRS = 30_000_000
_LINKS: dict[str, Callable[[Array], Array]] = {
    "identity": np.asarray,
    "log": np.log,
    "logit": logit,
}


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


def pair_leads(model: Model, found: Predictions) -> tuple[Array, Callable[[Rows, Rows], Array]]:
    """Each row's linear predictor without it; and for two sets of rows, the sign of the second's
    lead over the first.

    Leaving out a high row lowers its own prediction alone, which would put any two similar rows in
    the wrong order. So both rows of a pair are left out, to first order.
    """
    if len(found.coefficient_sd) < model.p:  # forecasts, which are ranked as they were made
        return found.mean, lambda rows, others: np.sign(found.mean[others] - found.mean[rows, None])
    first, link = model.feeds[0], model.family.link
    x, moves = model.x[:, first], np.nan_to_num(found.shift * found.coefficient_sd)[:, first]
    if model.effects:
        own = (LINKS[link].quantile if link in LINKS else _LINKS[link])(found.mean)
    else:
        own = model.offset + np.vecdot(x, found.coefficient_mean[first] + moves)

    def leads(rows: Rows, others: Rows) -> Array:
        lead = own[others] - own[rows, None] + moves[rows] @ x[others].T - x[rows] @ moves[others].T
        return np.asarray(np.sign(np.round(lead / model.family.unit, 9)))

    return own, leads


def concordance(model: Model, found: Predictions) -> float:
    """Harrell's C: of the pairs of rows whose order is known, the share predicted in that order."""
    y, sides, leads = model.design.y, model.response.sides, pair_leads(model, found)[1]
    others = np.random.default_rng(0).permutation(model.n)[: max(1, _MOST_PAIRS // model.n)]
    right, pairs = 0.0, 0
    for rows in blocks(model.n, len(others)):
        low, side = y[rows, None], sides[rows, None]
        known = (low < y[others]) | ((low == y[others]) & (side < sides[others]))
        known &= (side <= 0) & (sides[others] >= 0)
        right += (leads(rows, others)[known] + 1).sum() / 2
        pairs += int(known.sum())
    return right / pairs if pairs else np.nan
