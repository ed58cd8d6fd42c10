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
BATCHES = 8


@dataclass(frozen=True)
class Truth:
    """Each row's value, and the standard error of that."""

    values: Array
    error: Array

    @classmethod
    def of_batches(cls, sums: Array) -> "Truth":
        """From each batch's log constants: without each row in turn, and last with all of them."""
        total, each = logsumexp(sums, axis=0), sums[:, -1:] - sums[:, :-1]
        return cls(total[-1] - total[:-1], each.std(axis=0, ddof=1) / np.sqrt(len(sums)))


def log_densities(model: Model, points: Array) -> Array:
    """Shape (points, n + 1): without each row in turn, and last with all of them."""
    log_lik = np.fmax(model.density.log_lik(points), -1e10)
    full = log_lik.sum(axis=1) + model.density.log_prior(points)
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
    return points, log_densities(model, points) - density[:, None]


@np.errstate(all="ignore")
def by_normalising_constants(model: Model, points: int = 2**20) -> Truth:
    """For up to about twenty unknowns."""
    rng = np.random.default_rng(0)
    start = model.density.origin

    def mode(which: int, start: Array) -> tuple[Array, Array]:
        found = minimize(lambda u: -log_densities(model, u[None])[0, which], start)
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
            logsumexp(_weighted(model, shapes, points // BATCHES, rng)[1], axis=0)
            for _ in range(BATCHES)
        ]
    )
    return Truth.of_batches(sums)


@np.errstate(all="ignore")
def by_a_proposal_each(model: Model, points: int = 2**14) -> Truth:
    """For nearly normal posteriors of the coefficients alone, where the rows are too many to pool.

    Every posterior gets a t proposal at its mode. All use the same standard points, so that most
    of their noise cancels in the ratios.
    """
    standard = multivariate_t(np.zeros(model.p), df=20)
    drawn = standard.rvs(points // 2, random_state=np.random.default_rng(0))
    drawn = np.stack([drawn, -drawn], axis=1).reshape(points, -1)
    steps, centre, sums = 1e-3 * np.eye(model.p), np.zeros(model.p), []
    for which in reversed(range(model.n + 1)):

        def height(at: Array, which: int = which) -> Array:
            return log_densities(model, at.reshape(-1, model.p))[:, which].reshape(at.shape[:-1])

        def slope(at: Array) -> Array:
            return (height(at[..., None, :] + steps) - height(at[..., None, :] - steps)) / 2e-3

        mode = minimize(lambda u: -height(u), centre, jac=lambda u: -slope(u)).x
        centre = mode if which == model.n else centre
        root = np.linalg.cholesky(np.linalg.inv((slope(mode - steps) - slope(mode + steps)) / 2e-3))
        ratios = height(mode + drawn @ root.T) - standard.logpdf(drawn)
        sums.append(logsumexp(ratios.reshape(BATCHES, -1), axis=1) + np.log(root.diagonal()).sum())
    whole, rows = sums[0], np.array(sums[:0:-1])
    error = (whole - rows).std(axis=1, ddof=1) / np.sqrt(BATCHES)
    return Truth(logsumexp(whole) - logsumexp(rows, axis=1), error)
