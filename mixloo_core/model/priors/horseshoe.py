"""The regularised horseshoe of Piironen and Vehtari (2017)."""

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.model.laws import HalfCauchy, InverseGamma, Shape, normal_log_density
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.priors.base import Prior, PseudoData, TypicalSizes
from mixloo_core.model.spec import ModelSpec


class Horseshoe(Prior):
    """Half-Cauchy local and global scales, capped softly by a Student-t slab."""

    name = "horseshoe"
    title = "Regularised horseshoe"
    summary = "Most coefficients near zero, a few large. The scale is the global one."
    log_concave = False
    options = ("prior_scale", "slab_scale", "slab_df")
    # Sampling beta over its own standard deviation removes the funnel between the two.
    stan_parameter = "vector[p] z;"
    stan_transformed = (
        "vector[p] beta = z .* inv_sqrt(inv_square({scale} * tau * lambda) + inv(c2));",
    )
    stan_log_density = "std_normal_lpdf(z)"

    def __init__(self, spec: ModelSpec, scales: TypicalSizes) -> None:
        super().__init__(spec, scales)
        # The default expects five relevant predictors, or half of them if that is fewer.
        relevant = min(5, scales.count / 2)
        self.scale = spec.prior_scale or relevant / (scales.count - relevant) * scales.noise
        slab, df = spec.slab_scale or 2 * scales.large, spec.slab_df or 4.0
        self.sampled = [
            Parameter("tau", r"\tau", HalfCauchy(1), typical=1),
            Parameter("lambda", r"\lambda_j", HalfCauchy(1), typical=1, per_coefficient=True),
            Parameter("c2", "c^2", InverseGamma(df / 2, df * slab**2 / 2), typical=slab**2),
        ]

    def variance(self, params: Params) -> Array:
        unregularised = (params["prior_scale"] * params["tau"] * params["lambda"]) ** 2
        return unregularised / (1 + unregularised / params["c2"])

    def log_density(self, beta: Array, params: Params) -> Array:
        return normal_log_density(beta, np.sqrt(self.variance(params)))

    def draw(self, shape: Shape, params: Params, rng: np.random.Generator) -> Array:
        return np.sqrt(self.variance(params)) * rng.standard_normal(shape)

    def own_scales(
        self, beta: Array, params: Params, data: PseudoData, rng: np.random.Generator
    ) -> Params:
        """Given its own coefficient, a scale could only creep along their funnel."""
        from mixloo_core.model import compiled

        local, shared = params["lambda"].copy(), (params["prior_scale"] * params["tau"])[0]
        random = np.hstack([rng.random((len(beta), 3)), rng.standard_normal((len(beta), 2))])
        compiled.horseshoe_scan(local, beta, shared, params["c2"][0], *data, random)
        return {"lambda": local}

    def stan_values(self, beta: Array, params: Params) -> Params:
        return {"z": beta / np.sqrt(self.variance(params))}

    def latex(self, scale: str) -> list[str]:
        return [
            r"\beta_j &\sim \text{Normal}\big(0,\ (s_j^{-2} + c^{-2})^{-1/2}\big),"
            rf"\quad s_j = {scale}\,\tau\lambda_j"
        ]
