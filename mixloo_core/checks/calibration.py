"""Whether leave-one-out predictions are as sure as they should be, and how good they are."""

from functools import lru_cache

import numpy as np

from mixloo_core.arrays import ALL, Array
from mixloo_core.checks.predictions import Predictions
from mixloo_core.checks.survival import concordance, pair_leads
from mixloo_core.model.regression import Model

PIT_GRID = np.arange(1, 50) / 50
_MOST_RANKED = 1000


def is_binary(model: Model) -> bool:
    """Whether each response is one yes or no."""
    return model.family.bounded and bool((model.trials == 1).all())


def loo_pit(predictions: Predictions, seed: int) -> Array:
    """Uniform if the model is right. A count's value is drawn between P(Y < y) and P(Y ≤ y)."""
    share = np.random.default_rng(seed).random(len(predictions.below))
    return predictions.below + share * (predictions.up_to - predictions.below)


def ecdf(pit: Array) -> Array:
    """At PIT_GRID."""
    return np.sort(pit).searchsorted(PIT_GRID, side="right") / len(pit)


@lru_cache(maxsize=8)
def envelope(n: int, level: float = 0.95) -> tuple[Array, Array]:
    """Simulated bounds for the whole ECDF of n uniform values (Säilynoja et al. 2022)."""
    from scipy.stats import binom  # slow to import

    cells = len(PIT_GRID) + 1
    counts = np.random.default_rng(0).multinomial(n, [1 / cells] * cells, 2000).cumsum(1)[:, :-1]
    tails = np.minimum(binom.cdf(counts, n, PIT_GRID), binom.sf(counts - 1, n, PIT_GRID))
    each = np.quantile(tails.min(axis=1), 1 - level)
    return binom.ppf(each, n, PIT_GRID) / n, binom.isf(each, n, PIT_GRID) / n


def ranking(model: Model, found: Predictions) -> Array:
    """What to order yes-or-no rows by: how many others each beats, when both are left out.

    On a long table, leaving a row out hardly matters, except that it parts rows that are tied.
    """
    own, leads = pair_leads(model, found)
    if model.n <= _MOST_RANKED:
        return np.asarray(leads(ALL, ALL).sum(axis=0))
    if model.effects or len(found.coefficient_sd) < model.p:
        return own
    fitted = model.offset + np.vecdot(model.x, found.coefficient_mean)
    tie = np.unique(fitted.round(9), return_inverse=True)[1]
    return (np.bincount(tie, own) / np.bincount(tie))[tie]


def roc(y: Array, chance: Array) -> tuple[Array, Array]:
    """False and true positive rates, as the threshold falls through the distinct chances."""
    order = np.argsort(-chance)
    last = np.append(np.diff(chance[order]) != 0, True)
    hits, false = (np.append(0, np.cumsum(v[order])[last]) for v in (y, 1 - y))
    return false / max(false[-1], 1), hits / max(hits[-1], 1)


def reliability(y: Array, chance: Array) -> Array:
    """For bins of equally many rows: mean chance, share of ones, and its 95% Wilson limits."""
    bins = np.array_split(np.argsort(chance), int(np.clip(len(y) // 10, 2, 10)))
    mean, share, n = np.array([(chance[b].mean(), y[b].mean(), len(b)) for b in bins]).T
    pull = 1.96**2 / n
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return np.array([mean, share, *((share + pull / 2 + s * reach) / (1 + pull) for s in (-1, 1))])


def coverage(model: Model, found: Predictions) -> float:
    """The share of rows in their 90% intervals. A censored row counts by its chance of that."""
    y, (low, high), width = model.design.y, found.interval(0.9), found.up_to - found.below
    inside = (found.up_to.clip(0.05, 0.95) - found.below.clip(0.05, 0.95)) / (width + 1e-300)
    return float(np.where(model.design.censored, inside, (low <= y) & (y <= high)).mean())


def scores(model: Model, predictions: Predictions) -> dict[str, float]:
    """Each from predictions that have not seen their row."""
    y = model.design.y
    errors = y - predictions.mean
    if (chances := predictions.chances) is not None:
        observed = np.arange(1, chances.shape[1] + 1) == y[:, None]
        ranked = float((np.cumsum(chances - observed, axis=1) ** 2).sum(axis=1).mean())
        return {
            "Brier score": float(((chances - observed) ** 2).sum(axis=1).mean()),
            "accuracy": float(np.mean(chances.argmax(axis=1) + 1 == y)),
        } | ({"CRPS": ranked} if model.family.has_cut_points else {})
    if is_binary(model):
        false, hits = roc(y, ranking(model, predictions))
        return {
            "Brier score": float(np.mean(errors**2)),
            "AUC": float(np.trapezoid(hits, false)),
            "accuracy": float(np.mean(np.abs(errors) < 0.5)),
        }
    if model.design.censored.any():  # errors are known for the seen rows alone, which would mislead
        return {
            "concordance": concordance(model, predictions),
            "90% coverage": coverage(model, predictions),
        }
    return {
        "RMSE": float(np.sqrt(np.mean(errors**2))),
        "MAE": float(np.abs(errors).mean()),
        "R²": float(1 - np.mean(errors**2) / y.var()) if y.var() else np.nan,
        "CRPS": float(predictions.crps.mean()),
        "90% coverage": coverage(model, predictions),
    }
