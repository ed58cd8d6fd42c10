"""The density of a built-in regression, and of groups of its rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mixloo_core.arrays import COARSE_FROM, Array, Params, blocks
from mixloo_core.model.density import Density
from mixloo_core.threads import mapped

if TYPE_CHECKING:
    from mixloo_core.model.grouped import Grouped
    from mixloo_core.model.regression import Model


class RegressionDensity(Density):
    """A point holds the coefficients, and then the logs of the positive parameters.

    Coefficients with scales of their own are measured in those, which removes the funnel.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._ends = np.cumsum([model.p, *map(model.size, model.sampled)])
        super().__init__(model.n, int(self._ends[-1]))

    def _units(self, params: Params) -> Array:
        model = self.model
        return np.sqrt(model.prior_variance(params)) if model.shrinkage_scales else np.ones(1)

    def points(self, draws: Params) -> Array:
        params = {name: values.astype(np.float64) for name, values in draws.items()}
        logs = (np.log(params[q.name] - q.lower) for q in self.model.sampled)
        return np.hstack([params["beta"] / self._units(params), *logs])

    def params(self, points: Array) -> Params:
        """The inverse of `points`."""
        beta, *logs = np.split(points, self._ends[:-1], axis=1)
        params = {
            q.name: q.lower + np.exp(u) for q, u in zip(self.model.sampled, logs, strict=True)
        }
        return params | {"beta": beta * self._units(params)}

    def log_prior(self, points: Array) -> Array:
        params = self.params(points)
        jacobian = points[:, self.model.p :].sum(axis=1) + np.log(self._units(params)).sum(axis=-1)
        return self.model.log_prior(params) + jacobian

    def log_lik(self, points: Array) -> Array:
        return self.model.log_lik(self.params(points))

    @np.errstate(all="ignore")
    def log_posterior(self, points: Array, powers: Array) -> Array:
        """With each table row's term raised to its power. A block of rows is read only once."""
        by_row, kept = self.model.log_lik_by_row(self.params(points)), np.flatnonzero(powers)
        parts = (
            kept[part]
            for part in blocks(
                len(kept), len(points), 50_000 if len(kept) <= COARSE_FROM else 150_000
            )
        )
        total = self.log_prior(points) + sum(
            mapped(lambda rows: powers[rows] @ by_row(rows), parts)
        )
        return np.where(total < np.inf, total, -np.inf)


class GroupedDensity(RegressionDensity):
    """The same density, with one term for each group."""

    def __init__(self, grouped: Grouped) -> None:
        super().__init__(grouped.regression)
        self.grouped, self.n = grouped, grouped.n

    def log_lik(self, points: Array) -> Array:
        return self.grouped.summed(super().log_lik(points))
