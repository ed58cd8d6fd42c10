"""Adaptive sequential Monte Carlo from the posterior to one without a row (Bornn et al. 2010).

The row's power falls from 1 to 0 in steps that keep half of the particles effective. A row whose
plain weights already do that takes one step, which is the classical estimator.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its optimisers load on first use

from mixloo_core.arrays import Array, Mask, effective_draws, log_sum_exp, normalise
from mixloo_core.execution.progress import Report
from mixloo_core.model.regression import Model

THRESHOLD = 0.5
ISLANDS = 20
"""Populations that are resampled apart, so that their spread gives the error."""
_MOST_STAGES = 300
_MOVES = (3, 30)
_FORGOTTEN = 0.2  # the correlation of a row's log-likelihood, before and after the moves


@dataclass(frozen=True)
class Bridged:
    """One row's estimate."""

    value: float
    error: float
    stages: int
    mixed: bool
    """Whether every stage's moves got away from where they began."""


def needs_smc(log_lik: Array) -> Mask:
    """Whether each row's plain weights are too uneven; shape (rows, draws) to (rows,)."""
    return effective_draws(normalise(-log_lik)[0]) < THRESHOLD * log_lik.shape[-1]


def smc(model: Model, points: Array, row: int, seed: int, report: Report) -> Bridged:
    """`points` are posterior draws on the unconstrained scale, chain after chain."""
    rng, each = np.random.default_rng(seed), len(points) // ISLANDS
    swarm = _Swarm(model, points[: each * ISLANDS].copy(), row, rng)
    log_ratio, power, stages, mixed = np.zeros(ISLANDS), 1.0, 0, True
    while power > 0:
        stages += 1
        step = power if stages == _MOST_STAGES else _longest_step(swarm.own, power)
        weights, log_sums = normalise(-step * swarm.own.reshape(ISLANDS, each))
        log_ratio, power = log_ratio + log_sums - np.log(each), power - step
        if power > 0:
            swarm.resample(weights)
            mixed &= swarm.move(power)
        report(1 - power)
    shares = normalise(log_ratio)[0] * ISLANDS
    error = float(shares.std(ddof=1) / np.sqrt(ISLANDS))
    value = float(np.log(ISLANDS) - log_sum_exp(log_ratio))
    return Bridged(value, error, stages, mixed and stages < _MOST_STAGES)


def _longest_step(log_lik: Array, power: float) -> float:
    def surplus(step: float) -> float:
        return float(effective_draws(normalise(-step * log_lik)[0]) / len(log_lik) - THRESHOLD)

    return power if surplus(power) >= 0 else float(scipy.optimize.brentq(surplus, 0, power))


class _Swarm:
    """Particles, with their log density without the row and the row's own log-likelihood."""

    def __init__(self, model: Model, points: Array, row: int, rng: np.random.Generator) -> None:
        self.model, self.points, self.rows, self.rng = model, points, np.array([row]), rng
        self.rest, self.own = model.density.without_and_own(points, self.rows)
        self.boldness = 0.5

    def resample(self, weights: Array) -> None:
        each = weights.shape[1]
        marks = (np.arange(each) + self.rng.random((ISLANDS, 1))) / each
        picks = np.concatenate(
            [
                island * each
                + weights[island].cumsum().searchsorted(marks[island]).clip(0, each - 1)
                for island in range(ISLANDS)
            ]
        )
        self.points, self.rest, self.own = self.points[picks], self.rest[picks], self.own[picks]

    def move(self, power: float) -> bool:
        """Steps along the direction that the row governs, and steps in all directions at once.

        Each half of the islands takes its proposals from the other: fitted to the particles that
        they move, proposals in many dimensions would shrink the swarm.
        """
        size, before = len(self.points), self.own.copy()
        halves = slice(0, size // 2), slice(size // 2, size)
        fits = [_Fit(self.points[half], self.model.x[self.rows[0]]) for half in halves[::-1]]
        for count in range(1, _MOVES[1] + 1):
            for half, fit in zip(halves, fits, strict=True):
                noise = self.rng.standard_normal((size // 2, 1))
                self._offer(half, self.points[half] + 2.4 * noise * fit.direction, 0, power)
                rate = self._offer(
                    half, *fit.propose(self.points[half], self.boldness, self.rng), power
                )
                self.boldness = min(1.0, self.boldness * np.exp(rate - 0.3))
            if count >= _MOVES[0] and not np.corrcoef(before, self.own)[0, 1] > _FORGOTTEN:
                return True
        return bool(np.corrcoef(before, self.own)[0, 1] < 0.7)

    def _offer(
        self, part: slice, proposal: Array, correction: Array | float, power: float
    ) -> float:
        rest, own = self.model.density.without_and_own(proposal, self.rows)
        with np.errstate(invalid="ignore"):
            gain = rest - self.rest[part] + power * (own - self.own[part]) + correction
        taken = gain > -self.rng.standard_exponential(len(gain))
        for mine, new in ((self.points, proposal), (self.rest, rest), (self.own, own)):
            mine[part][taken] = new[taken]
        return float(taken.mean())


class _Fit:
    """A normal distribution fitted to some particles."""

    def __init__(self, points: Array, x: Array) -> None:
        self.mean, covariance = points.mean(axis=0), np.atleast_2d(np.cov(points.T))
        along = covariance[:, : len(x)] @ x
        self.direction = along / np.sqrt(along[: len(x)] @ x + 1e-300)
        ridge = np.diag(covariance.diagonal() * (len(covariance) / len(points)) ** 2 + 1e-300)
        self.factor = np.linalg.cholesky(covariance + ridge)
        self.inverse = np.linalg.inv(self.factor)

    def propose(
        self, points: Array, boldness: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """A step that leaves this normal as it is, and the log ratio that corrects for it."""
        old = (points - self.mean) @ self.inverse.T
        new = np.sqrt(1 - boldness**2) * old + boldness * rng.standard_normal(old.shape)
        return self.mean + new @ self.factor.T, 0.5 * (new**2 - old**2).sum(axis=1)
