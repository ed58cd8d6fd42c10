"""The Laplace prior: the Bayesian lasso."""

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.model.laws import Shape
from mixloo_core.model.priors.base import Prior


class Laplace(Prior):
    """The scale is b, so the variance is 2b²."""

    name = "laplace"
    title = "Laplace"
    summary = "Shrinks small coefficients more than large ones (lasso). The scale is b."
    sd_per_scale = 2**0.5
    stan_log_density = "double_exponential_lpdf(beta | 0, {scale})"

    def log_density(self, beta: Array, params: Params) -> Array:
        return -np.abs(beta) / params["prior_scale"] - np.log(2 * params["prior_scale"])

    def draw(self, shape: Shape, params: Params, rng: np.random.Generator) -> Array:
        return params["prior_scale"] * rng.laplace(size=shape)

    def mixing(self, beta: Array, params: Params, rng: np.random.Generator) -> Array:
        from mixloo_core.model import compiled

        sizes = np.abs(beta) / params["prior_scale"]
        return compiled.laplace_mixing(sizes, rng.standard_normal(len(beta)), rng.random(len(beta)))

    def latex(self, scale: str) -> list[str]:
        return [rf"\beta_j &\sim \text{{Laplace}}(0,\ {scale})"]
