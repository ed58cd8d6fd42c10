"""The columns of the design, whose coefficients share the prior that the user chose."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Mask, Params
from mixloo_core.model.positive import tex
from mixloo_core.model.priors.base import Prior, PseudoData
from mixloo_core.model.terms.base import StanCode, Term


@dataclass(frozen=True, eq=False)
class Predictors(Term):
    """Also the intercept's column, where that has no prior of its own."""

    prior: Prior
    has_intercept: bool
    by_sigma: bool
    """Whether the prior's scale is in units of the noise scale."""

    def log_prior(self, beta: Array, params: Params) -> Array:
        return self.prior.log_density(beta, params)

    def variance(self, params: Params) -> Array:
        return self.prior.variance(params)

    def mixing(self, beta: Array, params: Params, rng: np.random.Generator) -> Array:
        return self.prior.mixing(beta, params, rng)

    def own_scales(
        self, beta: Array, params: Params, data: PseudoData, rng: np.random.Generator
    ) -> Params:
        return self.prior.own_scales(beta, params, data, rng)

    def draw(self, count: int, params: Params, rng: np.random.Generator) -> Array:
        return self.prior.draw((count, self.size), params, rng)

    def latex(self) -> tuple[str, list[str]]:
        slopes, scale = self.size - self.has_intercept, tex(self.prior.scale)
        pieces = [r"\beta_0"] * self.has_intercept
        pieces += [rf"\textstyle\sum_{{j=1}}^{{{slopes}}} x_{{ij}}\,\beta_j"] * bool(slopes)
        lines = self.prior.latex(scale + r"\,\sigma" * self.by_sigma) if self.size else []
        return " + ".join(pieces), lines

    @property
    def _constants(self) -> dict[str, float]:
        prior = self.prior
        return prior.fixed | ({"prior_scale": float(prior.scale)} if prior.proper else {})

    def stan_code(self) -> StanCode:
        prior, scale = self.prior, "prior_scale" + " * sigma" * self.by_sigma
        return StanCode(
            variable="beta",
            data=(
                "int<lower=0> p;",
                "matrix[n, p] X;",
                *(f"real<lower=0> {name};" for name in self._constants),
                "vector<lower=0>[p] beta_unit;  // helps the sampler; not part of the model",
            ),
            parameters=(prior.stan_parameter,),
            transformed=tuple(line.format(scale=scale) for line in prior.stan_transformed),
            eta="X * beta",
            log_prior=prior.stan_log_density.format(scale=scale),
            length="p",
        )

    def stan_data(self, kept: Mask, units: Array) -> dict[str, Any]:
        return self._constants | {"p": self.size, "X": self.columns[kept], "beta_unit": units}

    def stan_values(self, beta: Array, params: Params) -> dict[str, Any]:
        return dict(self.prior.stan_values(beta, params))
