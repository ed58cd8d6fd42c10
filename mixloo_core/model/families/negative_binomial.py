"""Overdispersed counts, with a log link."""

import numpy as np
from scipy.special import betainc, betaln, expit

from mixloo_core.arrays import Array, Params
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.poisson import LARGEST_SIMULATED_RATE, Count, rate
from mixloo_core.model.laws import InverseGamma
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.spec import ModelSpec


class NegativeBinomial(Count):
    """Counts with mean μ and variance μ + μ²/φ."""

    name = "negative-binomial"
    title = "Negative binomial"
    summary = "Counts that vary more than a Poisson allows."
    latex = r"\text{NegBinomial}(\text{mean}=e^{\eta_i},\ \phi)"
    stan_log_lik = "neg_binomial_2_log_lpmf(y[i] | eta[i], phi)"

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        # The long right tail lets phi grow towards the Poisson limit.
        self.sampled.append(Parameter("phi", r"\phi", InverseGamma(0.4, 0.3), typical=1))

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        y = response.y
        phi = params["phi"]
        log_odds = eta - np.log(phi)
        # Differences of log-gamma values lose every digit when phi is huge; betaln does not.
        if y.ndim == 1 and phi.shape[-1] == 1:  # betaln is slow, and counts repeat
            counts, places = np.unique(y, return_inverse=True)
            ways = -(betaln(counts + 1, phi) + np.log(counts + phi))[..., places]
        else:
            ways = -betaln(y + 1, phi) - np.log(y + phi)
        # Nor would softplus keep its small values, which a huge phi multiplies.
        return ways + y * log_odds - (y + phi) * np.log1p(rate(log_odds))

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        y = response.y
        mean, phi = rate(eta), params["phi"]
        share = mean / (mean + phi)
        pull = (y + phi) * share
        return y - pull, pull * (1 - share)

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        mean = rate(eta)
        return mean, mean + mean**2 / params["phi"]

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        return params["phi"] * expit(eta - np.log(params["phi"]))

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        rates = rng.gamma(params["phi"], rate(eta) / params["phi"])
        return rng.poisson(np.minimum(rates, LARGEST_SIMULATED_RATE)).astype(np.float64)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        y = response.y
        phi = params["phi"]
        return np.where(y < 0, 0, betainc(phi, np.maximum(y + 1, 1), expit(np.log(phi) - eta)))
