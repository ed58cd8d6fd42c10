"""Counts, with a log link."""

import numpy as np
from scipy.special import gammaln, pdtr

from mixloo_core.arrays import Array, Mask, Params, log_sum_exp
from mixloo_core.errors import InputError
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.base import Family, is_count, require
from mixloo_core.model.spec import ModelSpec

LARGEST_SIMULATED_RATE = 1e15


def rate(eta: Array) -> Array:
    """exp(eta), held where its square is still finite."""
    held = np.minimum(eta, 300)
    return np.exp(held, out=held)


def log_offset(design: Design) -> Array:
    """The offset of a log link, which is refused if it cannot be on that scale."""
    offset = np.zeros(len(design.y)) if design.offset is None else design.offset
    if np.abs(offset).max() > 50:
        name = design.extras.get("offset")
        raise InputError(
            f"The offset '{name}' reaches {np.abs(offset).max():g}, but it is added "
            f"on the log scale. For an exposure, use log({name})."
        )
    return offset


class Count(Family):
    """What the Poisson and the negative binomial share."""

    link = "log"

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        remedy = "Correct that cell, or choose the Gaussian family."
        require(design, is_count(design.y), self.name, "counts (0, 1, 2, ...)", remedy)
        if not design.y.any():
            raise InputError(f"The response '{design.response}' is 0 in every row.")
        offset = log_offset(design)
        if design.intercept:
            self.location = float(np.log(design.y.sum()) - log_sum_exp(offset))

    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
        return response.y > 0, np.ones(len(response.y), bool)


class Poisson(Count):
    """Poisson regression."""

    name = "poisson"
    title = "Poisson"
    summary = "Counts whose variance equals their mean."
    robust = "negative-binomial"
    latex = r"\text{Poisson}(e^{\eta_i})"
    stan_log_lik = "poisson_log_lpmf(y[i] | eta[i])"

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        y = response.y
        log_lik = y * eta
        log_lik -= rate(eta)
        log_lik -= gammaln(y + 1)
        return log_lik

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        mean = rate(eta)
        return response.y - mean, mean

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        mean = rate(eta)
        return mean, mean

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        return rate(eta)

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return rng.poisson(np.minimum(rate(eta), LARGEST_SIMULATED_RATE)).astype(np.float64)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        return np.where(response.y < 0, 0, pdtr(np.maximum(response.y, 0), rate(eta)))
