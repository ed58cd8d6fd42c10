"""Gaussian noise."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from mixloo_core.arrays import Array, Mask, Params
from mixloo_core.errors import InputError
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import CLOCK, Response
from mixloo_core.model.families.base import ScaleMixture, even_normals
from mixloo_core.model.laws import Gamma, normal_log_density
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.spec import ModelSpec


class Continuous(ScaleMixture):
    """A response that is its linear predictor plus symmetric noise of scale sigma."""

    link = "identity"
    discrete = False
    stan_data = ("vector[n] y;",)

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        y = design.y if design.offset is None else design.y - design.offset
        if y.min() == y.max():
            raise InputError(f"The response '{design.response}' is {y[0]:g} in every row.")
        self.location = float(y.mean()) if design.intercept else 0.0
        self.unit = float(np.sqrt(np.mean((y - self.location) ** 2)))
        if isinstance(spec.sigma, float):
            self.fixed["sigma"] = spec.sigma
        else:
            # Effects or slow errors can take up the response's level, so that tells nothing of σ.
            levelled = design.groups or design.smooths or design.timing
            spread = float(y.std()) if levelled else self.unit
            self.sampled.append(Parameter("sigma", r"\sigma", Gamma(1, 1 / spread), spread / 2))

    def precision(self, params: Params) -> Array:
        return params["sigma"] ** -2

    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
        return np.ones(len(response.y), bool), np.ones(len(response.y), bool)


class Gaussian(Continuous):
    """Linear regression."""

    name = "gaussian"
    title = "Gaussian"
    summary = "A continuous response with normal noise."
    options = ("sigma", "scale_by_sigma")
    parts = ("se", "cens", CLOCK)
    conjugate = True
    robust = "student-t"
    latex = r"\text{Normal}(\eta_i,\ \sigma)"
    stan_log_lik = "normal_lpdf(y[i] | eta[i], sigma)"
    stan_log_tails = ("normal_lcdf(y[i] | eta[i], sigma)", "normal_lcdf(eta[i] | y[i], sigma)")

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        return normal_log_density(response.y - eta, params["sigma"])

    def log_tail(self, response: Response, eta: Array, params: Params) -> Array:
        return log_ndtr(response.sides * (eta - response.y) / params["sigma"])

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        precision = params["sigma"] ** -2
        return (response.y - eta) * precision, np.broadcast_to(precision, eta.shape)

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        return eta, np.broadcast_to(params["sigma"] ** 2, eta.shape)

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        return np.broadcast_to(params["sigma"] ** -2, eta.shape)

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return rng.normal(eta, params["sigma"])

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        return ndtr((response.y - eta) / params["sigma"])

    def replicate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return eta + params["sigma"] * even_normals(eta.shape, rng)

    def blurred(
        self, eta: Array, variance: Array, params: Params, rng: np.random.Generator
    ) -> tuple[Array, Params]:
        return eta, params | {"sigma": np.sqrt(params["sigma"] ** 2 + variance)}

    def pseudo_data(
        self,
        response: Response,
        eta: Array,
        params: Params,
        power: Array,
        rng: np.random.Generator,
        memory: Array | None = None,
    ) -> tuple[Array, Array]:
        return power, response.y

    def pseudo_datum(
        self,
        response: Response,
        mean: Array,
        variance: Array,
        params: Params,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        return np.ones(1), response.y

    def log_marginal(
        self, response: Response, mean: Array, variance: Array, params: Params
    ) -> Array:
        return normal_log_density(response.y - mean, np.sqrt(variance + params["sigma"] ** 2))
