"""A cheap forecast of an estimate without any set of rows. It decides no result."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mixloo_core.arrays import Array, Index, Mask

MOST_DIRECTIONS = 30
_SINGULAR = 1e-7


class Estimate(NamedTuple):
    """One quantity under one fit."""

    mean: float
    sd: float
    lower: float
    upper: float
    mcse: float = 0.0
    end_mcse: float = 0.0
    """Of the interval's end that is nearer to zero."""


class Forecast(NamedTuple):
    """The same for many sets of rows."""

    mean: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Local:
    """A fit as a least-squares problem, in coordinates z that are standard normal under it.

    Row i's log-likelihood is −(residuals[i] − lines[i] · z)² / 2, and the quantity moves by
    direction · z. Removing rows then has a closed form, in which they can mask each other.
    """

    lines: Array
    residuals: Array
    direction: Array
    unit: Index
    """Of each row."""
    freedom: float = np.inf
    """The residuals' degrees of freedom, if the variance is in proportion to their mean square."""
    least_slack: float = 0.0
    """Lines that come from draws are too noisy to be believed beyond a leverage of 1 less this."""

    def with_own_leverage(self, leverage: Array, removed: Mask) -> "Local":
        """Whatever `leverage` the lines do not hold, each row is taken to have to itself."""
        own = np.maximum(leverage - (self.lines**2).sum(axis=1), 0)
        root = np.sqrt(np.maximum(np.where(removed, 1 + own, 1 - own), self.least_slack or 1e-12))
        return replace(self, lines=self.lines / root[:, None], residuals=self.residuals / root)


@dataclass(frozen=True, eq=False, kw_only=True)
class Guide:
    """Around one fit. A unit is a row, or a group of rows; a set is a mask over the units."""

    estimate: Estimate
    out: Mask
    """The units that the fit is without."""
    shift: Array
    """What removing each unit adds to the mean, beyond what `local` says."""
    spread: Array
    """The same for the log of the variance."""
    local: Local | None = None
    rough: Mask | None = None
    """The units whose own removal it knows only roughly."""

    def matching(self, shifts: Array, spreads: Array, known: Mask) -> "Guide":
        """With these changes of the mean and the log variance where one `known` unit is toggled."""
        now, signs = self.estimate, np.where(self.out, -1, 1)
        own = self.forecast(self.out[None])[1]
        widths = 2 * np.log((own.upper - own.lower)[0] / (now.upper - now.lower))
        shift, spread = (
            np.where(known & np.isfinite(gap), signs * gap, 0)
            for gap in (shifts - (own.mean[0] - now.mean), spreads - widths)
        )
        return replace(self, shift=self.shift + shift, spread=self.spread + spread, rough=~known)

    @np.errstate(all="ignore")
    def forecast(self, sets: Mask) -> tuple[Forecast, Forecast]:
        """Without each set, shape (sets,); and with one unit more or fewer, (sets, units)."""
        changed, signs, now = sets - self.out.astype(float), 1.0 - 2 * sets, self.estimate
        mean, log_scale = now.mean + changed @ self.shift, changed @ self.spread
        means = mean[:, None] + signs * self.shift
        log_scales = log_scale[:, None] + signs * self.spread
        scale, scales = np.exp(log_scale), np.exp(log_scales)
        if self.local:
            (moved, grown), (moves, growths) = _moved(self.local, changed, signs, now.sd**2)
            mean, means, scale, scales = (
                mean + moved,
                means + moves,
                scale * grown,
                scales * growths,
            )

        def ends(centre: Array, variance: Array) -> Forecast:
            sd = np.sqrt(variance)
            below, above = now.lower - now.mean, now.upper - now.mean
            return Forecast(centre, centre + below * sd, centre + above * sd)

        return ends(mean, scale), ends(means, scales)

    @property
    def suspects(self) -> list[Index]:
        """The units in orders that put first those which could mask each other."""
        if not (local := self.local):
            return []
        lever, count = local.lines @ local.direction, len(self.out)
        keys = (lever, -lever, (local.lines**2).sum(axis=1), local.residuals**2)
        return [np.argsort(-np.bincount(local.unit, key, count)) for key in keys]


def _moved(
    local: Local, changed: Array, signs: Array, variance: float
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The mean's change and the variance's factor; then the same, one unit further."""
    a, e, b, units = local.lines, local.residuals, local.direction, changed.shape[1]
    touched = np.flatnonzero(np.abs(changed).sum(axis=0)[local.unit])
    weights, some = changed[:, local.unit[touched]], a[touched]
    kept, axes = np.linalg.eigh(np.eye(len(b)) - (weights[..., None] * some).mT @ some)
    inverse = axes / np.maximum(kept, local.least_slack or 1e-12)[:, None] @ axes.mT
    pushed = (weights * e[touched]) @ some
    z, towards = -np.einsum("wjk,wk->wj", inverse, pushed), inverse @ b
    squares = np.einsum("wj,wj->w", z, pushed) - weights @ e[touched] ** 2
    mean, widened, count = z @ b, (towards - b) @ b, weights.sum(axis=1)

    sign, lever, residual = signs[:, local.unit], towards @ a.T, e - z @ a.T
    slack = 1 - sign * np.einsum("wnj,nj->wn", a @ inverse, a)
    if local.least_slack:
        slack = np.maximum(slack, local.least_slack)
    gain = sign / np.where(slack > _SINGULAR, slack, np.nan)
    steps = [-gain * lever * residual, gain * lever**2, -gain * residual**2, sign]
    if units < len(e):  # a group's rows, as if each went alone
        steps = [np.array([np.bincount(local.unit, row, units) for row in s]) for s in steps]

    def factor(widening: Array, change: Array, removed: Array) -> Array:
        noise = np.maximum(1 + change / local.freedom, 1e-9)
        left = np.maximum(1 - removed / local.freedom, 0.5 / local.freedom)
        return np.maximum(1 + widening / variance, 1e-9) * noise / left

    now = (mean, widened, squares, count)
    after = [own[:, None] + step for own, step in zip(now, steps, strict=True)]
    return (mean, factor(*now[1:])), (after[0], factor(*after[1:]))
