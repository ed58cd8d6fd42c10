"""Gaussian noise whose sd is known for each row, as in a meta-analysis."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from mixloo_core.arrays import Array, Params
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.adapted import Adapted
from mixloo_core.model.families.base import Family, even_normals
from mixloo_core.model.laws import normal_log_density


class KnownErrors(Adapted):
    """The Gaussian family with each row's standard error in the place of σ."""

    def __init__(self, inner: Family) -> None:
        super().__init__(inner)
        self.title, self.robust = "Gaussian (known errors)", None
        self.options, self.sampled, self.fixed = (), [], {}
        self.latex = r"\text{Normal}(\eta_i,\ s_i)"
        self.stan_data = (*inner.stan_data, "vector<lower=0>[n] se;")
        self.stan_log_lik = inner.stan_log_lik.replace("sigma", "se[i]")
        self.stan_log_tails = tuple(t.replace("sigma", "se[i]") for t in inner.stan_log_tails)

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        return normal_log_density(response.y - eta, response.part("se"))

    def log_tail(self, response: Response, eta: Array, params: Params) -> Array:
        return log_ndtr(response.sides * (eta - response.y) / response.part("se"))

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        precision = self.information(response, eta, params)
        return (response.y - eta) * precision, precision

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        return eta, response.part("se") ** 2 + np.zeros_like(eta)

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        return response.part("se") ** -2 + np.zeros_like(eta)

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return rng.normal(eta, response.part("se"))

    def replicate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return eta + response.part("se") * even_normals(eta.shape, rng)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        return ndtr((response.y - eta) / response.part("se"))
