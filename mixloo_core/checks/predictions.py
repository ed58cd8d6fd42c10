"""Each row's leave-one-out predictive distribution, and what the fit is without the row."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mixloo_core.arrays import Array, Index, Mask, Params, effective_draws
from mixloo_core.model.families.base import named_etas
from mixloo_core.model.regression import Model

LEVELS = np.arange(1, 200) / 200
FEW_LEVELS = (
    np.array([1, 2, 5, 10, 20, 30, 50, 75, 100, 125, 150, 170, 180, 190, 195, 198, 199]) / 200
)
_LONG = 50_000
"""On a longer table, all the levels would take more memory than everything else together."""
_CDF_POINTS, _FAR_TAIL = 100, 0.02
FAINT = 1e-10
"""A tail probability below this has lost its digits."""
ROUGH_BELOW = 25
"""Effective draws."""
_REPLICATES = 2_000_000  # over all rows


@dataclass(frozen=True, eq=False)
class Particles:
    """Weighted draws from some rows' leave-one-out posteriors, shape (rows, draws)."""

    weights: Array
    eta: Array
    params: Params
    """The family's parameters, which broadcast against `eta`."""
    shift: Array
    """Shape (rows, p): the coefficients' means without each row, minus those with it."""
    effective: Array


def family_params(model: Model, draws: Params) -> Params:
    """The family's parameters, laid out as `Particles` wants them."""
    fixed = {name: np.array([value]) for name, value in model.family.fixed.items()}
    return fixed | {q.name: draws[q.name].T for q in model.family.sampled}


def effective_given(weights: Array, gap: Array) -> Array:
    """The effective draws of weights whose estimate misses the trusted one by `gap`, or NaN."""
    return np.nan_to_num(1 / (1 / effective_draws(weights) + np.nan_to_num(gap) ** 2))


def particle_inputs(model: Model, draws: Params, rows: Index) -> tuple[Array, Params]:
    """The `eta` and the `params` of these rows' particles."""
    if model.plain:
        return model.eta_by_row(draws["beta"], rows), family_params(model, draws)
    if model.serial:
        eta, given = model.family_inputs(draws, rows)
        return eta.T, {"sigma": given["sigma"].T}
    etas = [eta.T for eta in model.predictors(draws, rows)]
    return etas[0], family_params(model, draws) | named_etas(etas)


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictions:
    """On the scale of the modelled response. The first axis counts rows, or else coefficients."""

    coefficient_mean: Array
    coefficient_sd: Array
    mean: Array
    sd: Array
    below: Array
    """P(Y < y). For a left-censored row it is 0, as the true value may be any that is lower."""
    up_to: Array
    """P(Y ≤ y); but 1 for a right-censored row."""
    crps: Array
    """NaN for a censored row."""
    quantiles: Array
    """At `levels`."""
    shift: Array
    """Shape (n, p): how far each coefficient moves without the row, in posterior sds."""
    effective: Array
    """How many independent draws each row's prediction is worth."""

    chances: Array | None = None
    """Shape (n, classes), for an ordinal or categorical response.

    Classes without an order are ranked by these chances for `below` and `up_to`, and their `mean`
    is the number of the likeliest.
    """

    @classmethod
    def blank(cls, model: Model, coefficient_mean: Array, coefficient_sd: Array) -> "Predictions":
        """To be filled by `record`."""
        n = model.n
        return cls(
            chances=np.full((n, model.family.classes), np.nan) if model.family.labelled else None,
            coefficient_mean=coefficient_mean,
            coefficient_sd=coefficient_sd,
            quantiles=np.full((n, len(LEVELS if n <= _LONG else FEW_LEVELS)), np.nan),
            shift=np.full((n, len(coefficient_sd)), np.nan),
            effective=np.zeros(n),
            **{name: np.full(n, np.nan) for name in ("mean", "sd", "below", "up_to", "crps")},
        )

    @property
    def levels(self) -> Array:
        """The probabilities at which the quantiles are kept."""
        return LEVELS if self.quantiles.shape[1] == len(LEVELS) else FEW_LEVELS

    @property
    def rough(self) -> Mask:
        """Rows whose leave-one-out posterior no sample has covered."""
        return self.effective < ROUGH_BELOW

    @property
    def tail(self) -> Array:
        """Twice the smaller tail at the response: a two-sided test, on which the checks rest.

        For a discrete response it is the probability of no event. `check_tables` has those.
        """
        return np.clip(2 * np.minimum(self.up_to, 1 - self.below), 0, 1)

    @property
    def expected_scores(self) -> Array:
        """The mean of Φ⁻¹ between `below` and `up_to`."""
        low, high = (ndtri(np.clip(p, 1e-12, 1 - 1e-12)) for p in (self.below, self.up_to))
        mass = np.maximum(self.up_to - self.below, FAINT)
        mean = (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) / (np.sqrt(2 * np.pi) * mass)
        return np.where(mass > FAINT, np.clip(mean, low, high), (low + high) / 2)

    def interval(self, level: float) -> tuple[Array, Array]:
        """Central intervals, at the nearest of the levels that are kept."""
        place = int(np.abs(self.levels - (1 - level) / 2).argmin())
        return self.quantiles[:, place], self.quantiles[:, -1 - place]

    def record(self, model: Model, rows: Index, found: Particles) -> None:
        """Summarise the particles into these rows."""
        family, rng = model.family, np.random.default_rng(rows[0])
        response = model.response[rows, None]
        weights, eta, params = found.weights, found.eta, found.params
        means, variances = family.moments(response, eta, params)
        self.mean[rows] = mean = (weights * means).sum(axis=1)
        self.sd[rows] = np.sqrt((weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1))
        self.shift[rows], self.effective[rows] = found.shift / self.coefficient_sd, found.effective
        count = int(np.clip(_REPLICATES // model.n, 200, 2000 if model.n <= 100 else 1000))
        even_eta, even_params = _resampled(found, count)
        wanted = np.ones(len(rows), bool)
        if self.chances is not None:
            self.chances[rows] = (family.chances(eta, params) * weights).sum(axis=2).T
            self._record_classes(model, rows, self.chances[rows])
            wanted[:] = False
        elif family.discrete and weights.shape[1] > _CDF_POINTS:
            # These distribution functions are slow. Quantiles of eta serve, except in a far tail.
            picks = np.argsort(even_eta, axis=1)[
                :, count // _CDF_POINTS // 2 :: count // _CDF_POINTS
            ]
            few = {
                k: np.take_along_axis(v, picks, 1)
                for k, v in (even_params | {"eta": even_eta}).items()
            }
            self._record_cdf(model, rows, np.full(1, 1 / picks.shape[1]), few.pop("eta"), few)
            wanted = np.minimum(self.up_to[rows], 1 - self.below[rows]) < _FAR_TAIL
        elif weights.shape[1] > count:
            weights, eta, params = np.full(even_eta.shape, 1 / count), even_eta, even_params
        if wanted.any():
            some = {k: np.broadcast_to(v, eta.shape)[wanted] for k, v in params.items()}
            self._record_cdf(model, rows[wanted], weights[wanted], eta[wanted], some)
        replicates = np.sort(family.replicate(response, even_eta, even_params, rng), axis=1)
        self.quantiles[rows] = replicates[:, (self.levels * count).astype(np.intp)]
        half_spread = replicates @ (2 * np.arange(count) + 1 - count) / (count * (count - 1))
        self.crps[rows] = np.abs(replicates - response.y).mean(axis=1) - half_spread
        self.crps[rows[response.sides[:, 0] != 0]] = np.nan

    def _record_classes(self, model: Model, rows: Index, chances: Array) -> None:
        own = model.design.y[rows, None].astype(np.intp) - 1
        chance = np.take_along_axis(chances, own, axis=1)
        if model.family.has_cut_points:
            lower = np.arange(chances.shape[1]) < own
        else:
            lower, self.mean[rows] = chances < chance, chances.argmax(axis=1) + 1
        self.below[rows] = (chances * lower).sum(axis=1)
        self.up_to[rows] = self.below[rows] + chance[:, 0]

    def _record_cdf(
        self, model: Model, rows: Index, weights: Array, eta: Array, params: Params
    ) -> None:
        family, response = model.family, model.response[rows, None]
        self.up_to[rows] = self.below[rows] = (weights * family.cdf(response, eta, params)).sum(1)
        if family.discrete:
            lower = response.at(response.y - 1)
            self.below[rows] = (weights * family.cdf(lower, eta, params)).sum(axis=1)
        sides = response.sides[:, 0]
        self.below[rows[sides < 0]], self.up_to[rows[sides > 0]] = 0, 1


def _resampled(found: Particles, count: int) -> tuple[Array, Params]:
    """Systematically, so that equal weights cost almost no precision."""
    rows, size = found.weights.shape
    reached = np.floor(found.weights.cumsum(axis=1) * count + 0.5).clip(0, count).astype(np.intp)
    reached[:, -1] = count
    picks = np.repeat(np.tile(np.arange(size), rows), np.diff(reached, prepend=0).ravel())

    def take(values: Array) -> Array:
        whole = np.broadcast_to(values, found.weights.shape)
        return np.take_along_axis(whole, picks.reshape(rows, count), axis=1)

    return take(found.eta), {name: take(values) for name, values in found.params.items()}
