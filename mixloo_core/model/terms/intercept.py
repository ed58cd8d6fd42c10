"""An intercept with a normal prior of its own."""

from dataclasses import dataclass
from typing import Any

from mixloo_core.arrays import Array, Mask, Params
from mixloo_core.model.laws import normal_log_density, tex
from mixloo_core.model.terms.base import StanCode
from mixloo_core.model.terms.coefficients import Coefficients


@dataclass(frozen=True, eq=False, kw_only=True)
class Intercept(Coefficients):
    """Its coefficient is the departure from `location`, which the model's offset holds."""

    location: float
    sd: float
    by_sigma: bool
    """Whether `sd` is in units of the noise scale."""

    def log_density(self, beta: Array, params: Params) -> Array:
        return normal_log_density(beta, params["intercept_sd"])

    def variance(self, params: Params) -> Array:
        return params["intercept_sd"] ** 2

    def latex(self) -> tuple[str, list[str]]:
        sd = tex(self.sd) + r"\,\sigma" * self.by_sigma
        return r"\beta_0", [rf"\beta_0 &\sim \text{{Normal}}({tex(self.location)},\ {sd})"]

    def stan_code(self) -> StanCode:
        several = self.outputs > 1
        kind = (
            f"vector<multiplier=alpha_unit>[{self.outputs}]"
            if several
            else "real<multiplier=alpha_unit>"
        )
        return StanCode(
            variables=("alpha",),
            data=("real<lower=0> intercept_sd;", "real<lower=0> alpha_unit;"),
            parameters=(f"{kind} alpha;",),
            eta="alpha[{k}]" if several else "alpha",
            log_prior=f"normal_lpdf(alpha | 0, intercept_sd{' * sigma' * self.by_sigma})",
        )

    def stan_data(self, kept: Mask, units: Array) -> dict[str, Any]:
        return {"intercept_sd": self.sd, "alpha_unit": float(units[0])}

    def stan_values(self, params: Params) -> dict[str, Any]:
        beta = params["beta"][self.span]
        return {"alpha": beta if self.outputs > 1 else float(beta[0])}
