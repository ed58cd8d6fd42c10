"""The columns of the design, whose coefficients share the prior that the user chose."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Mask, Params
from mixloo_core.model.laws import tex
from mixloo_core.model.priors.base import Prior, PseudoData
from mixloo_core.model.terms.base import StanCode
from mixloo_core.model.terms.coefficients import Coefficients

_SEVERAL = (
    "int<lower=2> outputs;",
    "int<lower=0> columns;",
    "matrix[n, columns] X;",
    "array[outputs, columns] int places;  // of each class's coefficients in beta",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictors(Coefficients):
    """Also the intercept's column, where that has no prior of its own."""

    prior: Prior
    has_intercept: bool
    by_sigma: bool
    """Whether the prior's scale is in units of the noise scale."""

    def log_density(self, beta: Array, params: Params) -> Array:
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
        slopes, scale = self.size // self.outputs - self.has_intercept, tex(self.prior.scale)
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
            variables=("beta",),
            data=(
                "int<lower=0> p;",
                *(_SEVERAL if self.outputs > 1 else ["matrix[n, p] X;"]),
                *(f"real<lower=0> {name};" for name in self._constants),
                "vector<lower=0>[p] beta_unit;  // helps the sampler; not part of the model",
            ),
            # The embedded Stan gives an empty vector with a multiplier an undefined Jacobian.
            parameters=(
                prior.stan_parameter if self.size else re.sub("<.*>", "", prior.stan_parameter),
            ),
            transformed=tuple(line.format(scale=scale) for line in prior.stan_transformed),
            eta="X * beta[places[{k}]]" if self.outputs > 1 else "X * beta",
            log_prior=prior.stan_log_density.format(scale=scale),
            length="p",
        )

    def stan_data(self, kept: Mask, units: Array) -> dict[str, Any]:
        m, units = self.outputs, units[self.span]
        data = {"p": self.size, "X": self.columns[kept][:, ::m].copy(), "beta_unit": units}
        if m > 1:
            places = np.arange(self.size).reshape(self.size // m, m).T + 1
            data |= {"outputs": m, "columns": self.size // m, "places": places.copy()}
        return self._constants | data

    def stan_values(self, params: Params) -> dict[str, Any]:
        return dict(self.prior.stan_values(params["beta"][self.span], params))
