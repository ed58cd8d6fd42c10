"""A yes-or-no response, with a logit link."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from mixloo_core.arrays import Array, Params, softplus
from mixloo_core.errors import InputError
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.io.cells import as_text
from mixloo_core.model.families.base import require
from mixloo_core.model.families.binomial import Logistic
from mixloo_core.model.spec import ModelSpec


class Bernoulli(Logistic):
    """Logistic regression."""

    name = "bernoulli"
    title = "Bernoulli"
    summary = "A response with two outcomes, as in logistic regression."
    options = ("link",)
    latex = r"\text{Bernoulli}(\text{logit}^{-1}\eta_i)"
    stan_log_lik = "bernoulli_logit_lpmf(y[i] | eta[i])"

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        if design.y.min() == design.y.max():
            raise InputError(
                f"The response '{design.response}' is {design.y[0]:g} in every row: "
                "both outcomes must occur."
            )
        remedy = f"Choose another family, or model an event, as in I({design.response} > 10)."
        require(design, np.isin(design.y, (0, 1)), self.name, "two outcomes", remedy)

    @classmethod
    def recode(cls, design: Design, spec: ModelSpec, notes: list[str]) -> Design:
        values = np.unique(super().recode(design, spec, notes).y)
        if len(values) != 2 or values.tolist() == [0, 1]:
            return design
        notes.append(f"{values[1]:g} is modelled as 1 and {values[0]:g} as 0.")
        y = (design.y == values[1]).astype(np.float64)
        return replace(design, y=y, levels=tuple(as_text(values)))

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        log_lik = softplus((1 - 2 * response.y) * eta)
        return np.negative(log_lik, out=log_lik)

    def coarse_log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        eta *= 1 - 2 * response.y
        return np.negative(softplus(eta, coarse=True), out=eta)

    def replicate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        even = logit((rng.permutation(eta.shape[-1]) + rng.random()) / eta.shape[-1])
        return (eta > even).astype(np.float64)
