"""Positive responses whose logarithm is the linear predictor plus noise, such as survival times."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtr

from mixloo_core.arrays import Array, Mask, Params
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.base import Family, even_normals, require, require_variation
from mixloo_core.model.families.gaussian import Gaussian
from mixloo_core.model.families.links import ComplementaryLogLog
from mixloo_core.model.families.poisson import log_offset, rate
from mixloo_core.model.laws import LogNormal, normal_log_density
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.spec import ModelSpec

_EXTREME = ComplementaryLogLog()


class Duration(Family):
    """What the Weibull and the lognormal share."""

    link = "log"
    discrete = False
    parts = ("cens",)
    stan_data = ("vector<lower=0>[n] y;",)

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        remedy = "Correct that cell, or choose a family that allows it, such as the Gaussian."
        require(design, self.possible(design.outcome), self.name, "positive values", remedy)
        require_variation(design)
        logs = np.log(design.y) - log_offset(design)
        self.location = float(logs.mean()) if design.intercept else 0.0

    def possible(self, response: Response) -> Mask:
        return response.y > 0

    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
        return np.ones(len(response.y), bool), np.ones(len(response.y), bool)


class Weibull(Duration):
    """P(Y > y) = exp(−(y / e^η)^shape)."""

    name = "weibull"
    title = "Weibull"
    summary = "A time until an event, whose hazard rises or falls steadily."
    predicts = "scale"
    latex = r"\text{Weibull}(\text{shape}=\alpha,\ \text{scale}=e^{\eta_i})"
    stan_log_lik = "weibull_lpdf(y[i] | shape, exp(eta[i]))"
    stan_log_tails = tuple(
        tail.format("shape * (log(y[i]) - eta[i])")
        for tail in (_EXTREME.stan_log_cdf, _EXTREME.stan_log_sf)
    )

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        self.sampled.append(Parameter("shape", r"\alpha", LogNormal(1.0), typical=1))

    def _log_hazard(self, response: Response, eta: Array, params: Params) -> Array:
        """The log of the cumulative hazard."""
        return params["shape"] * (np.log(response.y) - eta)

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        z = self._log_hazard(response, eta, params)
        return z - rate(z) + (np.log(params["shape"]) - np.log(response.y))

    def log_tail(self, response: Response, eta: Array, params: Params) -> Array:
        z = self._log_hazard(response, eta, params)
        return np.where(response.sides > 0, _EXTREME.log_sf(z), _EXTREME.log_cdf(z))

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        shape, hazard = params["shape"], rate(self._log_hazard(response, eta, params))
        return shape * (hazard - 1), shape**2 * hazard

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        first, second = (gammaln(1 + k / params["shape"]) for k in (1, 2))
        return rate(eta + first), rate(2 * eta + second) * -np.expm1(2 * first - second)

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        return params["shape"] ** 2 + np.zeros_like(eta)

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return np.maximum(rate(eta - rng.gumbel(size=eta.shape) / params["shape"]), 1e-300)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        return _EXTREME.cdf(self._log_hazard(response, eta, params))


class Lognormal(Duration):
    """The Gaussian family on log y, with its priors. Predictions are of y itself."""

    name = "lognormal"
    title = "Lognormal"
    summary = "A positive response, such as a time or an income, whose logarithm is normal."
    options = ("sigma",)
    predicts = "median"
    latex = r"\text{LogNormal}(\eta_i,\ \sigma)"
    stan_log_lik = "lognormal_lpdf(y[i] | eta[i], sigma)"
    stan_log_tails = tuple(tail.replace("y[i]", "log(y[i])") for tail in Gaussian.stan_log_tails)

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        logged = Gaussian(spec, replace(design, y=np.log(design.y)))
        self.unit, self.sampled, self.fixed = logged.unit, logged.sampled, logged.fixed

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        logs = np.log(response.y)
        return normal_log_density(logs - eta, params["sigma"]) - logs

    def log_tail(self, response: Response, eta: Array, params: Params) -> Array:
        return log_ndtr(response.sides * (eta - np.log(response.y)) / params["sigma"])

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        precision = self.information(response, eta, params)
        return (np.log(response.y) - eta) * precision, precision

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        square = params["sigma"] ** 2
        return rate(eta + square / 2), rate(2 * (eta + square)) * -np.expm1(-square)

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        return params["sigma"] ** -2 + np.zeros_like(eta)

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return np.maximum(rate(rng.normal(eta, params["sigma"])), 1e-300)

    def replicate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return rate(eta + params["sigma"] * even_normals(eta.shape, rng))

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        return ndtr((np.log(response.y) - eta) / params["sigma"])
