"""The normal prior: ridge regression."""

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.model.laws import Shape, normal_log_density
from mixloo_core.model.priors.base import Prior


class Normal(Prior):
    """The scale is the standard deviation."""

    name = "normal"
    title = "Normal"
    summary = "Shrinks all coefficients alike (ridge). The scale is the standard deviation."
    conjugate = True
    stan_log_density = "normal_lpdf(beta | 0, {scale})"

    def log_density(self, beta: Array, params: Params) -> Array:
        return normal_log_density(beta, params["prior_scale"])

    def draw(self, shape: Shape, params: Params, rng: np.random.Generator) -> Array:
        return params["prior_scale"] * rng.standard_normal(shape)

    def latex(self, scale: str) -> list[str]:
        return [rf"\beta_j &\sim \text{{Normal}}(0,\ {scale})"]
