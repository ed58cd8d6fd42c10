"""Leave-one-out values of a small model, as ratios of normalising constants.

This shares only the model's density with the product: no engine, no chain and no estimator.
Each constant comes from independent draws of Student-t proposals fitted to all n + 1 posteriors.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t

from mixloo_core import Model
from mixloo_core.arrays import Array

_ROUNDS = 6
_BATCHES = 8


@dataclass(frozen=True)
class Truth:
    """Each row's value, and the standard error of that."""

    values: Array
    error: Array


def _log_densities(model: Model, points: Array) -> Array:
    """Shape (points, n + 1): without each row in turn, and last with all of them."""
    ends = np.cumsum([model.p, *map(model.size, model.sampled)])
    beta, *logs = np.split(points, ends[:-1], axis=1)
    params = {q.name: q.lower + np.exp(u) for q, u in zip(model.sampled, logs, strict=True)}
    params["beta"] = beta
    log_lik = np.fmax(model.log_lik(params), -1e10)
    full = log_lik.sum(axis=1) + model.log_prior(params) + points[:, model.p :].sum(axis=1)
    return np.fmax(full[:, None] - np.column_stack([log_lik, np.zeros(len(full))]), -1e300)


def _weighted(
    model: Model, shapes: list[tuple[Array, Array]], size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Points from all the proposals, and their log weights for each posterior."""
    wide = (shapes[-1][0], 25 * shapes[-1][1])  # reaches a second mode, and guards the tails
    proposals = [multivariate_t(m, c, df=5, allow_singular=True) for m, c in [*shapes, wide]]
    each = size // len(proposals)
    points = np.vstack([q.rvs(each, random_state=rng).reshape(each, -1) for q in proposals])
    density = logsumexp([q.logpdf(points) for q in proposals], axis=0)
    return points, _log_densities(model, points) - density[:, None]


@np.errstate(all="ignore")
def by_normalising_constants(model: Model, points: int = 2**20) -> Truth:
    """For up to about twenty unknowns."""
    rng = np.random.default_rng(0)
    start = np.concatenate(
        [np.zeros(model.p), *(np.full(model.size(q), np.log(q.typical)) for q in model.sampled)]
    )

    def mode(which: int, start: Array) -> tuple[Array, Array]:
        found = minimize(lambda u: -_log_densities(model, u[None])[0, which], start)
        return found.x, found.hess_inv

    centre, spread = mode(model.n, start)
    shapes = [(mode(which, centre)[0], spread) for which in range(model.n + 1)]
    for _ in range(_ROUNDS):
        drawn, log_weights = _weighted(model, shapes, points // 32, rng)
        for which, column in enumerate(log_weights.T):
            # Flatten weights that rest on too few points to give a covariance.
            tempered = (softmax(column / 2**halvings) for halvings in range(60))
            weights = next(w for w in tempered if 1 / (w @ w) > 10 * len(start))
            shapes[which] = weights @ drawn, np.atleast_2d(np.cov(drawn.T, aweights=weights))
    sums = np.array(
        [
            logsumexp(_weighted(model, shapes, points // _BATCHES, rng)[1], axis=0)
            for _ in range(_BATCHES)
        ]
    )
    total, each = logsumexp(sums, axis=0), sums[:, -1:] - sums[:, :-1]
    return Truth(total[-1] - total[:-1], each.std(axis=0, ddof=1) / np.sqrt(_BATCHES))
