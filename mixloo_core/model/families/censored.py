"""A continuous response of which some rows give only a bound."""

from typing import NamedTuple

import numpy as np

from mixloo_core.arrays import Array, Mask, Params
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.adapted import Adapted, differenced
from mixloo_core.model.families.base import Family


class _Cells(NamedTuple):
    response: Response
    eta: Array
    params: Params


class Censored(Adapted):
    """A censored row's likelihood is the probability beyond its value.

    Moments, draws and the distribution function are those of the true, uncensored response.
    """

    def __init__(self, inner: Family) -> None:
        super().__init__(inner)
        self.title = f"Censored {inner.title}"
        self.stan_data = (*inner.stan_data, "vector[n] cens;  // -1 left, 0 seen, 1 right")

    def stan_lines(self) -> list[str]:
        below, above = self.inner.stan_log_tails
        return [
            "for (i in 1:n) {",
            "  if (cens[i] < 0) {",
            f"    log_lik[i] = {below};",
            "  } else if (cens[i] > 0) {",
            f"    log_lik[i] = {above};",
            "  } else {",
            f"    log_lik[i] = {self.inner.stan_log_lik};",
            "  }",
            "}",
        ]

    def _censored(
        self, response: Response, eta: Array, params: Params, shape: tuple[int, ...]
    ) -> tuple[Mask, _Cells]:
        """Tails are slow to compute, so only the cells that need them are taken."""
        where = np.broadcast_to(response.sides != 0, shape)

        def taken(values: Array) -> Array:
            return np.broadcast_to(values, shape)[where]

        own = {name: taken(params[name]) for name in (*self.fixed, *(q.name for q in self.sampled))}
        parts = {name: taken(part) for name, part in response.parts.items()}
        return where, _Cells(Response(taken(response.y), parts), taken(eta), own)

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        log_lik = self.inner.log_lik(response, eta, params)
        where, cells = self._censored(response, eta, params, log_lik.shape)
        log_lik[where] = self.inner.log_tail(*cells)
        return log_lik

    def _tail_slope(self, cells: _Cells) -> tuple[Array, Array]:
        """Where a heavy tail bends the wrong way, the row counts like one that was seen."""
        response, eta, params = cells
        unit = np.minimum(self.inner.information(*cells) ** -0.5, self.unit)
        score, curvature = differenced(
            lambda z: self.inner.log_tail(response, z, params), eta, unit
        )
        if not self.log_concave:
            unlikely = -np.expm1(self.inner.log_tail(*cells))
            curvature = np.maximum(curvature, unlikely * self.inner.slope(*cells)[1])
        return score, curvature

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        seen = np.broadcast_arrays(*self.inner.slope(response, eta, params))
        score, curvature = (values.copy() for values in seen)
        where, cells = self._censored(response, eta, params, score.shape)
        score[where], curvature[where] = self._tail_slope(cells)
        return score, curvature

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        """A censored row has the curvature that it shows, up to that of a row that was seen."""
        whole = self.inner.information(response, eta, params) + np.zeros(response.y.shape)
        where, cells = self._censored(response, eta, params, whole.shape)
        whole[where] = np.minimum(self._tail_slope(cells)[1], whole[where])
        return whole

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        return self.inner.moments(response, eta, params)

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return self.inner.simulate(response, eta, params, rng)

    def replicate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return self.inner.replicate(response, eta, params, rng)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        return self.inner.cdf(response, eta, params)

    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
        return response.sides >= 0, response.sides <= 0
