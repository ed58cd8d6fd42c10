"""Student-t noise."""

import numpy as np
from scipy.special import gammaln, stdtr

from mixloo_core.arrays import Array, Params, log_sum_exp, pick
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.base import log_of_tail
from mixloo_core.model.families.gaussian import Continuous
from mixloo_core.model.laws import Gamma, student_t_log_density
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.spec import ModelSpec

_DROP = 12.0  # log units below the integrand's peak at which it is cut
_MOST_NODES = 400


class StudentT(Continuous):
    """Robust linear regression."""

    name = "student-t"
    title = "Student-t"
    summary = "A continuous response with heavy-tailed noise, so outliers pull less."
    log_concave = False
    options = ("sigma", "nu")
    parts = ("cens",)
    latex = r"\text{Student-t}(\nu,\ \eta_i,\ \sigma)"
    stan_log_lik = "student_t_lpdf(y[i] | nu, eta[i], sigma)"
    stan_log_tails = (
        "student_t_lcdf(y[i] | nu, eta[i], sigma)",
        "student_t_lcdf(eta[i] | nu, y[i], sigma)",
    )

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        if spec.nu is None:
            # Near nu = 0, a few rows that lie exactly on a plane make the posterior improper.
            self.sampled.append(
                Parameter("nu", r"\nu", Gamma(2, 0.1), typical=8, lower=1, is_scale=False)
            )
        else:
            self.fixed["nu"] = spec.nu

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        sigma = params["sigma"]
        return student_t_log_density((response.y - eta) / sigma, params["nu"]) - np.log(sigma)

    def log_tail(self, response: Response, eta: Array, params: Params) -> Array:
        tail = stdtr(params["nu"], response.sides * (eta - response.y) / params["sigma"])
        return log_of_tail(tail, self.log_lik(response, eta, params))

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        """The curvature is that of reweighted least squares, whose steps never overshoot."""
        nu, error = params["nu"], response.y - eta
        weight = (nu + 1) / (nu * params["sigma"] ** 2 + error * error)
        return weight * error, weight

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        """The squared scale stands in for the variance, which is infinite when nu ≤ 2."""
        return eta, np.broadcast_to(params["sigma"] ** 2, eta.shape)

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        nu = params["nu"]
        return np.broadcast_to((nu + 1) / ((nu + 3) * params["sigma"] ** 2), eta.shape)

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return eta + params["sigma"] * rng.standard_t(params["nu"], eta.shape)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        return stdtr(params["nu"], (response.y - eta) / params["sigma"])

    def pseudo_data(
        self,
        response: Response,
        eta: Array,
        params: Params,
        power: Array,
        rng: np.random.Generator,
        memory: Array | None = None,
    ) -> tuple[Array, Array]:
        y = response.y
        nu, z = params["nu"], (y - eta) / params["sigma"]
        return np.maximum(2 * rng.standard_gamma(power * (nu + 1) / 2) / (nu + z * z), 1e-200), y

    def pseudo_datum(
        self,
        response: Response,
        mean: Array,
        variance: Array,
        params: Params,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        y = response.y
        weights, log_masses = _weight_grid(y - mean, variance, params, rng.random())
        return weights[pick(log_masses[:, 0], rng)], y

    def log_marginal(
        self, response: Response, mean: Array, variance: Array, params: Params
    ) -> Array:
        return log_sum_exp(_weight_grid(response.y - mean, variance, params, 0.5)[1], axis=0)


def _weight_grid(
    error: Array, variance: Array, params: Params, shift: float
) -> tuple[Array, Array]:
    """A trapezoid rule in the log of a row's gamma weight: nodes along axis 0, and their masses.

    The range holds both modes: the error may be the predictor's, or the row may be an outlier.
    """
    shape, noise = np.minimum(params["nu"], 1e6) / 2, params["sigma"] ** 2
    right, left = _DROP / shape, _DROP / (shape + 0.5)
    high = np.log((1 + 0.5 / shape) * (1 + right + np.sqrt(2 * right)))
    low = -np.log1p(error**2 / (2 * shape * noise)) - left - np.sqrt(2 * left)
    needed = (high - low) * np.sqrt(np.maximum(shape + 0.5, 2))
    count = int(np.fmin(needed, _MOST_NODES).max()) + 1
    step = (high - low) / count
    nodes = low + step * (np.arange(count) + shift).reshape(-1, *[1] * low.ndim)
    weights = np.exp(nodes)
    total = variance + noise / weights
    constant = shape * np.log(shape) - gammaln(shape) + np.log(step / np.sqrt(2 * np.pi))
    return weights, constant + shape * (nodes - weights) - 0.5 * (np.log(total) + error**2 / total)
