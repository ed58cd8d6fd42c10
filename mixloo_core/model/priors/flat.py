"""The improper flat prior."""

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.errors import InputError
from mixloo_core.model.laws import Shape
from mixloo_core.model.priors.base import Prior


class Flat(Prior):
    """No shrinkage, on the intercept either. `model.propriety` says where it can be used."""

    name = "flat"
    title = "Flat"
    summary = "No shrinkage at all. Needs data that pin down every coefficient."
    options = ()
    proper = False
    conjugate = True
    stan_log_density = ""

    def log_density(self, beta: Array, params: Params) -> Array:
        return np.zeros_like(beta)

    def variance(self, params: Params) -> Array:
        return np.full_like(params["prior_scale"], np.inf)

    def draw(self, shape: Shape, params: Params, rng: np.random.Generator) -> Array:
        raise InputError("A flat prior is not a distribution, so nothing can be drawn from it.")

    def latex(self, scale: str) -> list[str]:
        return [r"p(\beta) &\propto 1"]
