"""How well a quick fit predicts rows that it has not seen."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from mixloo_core.arrays import Array, Index, blocks, log_sum_exp
from mixloo_core.comparison.search.laplace import Fit
from mixloo_core.comparison.search.normal import log_determinant, whitening
from mixloo_core.comparison.search.sample import Sample, log_lik, parameters, slopes

_POINTS = 64
_MOST_STEPS = 30


@cache
def _points(size: int) -> Array:
    """Evenly spread normal points, whose first three moments are exact."""
    count, rng = max(_POINTS // 2, 2 * size), np.random.default_rng(0)
    sizes = np.tile(ndtri(0.5 + (np.arange(count) + 0.5) / count / 2), (size, 1))
    half = (rng.permuted(sizes, axis=1) * rng.choice([-1, 1], sizes.shape)).T
    half = half @ whitening(half.T @ half / count).T
    return np.vstack([half, -half])


def log_densities(fit: Fit, sample: Sample, unit: Index) -> Array:
    """log p(y_unit | the rows of the fit) for each unit, which is a row or a blocked group.

    The sample's rows are sorted by `unit`. The integral over the fit's normal approximation is
    taken at fixed points, which are placed where the unit's own response puts its weight.
    """
    family, response, matrices = fit.family, sample.response, fit.layout.matrices(sample)
    mean, loadings = (
        sample.offset(family) + matrices.eta(fit.weights),
        fit.normal.loadings(matrices),
    )
    is_first = np.diff(unit, prepend=-1) > 0
    starts, own = np.flatnonzero(is_first), is_first.cumsum() - 1
    if len(starts) == sample.n:
        tiny = 1e-20 * family.unit**2 * np.eye(family.outputs)
        loadings = np.asarray(np.linalg.cholesky(loadings @ loadings.mT + tiny), np.float64)
    size, params = loadings.shape[2], parameters(family, fit.free)
    centre, white = np.zeros((len(starts), size)), np.empty((len(starts), size, size))
    going = np.ones(len(starts), bool)  # so that no unit's value depends on another's response
    for attempt in range(_MOST_STEPS):
        score, roots = slopes(family, response, mean + np.matvec(loadings, centre[own]), params)
        weighed = roots @ loadings
        white[going] = whitening(
            np.add.reduceat(weighed.mT @ weighed, starts)[going] + np.eye(size)
        )
        pull = np.matvec(white, np.add.reduceat(np.vecmat(score, loadings), starts) - centre)
        step = np.vecmat(pull, white) * going[:, None]
        reach = np.maximum.reduceat(np.abs(np.matvec(loadings, step[own])).max(axis=1), starts)
        centre += step / np.maximum(1, reach / (3 * family.unit * 0.9**attempt))[:, None]
        going &= np.vecdot(pull, pull) > 0.3
        if not going.any():
            break
    points, wider = _points(size + len(fit.free)), 1 + 0.5 / max(len(fit.free), 1)
    near, others = points[:, :size], wider * points[:, size:]
    shares = (1 / wider**2 - 1) * np.vecdot(others, others) / 2
    totals = []
    for part in blocks(len(points), sample.n * max(size, family.outputs)):
        latent = centre[:, :, None] + white.mT @ near[part].T
        eta = (mean[:, :, None] + loadings @ latent[own]).transpose(2, 0, 1)
        params = parameters(family, fit.free + others[part] @ fit.free_root.T)
        terms = log_lik(family, response, eta, params) + sample.design.log_jacobian
        totals.append(np.add.reduceat(terms, starts, axis=1) - (latent**2).sum(axis=1).T / 2)
    log_weights = np.vstack(totals).T + shares + np.vecdot(near, near) / 2
    log_weights = np.fmax(log_weights, -1e100)
    return log_sum_exp(log_weights) - log_sum_exp(shares) + log_determinant(white)
