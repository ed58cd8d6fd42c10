"""Proportions strictly between 0 and 1, with a logit link."""

import numpy as np
from scipy.special import betainc, digamma, expit, gammaln, logit, polygamma

from mixloo_core.arrays import Array, Mask, Params
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.base import Family, log_of_tail, require, require_variation
from mixloo_core.model.laws import InverseGamma
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.spec import ModelSpec


def _shapes(eta: Array, params: Params) -> tuple[Array, Array]:
    held = np.clip(eta, -200, 200)
    return params["phi"] * expit(held), params["phi"] * expit(-held)


class Beta(Family):
    """Mean μ and variance μ(1 − μ)/(1 + φ)."""

    name = "beta"
    title = "Beta"
    summary = "A proportion strictly between 0 and 1 that is no count out of known trials."
    link = "logit"
    discrete = False
    parts = ("cens",)
    latex = r"\text{Beta}(\text{mean}=\text{logit}^{-1}\eta_i,\ \text{precision}=\phi)"
    stan_data = ("vector<lower=0, upper=1>[n] y;",)
    stan_log_lik = "beta_lpdf(y[i] | phi * inv_logit(eta[i]), phi * inv_logit(-eta[i]))"
    stan_log_tails = (
        stan_log_lik.replace("lpdf", "lcdf"),
        "beta_lcdf(1 - y[i] | phi * inv_logit(-eta[i]), phi * inv_logit(eta[i]))",
    )

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        y = design.y
        if y.min() >= 0 and 1 < y.max() <= 100:
            remedy = "If these are percentages, divide them by 100."
        else:
            remedy = "For successes out of trials, use the binomial family, which allows 0 and 1."
        valid = self.possible(design.outcome)
        require(design, valid, self.name, "values strictly between 0 and 1", remedy)
        require_variation(design)
        self.sampled.append(Parameter("phi", r"\phi", InverseGamma(0.4, 0.3), typical=5))

    def possible(self, response: Response) -> Mask:
        return (response.y > 0) & (response.y < 1)

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        y = response.y
        a, b = _shapes(eta, params)
        constant = gammaln(params["phi"]) - np.log(y) - np.log1p(-y)
        return a * np.log(y) + b * np.log1p(-y) - gammaln(a) - gammaln(b) + constant

    def log_tail(self, response: Response, eta: Array, params: Params) -> Array:
        y, sides = response.y, response.sides
        tail = betainc(*_shapes(-sides * eta, params), np.where(sides > 0, 1 - y, y))
        return log_of_tail(tail, self.log_lik(response, eta, params))

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        """The trigamma function is slow, and 1/x² + 1/(x + ½) is within 2% of it."""
        a, b = _shapes(eta, params)
        change = a * b / params["phi"]
        bend = (change / a) ** 2 + (change / b) ** 2 + change**2 * (1 / (a + 0.5) + 1 / (b + 0.5))
        return change * (logit(response.y) - digamma(a) + digamma(b)), bend

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        mean = expit(eta)
        return mean, mean * (1 - mean) / (1 + params["phi"])

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        a, b = _shapes(eta, params)
        return (a * b / params["phi"]) ** 2 * (polygamma(1, a) + polygamma(1, b))

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return np.clip(rng.beta(*_shapes(eta, params)), 1e-300, 1 - 1e-16)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        return betainc(*_shapes(eta, params), response.y)

    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
        return np.ones(len(response.y), bool), np.ones(len(response.y), bool)
