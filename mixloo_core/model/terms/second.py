"""The coefficients of a second formula, such as sigma ~ x."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mixloo_core.arrays import Array, Mask, Params
from mixloo_core.formula.coding import Coding
from mixloo_core.formula.encoder import Encoded
from mixloo_core.model.laws import normal_log_density, tex
from mixloo_core.model.priors.base import Prior
from mixloo_core.model.scaling import Scaling
from mixloo_core.model.terms.base import StanCode
from mixloo_core.model.terms.coefficients import Coefficients

INTERCEPT_SD = 2.5


@dataclass(frozen=True, eq=False, kw_only=True)
class SecondFormula(Coefficients):
    """An intercept is the departure from `centre`, with a normal prior of its own."""

    parameter: str
    codings: tuple[Coding, ...]
    scaling: Scaling
    prior: Prior
    """Of the slopes. It has no unknowns."""
    centre: float
    intercept_sd: float | None
    """None without an intercept."""
    output: int = 1

    @property
    def first(self) -> int:
        """The position of the first slope."""
        return int(self.intercept_sd is not None)

    @property
    def _scale(self) -> Params:
        return {"prior_scale": np.array([self.prior.scale])}

    def on(self, rows: Encoded) -> Self:
        """For other rows."""
        return replace(self, columns=self.scaling.apply(rows.matrix(self.codings)))

    def log_density(self, beta: Array, params: Params) -> Array:
        density = self.prior.log_density(beta, self._scale)
        if self.intercept_sd:
            density[..., 0] = normal_log_density(beta[..., 0], self.intercept_sd)
        return density

    def variance(self, params: Params) -> Array:
        variance = self.prior.variance(self._scale).repeat(self.size)
        variance[: self.first] = (self.intercept_sd or 0) ** 2
        return variance

    def draw(self, count: int, params: Params, rng: np.random.Generator) -> Array:
        values = self.prior.draw((count, self.size), self._scale, rng)
        values[:, : self.first] = rng.normal(0, self.intercept_sd or 0, (count, self.first))
        return values

    def latex(self) -> tuple[str, list[str]]:
        pieces, lines = [], []
        if self.intercept_sd:
            pieces.append(r"\gamma_0")
            lines.append(
                rf"\gamma_0 &\sim \text{{Normal}}({tex(self.centre)},\ {tex(self.intercept_sd)})"
            )
        if slopes := self.size - self.first:
            pieces.append(rf"\textstyle\sum_{{j=1}}^{{{slopes}}} w_{{ij}}\,\gamma_j")
            lines += [t.replace("beta", "gamma") for t in self.prior.latex(tex(self.prior.scale))]
        return " + ".join(pieces), lines

    def stan_code(self) -> StanCode:
        slopes = f"gamma[{self.first + 1}:q]"
        density = re.sub(r"\bbeta\b", slopes, self.prior.stan_log_density)
        priors = ["normal_lpdf(gamma[1] | 0, gamma_sd)"] if self.first else []
        priors += [density.format(scale="gamma_scale")] if self.size > self.first else []
        return StanCode(
            variables=("gamma",),
            data=(
                "int<lower=1> q;",
                "matrix[n, q] W;",
                "real<lower=0> gamma_sd;",
                "real<lower=0> gamma_scale;",
                "vector<lower=0>[q] gamma_unit;",
            ),
            parameters=("vector<multiplier=gamma_unit>[q] gamma;",),
            eta="W * gamma",
            log_prior=" + ".join(priors),
            length="q",
        )

    def stan_data(self, kept: Mask, units: Array) -> dict[str, Any]:
        return {
            "q": self.size,
            "W": self.columns[kept],
            "gamma_sd": self.intercept_sd or 0.0,
            "gamma_scale": float(self.prior.scale),
            "gamma_unit": units[self.span],
        }

    def stan_values(self, params: Params) -> dict[str, Any]:
        return {"gamma": params["beta"][self.span]}
