"""Gaussian errors that follow a stationary AR(1) process in time."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index, Params, Rows
from mixloo_core.formula.outcome import CLOCK, Response
from mixloo_core.formula.time import APART
from mixloo_core.model.families.adapted import Adapted
from mixloo_core.model.families.base import Family
from mixloo_core.model.laws import SymmetricBeta
from mixloo_core.model.parameter import Parameter

RHO = Parameter("rho", r"\rho", SymmetricBeta(1.0), 0.5, lower=-1, upper=1)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """For some rows, the nearest known row of their series on each side: shape (2, rows)."""

    places: Index
    gaps: Index
    """In steps; 0 where there is no such row."""

    @classmethod
    def of(cls, clock: Array, known: Array) -> "Neighbours":
        """No row is its own neighbour. One whose clock is NaN has none."""
        order = np.argsort(known)
        ends = np.concatenate([[-np.inf], known[order], [np.inf]])
        sides = [known[order].searchsorted(clock), known[order].searchsorted(clock, "right") + 1]
        gaps = np.abs(ends[sides] - clock)
        places = order[(np.array(sides) - 1).clip(0, len(known) - 1)]
        return cls(places, np.where(gaps < APART / 2, gaps, 0).astype(np.intp))

    def __getitem__(self, rows: Rows) -> "Neighbours":
        return Neighbours(self.places[:, rows], self.gaps[:, rows])

    @property
    def earlier(self) -> "Neighbours":
        """Without the later ones."""
        return Neighbours(self.places, self.gaps * np.array([[1], [0]], np.intp))

    def weights(self, params: Params) -> tuple[Array, Array, Array]:
        """What each side's error adds to a row's, and the sd of the rest: shape (..., rows)."""
        wide = self.gaps.max(initial=0) + 1
        kinds, which = np.unique(self.gaps[0] * wide + self.gaps[1], return_inverse=True)
        rho = params["rho"].astype(np.float64)
        a, b = (rho**gap * (gap > 0) for gap in np.divmod(kinds, wide))
        both = 1 - (a * b) ** 2
        sd = params["sigma"] * np.sqrt((1 - a * a) * (1 - b * b) / (both * (1 - rho * rho)))
        before, after = a * (1 - b * b) / both, b * (1 - a * a) / both
        return before[..., which], after[..., which], sd[..., which]


class Autoregressive(Adapted):
    """Given its neighbours, a row is Gaussian. `Equations.family_inputs` gives its mean and sd."""

    stan_factors = "forward"

    def __init__(self, inner: Family) -> None:
        super().__init__(inner)
        self.title, self.robust, self.options = "Gaussian AR(1)", None, ("sigma",)
        self.sampled = [*(q for q in inner.sampled if q.name != RHO.name), RHO]
        self.latex = r"\text{Normal}(\eta_i + \rho\,(y_{i-1} - \eta_{i-1}),\ \sigma)"
        self.stan_data = (
            *inner.stan_data,
            "array[n] int<lower=1, upper=n> before;  // the row before it in its series",
            "array[n] int<lower=1, upper=n> after;",
            "array[n] int<lower=0> steps_before;  // 0 where there is none",
            "array[n] int<lower=0> steps_after;",
        )

    def stan_values(self, response: Response) -> dict[str, Array | Index]:
        near = Neighbours.of(response.parts[CLOCK], response.parts[CLOCK])
        values = response.y, *near.places + 1, *near.gaps
        return dict(
            zip(("y", "before", "after", "steps_before", "steps_after"), values, strict=True)
        )

    def stan_lines(self) -> list[str]:
        return [
            "vector[n] forward;  // each row given the earlier ones, which add up",
            "vector[n] e = y - eta;",
            "real spread = sigma / sqrt(1 - square(rho));",
            "for (i in 1:n) {",
            "  real a = steps_before[i] > 0 ? pow(rho, steps_before[i]) : 0;",
            "  forward[i] = normal_lpdf(e[i] | a * e[before[i]], spread * sqrt(1 - square(a)));",
            "}",
            "for (i in 1:n) {  // each row given all the others",
            "  log_lik[i] = forward[i];",
            "  if (mixture && steps_after[i] > 0) {",
            "    real c = steps_before[i] > 0 ? pow(rho, steps_before[i] + steps_after[i]) : 0;",
            "    log_lik[i] += forward[after[i]]",
            "      - normal_lpdf(e[after[i]] | c * e[before[i]], spread * sqrt(1 - square(c)));",
            "  }",
            "}",
        ]

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        return self.inner.log_lik(response, eta, params)

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        return self.inner.slope(response, eta, params)

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        return self.inner.moments(response, eta, params)

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        return self.inner.information(response, eta, params)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        return self.inner.cdf(response, eta, params)

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return self.inner.simulate(response, eta, params, rng)

    def replicate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return self.inner.replicate(response, eta, params, rng)

    def blurred(
        self, eta: Array, variance: Array, params: Params, rng: np.random.Generator
    ) -> tuple[Array, Params]:
        """An integrator's `variance` is all that the row has beyond σ², and may be negative."""
        return self.inner.blurred(eta, variance, params, rng)
