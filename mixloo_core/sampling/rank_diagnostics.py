"""Rank-normalised split R-hat, and bulk and tail ESS (Vehtari et al. 2021).

ArviZ has them too, and the tests compare with it. But it takes over a second to import.
"""

import numpy as np
from scipy.special import ndtri

from mixloo_core.arrays import Array
from mixloo_core.estimators.autocorrelation import relative_ess


@np.errstate(all="ignore")
def rank_diagnostics(values: Array) -> tuple[Array, Array, Array]:
    """R-hat, bulk ESS and tail ESS, for values of shape (parameters, chains, draws)."""
    half = values.shape[2] // 2
    halves = np.concatenate([values[..., :half], values[..., -half:]], axis=1)
    chains, flat = halves.shape[1], halves.reshape(len(values), -1)
    bulk = _normal_scores(flat)
    folded = _normal_scores(np.abs(flat - np.median(flat, axis=1, keepdims=True)))
    rhat = np.fmax(*(_rhat(scores.reshape(halves.shape)) for scores in (bulk, folded)))
    below = flat <= np.quantile(values, [0.05, 0.95], axis=(1, 2))[..., None]
    tail = np.minimum(*(relative_ess(indicator.astype(np.float64), chains) for indicator in below))
    size = flat.shape[1]
    return (
        np.nan_to_num(rhat, nan=np.inf, posinf=np.inf),
        size * relative_ess(bulk, chains),
        size * tail,
    )


def _normal_scores(flat: Array) -> Array:
    """Tied values share their mean rank."""
    ranks = np.empty_like(flat)
    for line, values in zip(ranks, flat, strict=True):
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        line[:] = (counts.cumsum() - (counts - 1) / 2)[places]
    return ndtri((ranks - 3 / 8) / (flat.shape[1] + 1 / 4))


def _rhat(values: Array) -> Array:
    length, within = values.shape[2], values.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((length - 1) / length + values.mean(axis=2).var(axis=1, ddof=1) / within)
