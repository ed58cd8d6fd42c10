"""The Student-t prior."""

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.model.laws import Shape, student_t_log_density, tex
from mixloo_core.model.priors.base import Prior, TypicalSizes
from mixloo_core.model.spec import ModelSpec


class StudentT(Prior):
    """Heavy tails, with 3 degrees of freedom unless `prior_df` says otherwise."""

    name = "student-t"
    title = "Student-t"
    summary = "Like the normal near zero, but lets a few coefficients be very large."
    log_concave = False
    options = (*Prior.options, "prior_df")
    sd_per_scale = 3**0.5  # at the default degrees of freedom
    stan_log_density = "student_t_lpdf(beta | prior_df, 0, {scale})"

    def __init__(self, spec: ModelSpec, scales: TypicalSizes) -> None:
        super().__init__(spec, scales)
        self.fixed["prior_df"] = spec.prior_df or 3.0
        if spec.prior_scale is None and self.df > 2:
            self.scale = scales.sd * np.sqrt((self.df - 2) / self.df)

    @property
    def df(self) -> float:
        """The degrees of freedom."""
        return self.fixed["prior_df"]

    def log_density(self, beta: Array, params: Params) -> Array:
        scale = params["prior_scale"]
        return student_t_log_density(beta / scale, self.df) - np.log(scale)

    def draw(self, shape: Shape, params: Params, rng: np.random.Generator) -> Array:
        return params["prior_scale"] * rng.standard_t(self.df, shape)

    def mixing(self, beta: Array, params: Params, rng: np.random.Generator) -> Array:
        squares = self.df + (beta / params["prior_scale"]) ** 2
        return squares / (self.sd_per_scale**2 * rng.chisquare(self.df + 1, len(beta)))

    def latex(self, scale: str) -> list[str]:
        return [rf"\beta_j &\sim \text{{Student-t}}({tex(self.df)},\ 0,\ {scale})"]
