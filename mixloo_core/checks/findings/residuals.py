"""Leave-one-out residuals on one scale for all families, and what is left of them after a fault."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc, expit, log_expit, logit, ndtri

from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.checks.calibration import is_binary, loo_pit
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.predictions import FAINT, LEVELS, Predictions
from mixloo_core.formula.outcome import CLOCK
from mixloo_core.model.families.links import LINKS
from mixloo_core.model.regression import Model

_COARSENESS = 0.15
"""A count with variance v has normal scores with a variance of about v / (v + this)."""
_REACH = 2.5  # robust sds, at which a residual is cut off so that no one row makes a pattern
_MOST_COLUMNS, _MOST_CLASSES = 200, 6
_EVENTS_A_COLUMN = 10
_LONG = 2000  # rows, beyond which the cheap test has power enough
_NEWTON_STEPS, _LENGTHS = 10, (0, 0.1, 0.4, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Residuals:
    """For the rows that are still in play. In a sound model, `values` have mean 0 and sd 1."""

    model: Model
    predictions: Predictions
    rows: Index
    values: Array
    shrinkage: Array
    """The sd of each normal score, which is below 1 where the response has few likely values."""
    sensitivity: Array
    """How far each residual moves with its row's linear predictor."""
    columns: Array
    """What the fit has already followed, so that residuals cannot vary along it."""
    slack: float
    """One minus the mean leverage besides that of `columns`. It allows for correlated residuals."""
    alarm: float
    """The chance of a false alarm that one check may take."""
    echoes: tuple[tuple[Index, float], ...] = ()
    """Autocorrelation that was taken out: each row's predecessor or −1, and the correlation."""
    slopes: Array | None = None
    """Of `columns`, where these are the residuals of another fit than the model's."""

    @property
    def clear_gain(self) -> float:
        """The log-likelihood that one more variance gains by chance, as rarely as `alarm`."""
        return float(ndtri(self.alarm) ** 2 / 2)

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.rows)

    @property
    def has_spread(self) -> bool:
        """Whether the response could vary more or less than its mean implies."""
        return not (self.model.family.labelled or is_binary(self.model))

    def only(self, kept: Mask) -> Self:
        """Without the other rows."""
        parts = {k: v[kept] for k, v in vars(self).items() if k in _BY_ROW}
        return replace(self, **parts)

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns that span the weighted `columns`."""
        return orthonormal(self.weighted(self.columns))

    def weighted(self, columns: Array) -> Array:
        """How the residuals move with each of these columns of the linear predictor."""
        return self.without_echoes(columns * self.sensitivity[:, None])

    def without_echoes(self, values: Array) -> Array:
        """What is new in each row, beside its predecessor."""
        for previous, rho in self.echoes:
            whole = np.zeros((self.model.n + 1, *values.shape[1:]))
            whole[self.rows] = values
            first = np.where(previous[self.rows] < 0, np.sqrt(1 - rho**2), 1)
            values = ((values - rho * whole[previous[self.rows]]).T * first).T / np.sqrt(1 - rho**2)
        return values

    def following(self, columns: Array) -> Self:
        """As they would be if the fit had these columns too."""
        wider = replace(self, columns=np.hstack([self.columns, columns]))
        return replace(wider, values=wider.projected(self.values))

    def free(self, columns: Array) -> Array:
        """A basis of what these columns would add to the fit."""
        weighted = self.weighted(columns)
        return orthonormal(self.projected(weighted), np.linalg.norm(weighted, axis=0))

    def chance(self, columns: Array) -> float:
        """That the residuals of a sound model go with these columns so closely.

        Of the variance that the model expects and the one that the rows show, the larger counts. So
        neither a rare event nor an unequal spread passes for a pattern. Many yes-or-no rows get a
        likelihood ratio, since one surprising outcome would swell the variance that they show.
        """
        free = self.free(columns)
        after, count = self.tamed - free @ (scores := free.T @ self.tamed), free.shape[1]
        if not count or (left := self.n - self.basis.shape[1] - count) < 5:
            return 1.0
        if self._has_many_events:
            size = 2 * (self._likelihood(np.hstack([self.basis, free])) - self._followed)
            # Leaving a row out inflates its error by 1 / (1 − leverage), and this by the square.
            return float(chdtrc(count, max(size, 0) * (left / self.n) ** 2))
        held_out = after / np.maximum(1 - (free**2).sum(axis=1), 0.05)
        shown = (free.T * held_out**2) @ free + 1e-12 * np.eye(count)
        variance = max(after @ after / left, 1e-12 if self.has_spread else 1)
        size = float(min(scores @ scores / variance, scores @ np.linalg.solve(shown, scores)))
        return float(chdtrc(count, left * np.log1p(self.slack * size / left)))  # as for an F-test

    @cached_property
    def _has_many_events(self) -> bool:
        """Of both outcomes, in independent rows: enough for a likelihood ratio to follow χ²."""
        if not is_binary(self.model) or self.slack <= 0.99 or self.echoes or self.n > _LONG:
            return False
        ones = self.model.design.y[self.rows].sum()
        return bool(min(ones, self.n - ones) >= _EVENTS_A_COLUMN * self.basis.shape[1])

    @cached_property
    def _followed(self) -> float:
        return self._likelihood(self.basis)

    def _likelihood(self, directions: Array) -> float:
        """Of yes-or-no rows, once their log odds are fitted along these orthonormal directions."""
        y, start = self.model.design.y[self.rows], self.predictions.mean[self.rows]
        start = start.clip(1e-6, 1 - 1e-6)
        x, eta = directions / np.sqrt(start * (1 - start))[:, None], logit(start)
        for _ in range(_NEWTON_STEPS):
            p = expit(eta)
            curvature = (x.T * (p * (1 - p))) @ x + 1e-6 * np.eye(x.shape[1])
            step = np.linalg.solve(curvature, x.T @ (y - p))
            heights = {t: log_expit((2 * y - 1) * (eta + t * x @ step)).sum() for t in _LENGTHS}
            eta = eta + max(heights, key=heights.__getitem__) * x @ step
            if max(heights.values()) < heights[0] + 0.01:
                break
        return float(max(heights.values()))

    def projected(self, values: Array) -> Array:
        """Without the part that `columns` could explain."""
        return values - self.basis @ (self.basis.T @ values)

    def _cut(self, values: Array) -> Array:
        if not self.has_spread:
            return values
        centre = np.median(values)
        scale = max(1.4826 * float(np.median(np.abs(values - centre))), self.model.discrete, 1e-9)
        reach = _REACH * scale / self.shrinkage
        return np.clip(values, centre - reach, centre + reach)

    @cached_property
    def levelled(self) -> Array:
        """As they would be if extreme rows had not pulled the fit."""
        values = self.values
        for _ in range(3):
            values = values - self.basis @ (self.basis.T @ self._cut(values))
        return values

    @cached_property
    def tamed(self) -> Array:
        """The same with the extremes cut off: what patterns are looked for in."""
        return self.projected(self._cut(self.levelled))

    @property
    def rescaled(self) -> Array:
        """In units of the typical residual, which extreme ones have not inflated."""
        typical = 1.4826 * np.median(np.abs(self.levelled)) + 1e-9
        return self.values if self.model.discrete else self.levelled / typical

    def by_row(self, values: Array) -> Array:
        """Laid out over all of the model's rows, with NaN for those that are set aside."""
        result = np.full(self.model.n, np.nan)
        result[self.rows] = values
        return result


_BY_ROW = ("rows", "values", "shrinkage", "sensitivity", "columns")


class Detection(NamedTuple):
    """A finding, and the residuals that would remain if it were mended."""

    finding: Finding
    rest: Residuals
    evidence: float
    """The gain in the tamed residuals, by which rival causes of one symptom are told apart."""


def orthonormal(columns: Array, sizes: Array | None = None) -> Array:
    """A basis of their span. A direction that is negligible beside `sizes` is left out."""
    scaled = columns / ((np.linalg.norm(columns, axis=0) if sizes is None else sizes) + 1e-300)
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    return scaled @ (vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9]))


def gain_of(before: Array, after: Array) -> float:
    """In Gaussian log-likelihood, from residuals of the first size to those of the second."""
    return len(before) / 2 * float(np.log((before @ before + 1e-300) / (after @ after + 1e-300)))


@np.errstate(all="ignore")
def normal_scores(model: Model, found: Predictions, pointwise: Array) -> Array:
    """Φ⁻¹(LOO-PIT). For a count it is the mean over the PIT's range, so no seed changes it."""
    standard = (model.design.y - found.mean) / (found.sd + 1e-150)
    if model.family.conjugate:
        # Each is in units of a σ that was estimated without it. This gives them all one unit.
        freedom = max(model.n - model.p, 3) if model.family.sampled else 1e12
        return standard * np.sqrt(freedom / (freedom - 1 + standard**2))
    scores = found.expected_scores
    seen = ~model.design.censored
    by_density = np.sqrt(
        np.fmax(-2 * (pointwise - model.design.log_jacobian + np.log(found.sd) * seen), 0)
    )
    return np.where(
        found.tail < FAINT, np.sign(scores) * np.fmax(by_density, np.abs(scores)), scores
    )


def _slopes(model: Model, mean: Array, sd: Array) -> Array:
    """The derivative of the mean in the linear predictor."""
    if model.family.link == "log":
        return mean
    if model.family.labelled:
        return sd
    if curve := LINKS.get(model.family.link):
        chance = np.clip(mean / model.trials, FAINT, 1 - FAINT)
        return model.trials * curve.density(curve.quantile(chance))
    if model.family.bounded or model.family.name == "beta":
        return mean * (1 - mean / model.trials)
    return np.ones(model.n)


@np.errstate(all="ignore")
def residuals_of(
    model: Model, found: Predictions, pointwise: Array, leverage: Array, alarm: float
) -> list[Residuals]:
    """One set. Unordered classes get one each, and zero-inflated counts one without the zeros."""
    x, ones = model.x[:, model.feeds[0]], np.ones((model.n, 1))
    narrow = x.shape[1] <= min(model.n / 3, _MOST_COLUMNS)
    columns = (x if model.design.intercept else np.hstack([ones, x])) if narrow else ones
    slack = float(np.clip(1 - (np.nansum(leverage) - narrow * model.p) / model.n, 0.3, 1))

    if model.serial:  # each is given its neighbours: if they alternate, these residuals do not
        errors = (model.design.y - found.mean)[np.argsort(model.design.parts[CLOCK])]
        slack /= 2 if errors[1:] @ errors[:-1] > 0 else 1

    def made(values: Array, shrinkage: Array, sensitivity: Array) -> Residuals:
        whole = Residuals(
            model=model,
            predictions=found,
            rows=np.arange(model.n),
            values=values,
            shrinkage=shrinkage,
            sensitivity=sensitivity,
            columns=columns,
            slack=slack,
            alarm=alarm,
        )
        known = np.isfinite(values + sensitivity)
        return whole if known.all() else whole.only(known)

    if model.family.by_class:
        assert found.chances is not None
        sd = np.sqrt(found.chances * (1 - found.chances) + 1e-6)
        errors = (model.design.y[:, None] == np.arange(1, sd.shape[1] + 1)) - found.chances
        commonest = np.argsort(-found.chances.sum(axis=0))[:_MOST_CLASSES]
        return [made((errors / sd)[:, k], ones[:, 0], sd[:, k]) for k in commonest]
    sd = found.sd + 1e-6 * model.discrete + 1e-150
    shrinkage = sd / np.sqrt(sd**2 + _COARSENESS * model.discrete)
    scores = normal_scores(model, found, pointwise)
    if model.design.censored.any():  # drawn within their range, they are like those of seen rows
        drawn = ndtri(np.clip(loo_pit(found, 0), FAINT, 1 - FAINT))
        scores = np.where(model.design.censored & (found.tail > FAINT), drawn, scores)
    slopes = _slopes(model, found.mean, sd) / sd
    views = [made(scores / shrinkage, shrinkage, slopes)]
    if model.family.name.startswith("zero-inflated") and len(found.levels) == len(LEVELS):
        # A zero may be an extra one, and then says nothing about the mean. The other rows do.
        zero = np.minimum((found.quantiles == 0).mean(axis=1), found.below)
        above = replace(
            found, below=(found.below - zero) / (1 - zero), up_to=(found.up_to - zero) / (1 - zero)
        )
        counted = np.where(model.design.y > 0, normal_scores(model, above, pointwise), np.nan)
        views += [made(counted, ones[:, 0], slopes)] * int(np.isfinite(counted).sum() > 30)
    return views
