"""Counts, with a log link."""

import numpy as np
from scipy.special import gammaln, pdtr

from mixloo_core.arrays import Array, Mask, Params, log_sum_exp
from mixloo_core.errors import InputError
from mixloo_core.formula.design import Design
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
        raise InputError(
            f"The offset '{design.offset_name}' reaches {np.abs(offset).max():g}, but it is added "
            f"on the log scale. For an exposure, use log({design.offset_name})."
        )
    return offset


class Count(Family):
    """What the Poisson and the negative binomial share."""

    log_link = True

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        remedy = "Correct that cell, or choose the Gaussian family."
        require(design, is_count(design.y), self.name, "counts (0, 1, 2, ...)", remedy)
        if not design.y.any():
            raise InputError(f"The response '{design.response}' is 0 in every row.")
        offset = log_offset(design)
        if design.intercept:
            self.location = float(np.log(design.y.sum()) - log_sum_exp(offset))

    def pins(self, y: Array, trials: Array) -> tuple[Mask, Mask]:
        return y > 0, np.ones(len(y), bool)


class Poisson(Count):
    """Poisson regression."""

    name = "poisson"
    title = "Poisson"
    summary = "Counts whose variance equals their mean."
    robust = "negative-binomial"
    latex = r"\text{Poisson}(e^{\eta_i})"
    stan_log_lik = "poisson_log_lpmf(y[i] | eta[i])"

    def log_lik(self, y: Array, trials: Array, eta: Array, params: Params) -> Array:
        log_lik = y * eta
        log_lik -= rate(eta)
        log_lik -= gammaln(y + 1)
        return log_lik

    def slope(self, y: Array, trials: Array, eta: Array, params: Params) -> tuple[Array, Array]:
        mean = rate(eta)
        return y - mean, mean

    def moments(self, trials: Array, eta: Array, params: Params) -> tuple[Array, Array]:
        mean = rate(eta)
        return mean, mean

    def information(self, trials: Array, eta: Array, params: Params) -> Array:
        return rate(eta)

    def simulate(
        self, trials: Array, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        return rng.poisson(np.minimum(rate(eta), LARGEST_SIMULATED_RATE)).astype(np.float64)

    def cdf(self, y: Array, trials: Array, eta: Array, params: Params) -> Array:
        return np.where(y < 0, 0, pdtr(np.maximum(y, 0), rate(eta)))
