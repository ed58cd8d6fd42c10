"""What one more term would gain, by leave-one-out fits to the residuals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.checks.findings import limits
from mixloo_core.checks.findings.residuals import Residuals
from mixloo_core.formula.design import Smoothed
from mixloo_core.formula.terms import DEFAULT_KNOTS
from mixloo_core.model.terms.smooth import Smooth

FEWEST_VALUES = 5
"""A variable with fewer distinct values has no smooth."""
_CORNERS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_PENALTIES = np.geomspace(1e-7, 1e2, 28)
_SKEWED = 1.0


class Gain(NamedTuple):
    """In elpd."""

    expected: float
    """From the residuals as they are: what a refit should give."""
    evidence: float
    """From the tamed residuals."""
    rest: Residuals


def standard(x: Array) -> Array:
    """As one column with mean 0 and sd 1. A missing value becomes 0."""
    return np.nan_to_num((x - np.nanmean(x)) / (np.nanstd(x) or 1))[:, None]


def bend_chance(residuals: Residuals, x: Array) -> float:
    """Of a parabola beyond the line in x, or of a line with five corners."""
    line = standard(x)
    corners = np.maximum(line - np.unique(np.quantile(line, _CORNERS)), 0)
    if residuals.free(line).size:
        residuals = residuals.following(line)
    return 2 * min(residuals.chance(line**2), residuals.chance(corners))


def _spline(x: Array) -> Array:
    """The columns that s(x) adds to the line, all with one penalty."""
    return Smooth.of(Smoothed("x", x, DEFAULT_KNOTS, (), np.ones(len(x))), 1, 1, 0, "").columns


def _score(residuals: Residuals, left: Array, hat: Array, *, tamed: bool = False) -> float:
    """The leave-one-out log score of a normal fit with these errors and leverages."""
    family, room = residuals.model.family, np.maximum(1 - hat, 0.02)
    squares = float(np.sum(left**2 / room)) + 1e-300
    scaled = tamed or (family.sampled and not family.labelled)
    return float(np.log(room).sum() - (len(left) * np.log(squares) if scaled else squares)) / 2


def _hat(basis: Array) -> Array:
    return np.asarray((basis**2).sum(axis=1))


def gain(residuals: Residuals, columns: Array, bends: Array | None = None) -> Gain:
    """Of adding the columns; and the `bends`, shrunk as far as their marginal likelihood asks."""
    free, hat = residuals.free(columns), _hat(residuals.basis)
    axes, kept = np.empty((residuals.n, 0)), np.empty(0)
    if bends is not None:
        weighted = residuals.projected(residuals.weighted(bends))
        axes, sizes, turn = np.linalg.svd(weighted - free @ (free.T @ weighted), False)
        shares = sizes**2 / (sizes**2 + _PENALTIES[:, None] * sizes[0] ** 2 + 1e-300)
        tamed = residuals.tamed - free @ (free.T @ residuals.tamed)
        squares = tamed @ tamed - shares @ (axes.T @ tamed) ** 2
        kept = shares[np.argmax(np.log1p(-shares).sum(axis=1) - residuals.n * np.log(squares))]
        columns = np.hstack([columns, bends @ turn[kept > 0.15].T])
    wider = hat + _hat(free) + axes**2 @ kept

    def of(values: Array, tamed: bool) -> float:
        left = values - free @ (free.T @ values) - axes @ (kept * (axes.T @ values))
        before = _score(residuals, values, hat, tamed=tamed)
        return _score(residuals, left, wider, tamed=tamed) - before

    plain = residuals.projected(residuals.values)
    # Leaving one out flatters a smooth beside rivals, such as groups, that need no such shape.
    evidence = of(residuals.tamed, True) - float(kept.sum())
    return Gain(of(plain, False), evidence, residuals.following(columns))


def curve_gain(residuals: Residuals, x: Array) -> Gain:
    """Of s(x); or of a mean for each value, if they are few."""
    if len(values := np.unique(x)) < FEWEST_VALUES:
        return gain(residuals, 1.0 * (x[:, None] == values[1:]))
    return gain(residuals, standard(x), _spline(x))


def gain_in_place(residuals: Residuals, place: int, column: Array) -> Gain:
    """Of this column in place of the design's column at `place`."""
    model = residuals.model
    assert model.scaling
    fitted = residuals.predictions.coefficient_mean[model.feeds[0]]
    slope = model.scaling.per_unit(fitted if residuals.slopes is None else residuals.slopes)[place]
    x = model.design.x[residuals.rows, place]
    line = slope * residuals.weighted((x - x.mean())[:, None])[:, 0]
    others = np.arange(residuals.columns.shape[1]) != place + (not model.design.intercept)
    changed = replace(residuals, columns=np.hstack([residuals.columns[:, others], column]))

    def of(values: Array, tamed: bool) -> float:
        after = _score(
            residuals, changed.projected(values + line), _hat(changed.basis), tamed=tamed
        )
        return after - _score(residuals, values, _hat(residuals.basis), tamed=tamed)

    plain = residuals.projected(residuals.values)
    return Gain(of(plain, False), of(residuals.tamed, True), residuals.following(column))


def simplest(gains: dict[str, float]) -> str:
    """The first option that does about as well as the best."""
    best = max(gains.values())
    margin = max(limits.AS_GOOD, 0.1 * best)
    return next(option for option, value in gains.items() if not value < best - margin)


def logarithm(x: Array) -> Array:
    """As `remedies.logged_predictor` takes it."""
    return standard(np.log(x + (np.nanmin(x) == 0)))


def is_skewed(x: Array) -> bool:
    """Whether these are never negative, and have a long right tail."""
    return bool(x.min() >= 0 and np.mean((x - x.mean()) ** 3) > _SKEWED * x.std() ** 3)
