"""Positive measurements whose spread grows with their mean, with a log link."""

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from mixloo_core.arrays import Array, Mask, Params, log_sum_exp
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.base import Family, log_of_tail, require, require_variation
from mixloo_core.model.families.poisson import log_offset, rate
from mixloo_core.model.laws import InverseGamma
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.spec import ModelSpec


class Gamma(Family):
    """Mean μ and variance μ²/shape."""

    name = "gamma"
    link = "log"
    title = "Gamma"
    summary = "A positive response, such as a cost or a time, whose spread grows with its mean."
    discrete = False
    parts = ("cens",)
    latex = r"\text{Gamma}(\text{mean}=e^{\eta_i},\ \text{shape}=\alpha)"
    stan_data = ("vector<lower=0>[n] y;",)
    stan_log_lik = "gamma_lpdf(y[i] | shape, shape * exp(-eta[i]))"
    stan_log_tails = (stan_log_lik.replace("lpdf", "lcdf"), stan_log_lik.replace("lpdf", "lccdf"))

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        remedy = "Correct that cell, or choose a family that allows it, such as the Gaussian."
        require(design, self.possible(design.outcome), self.name, "positive values", remedy)
        require_variation(design)
        offset = log_offset(design)
        if design.intercept:
            self.location = float(log_sum_exp(np.log(design.y) - offset) - np.log(len(offset)))
        self.sampled.append(Parameter("shape", r"\alpha", InverseGamma(0.4, 0.3), typical=1))

    def possible(self, response: Response) -> Mask:
        return response.y > 0

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        y = response.y
        shape, log_ratio = params["shape"], np.log(y) - eta
        constant = shape * np.log(shape) - gammaln(shape) - np.log(y)
        return shape * (log_ratio - rate(log_ratio)) + constant

    def log_tail(self, response: Response, eta: Array, params: Params) -> Array:
        given = params["shape"], params["shape"] * response.y * rate(-eta)
        tail = np.where(response.sides > 0, gammaincc(*given), gammainc(*given))
        return log_of_tail(tail, self.log_lik(response, eta, params))

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        pull = params["shape"] * rate(np.log(response.y) - eta)
        return pull - params["shape"], pull

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        mean = rate(eta)
        return mean, mean**2 / params["shape"]

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        return np.broadcast_to(params["shape"], eta.shape)

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return np.maximum(rng.gamma(params["shape"], rate(eta) / params["shape"]), 1e-300)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        return gammainc(params["shape"], params["shape"] * response.y * rate(-eta))

    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
        return np.ones(len(response.y), bool), np.ones(len(response.y), bool)
