"""The density of a built-in regression, and of groups of its rows."""

from collections.abc import Callable

import numpy as np

from mixloo_core.arrays import COARSE_FROM, Array, Params, blocks
from mixloo_core.model.density import Density
from mixloo_core.model.equations import Equations
from mixloo_core.model.parameter import values_of
from mixloo_core.model.whitening import Whitening
from mixloo_core.threads import mapped


class RegressionDensity(Density):
    """A point holds the coefficients, the other unknowns' free coordinates, and the effects.

    Effects, and coefficients with scales of their own, are measured in those, which removes the
    funnel. Without `with_effects`, a point ends before them, and its prior is that of the rest.
    """

    def __init__(self, model: Equations, *, with_effects: bool = True) -> None:
        self.model, self.effects = model, model.effects * with_effects
        sizes = [model.p, *map(model.size, model.sampled), *(e.size for e in self.effects)]
        self._ends = np.cumsum(sizes)
        whitened = model.serial and not (model.effects or model.shrinkage_scales)
        self._whitening = Whitening(model) if whitened else None
        super().__init__(model.n, int(self._ends[-1]))

    @property
    def origin(self) -> Array:
        """The point of zero coefficients and typical parameters."""
        model = self.model
        free = [np.full(model.size(q), q.origin) for q in model.sampled]
        return np.concatenate([np.zeros(model.p), *free, *(np.zeros(e.size) for e in self.effects)])

    def _units(self, params: Params) -> Array:
        model = self.model
        return np.sqrt(model.prior_variance(params)) if model.shrinkage_scales else np.ones(1)

    def points(self, draws: Params) -> Array:
        params = {name: values.astype(np.float64) for name, values in draws.items()}
        free = (q.free(params) for q in self.model.sampled)
        standard = (effects.to_standard(params) for effects in self.effects)
        if self._whitening:
            return np.hstack([self._whitening.coordinates(params), *free])
        return np.hstack([params["beta"] / self._units(params), *free, *standard])

    def _split(self, points: Array) -> tuple[Params, list[Array], list[Array], Array]:
        """The last is the log Jacobian of the coefficients."""
        beta, *rest = np.split(points, self._ends[:-1], axis=1)
        free, standard = rest[: len(self.model.sampled)], rest[len(self.model.sampled) :]
        params = values_of(self.model.sampled, free)
        if self._whitening:
            beta, log_jacobian = self._whitening.coefficients(beta, params)
        else:
            beta, log_jacobian = beta * (units := self._units(params)), np.log(units).sum(axis=-1)
        return params | {"beta": beta}, free, standard, log_jacobian

    def params(self, points: Array) -> Params:
        """The inverse of `points`."""
        params, _, standard, _ = self._split(points)
        pairs = zip(self.effects, standard, strict=True)
        return params | {effects.name: effects.from_standard(z, params) for effects, z in pairs}

    def log_prior(self, points: Array) -> Array:
        params, free, standard, log_jacobian = self._split(points)
        total = self.model.log_prior(params, with_effects=False) + log_jacobian
        for q, coordinate in zip(self.model.sampled, free, strict=True):
            total += q.log_jacobian(coordinate).sum(axis=1)
        return total - 0.5 * sum(np.einsum("sk,sk->s", z, z) for z in standard)

    def log_lik(self, points: Array) -> Array:
        return self.model.log_lik(self.params(points))

    @np.errstate(all="ignore")
    def log_posterior(self, points: Array, powers: Array) -> Array:
        """With each table row's term raised to its power. A block of rows is read only once."""
        if self.model.serial:
            total = self.log_prior(points) + self.model.log_total(self.params(points), powers)
            return np.where(total < np.inf, total, -np.inf)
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


class SerialDensity(RegressionDensity):
    """With AR(1) errors the rows' terms do not add up to the likelihood. The prior holds the rest.

    Taking one row's term away then still gives the posterior without that row.
    """

    def log_prior(self, points: Array) -> Array:
        rest = self.model.factors(self.params(points)) - self.log_lik(points)
        return np.asarray(super().log_prior(points) + rest.sum(axis=1))

    def log_posterior(self, points: Array, powers: Array) -> Array:
        return RegressionDensity(self.model).log_posterior(points, powers)


class GroupedDensity(RegressionDensity):
    """The same density, with one term for each of `n` groups, which `summed` adds up."""

    def __init__(self, model: Equations, n: int, summed: Callable[[Array], Array]) -> None:
        super().__init__(model)
        self.n, self._summed = n, summed

    def log_lik(self, points: Array) -> Array:
        return self._summed(self.model.factors(self.params(points)))
