"""Student-t noise."""

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.data.design import Design
from mixloo_core.models.families.gaussian import Continuous
from mixloo_core.models.positive import Gamma, Positive, student_t_log_density
from mixloo_core.models.spec import ModelSpec


class StudentT(Continuous):
    """Robust linear regression."""

    name = "student-t"
    title = "Student-t"
    summary = "A continuous response with heavy-tailed noise, so outliers pull less."
    options = ("sigma", "nu")
    latex = r"\text{Student-t}(\nu,\ \eta_i,\ \sigma)"
    stan_log_lik = "student_t_lpdf(y[i] | nu, eta[i], sigma)"

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        if spec.nu is None:
            # Near nu = 0, a few rows that lie exactly on a plane make the posterior improper.
            self.sampled.append(Positive("nu", r"\nu", Gamma(2, 0.1), typical=8, lower=1))
        else:
            self.fixed["nu"] = spec.nu

    def log_lik(self, y: Array, trials: Array, eta: Array, params: Params) -> Array:
        sigma = params["sigma"]
        return student_t_log_density((y - eta) / sigma, params["nu"]) - np.log(sigma)

    def moments(self, trials: Array, eta: Array, params: Params) -> tuple[Array, Array]:
        """The squared scale stands in for the variance, which is infinite when nu ≤ 2."""
        return eta, np.broadcast_to(params["sigma"] ** 2, eta.shape)

    def information(self, trials: Array, eta: Array, params: Params) -> Array:
        nu = params["nu"]
        return np.broadcast_to((nu + 1) / ((nu + 3) * params["sigma"] ** 2), eta.shape)

    def simulate(
        self, trials: Array, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return eta + params["sigma"] * rng.standard_t(params["nu"], eta.shape)
