"""Classes without an order, by the softmax."""

import numpy as np

from mixloo_core.arrays import Array, Mask, Params, log_sum_exp
from mixloo_core.errors import InputError
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.base import named_etas
from mixloo_core.model.families.labelled import Labelled
from mixloo_core.model.spec import ModelSpec


class Categorical(Labelled):
    """The first class is the reference, and each other has a linear predictor of its own."""

    name = "categorical"
    title = "Categorical"
    summary = "Three or more classes that have no order."
    by_class = True
    latex = r"\text{Categorical}\big(\text{softmax}(0,\ \eta_{i2}, \dots, \eta_{iK})\big)"

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        if design.offset is not None:
            raise InputError(
                "The categorical family has a predictor for each class, and no offset."
            )

    @classmethod
    def recode(cls, design: Design, spec: ModelSpec, notes: list[str]) -> Design:
        design = super().recode(design, spec, notes)
        notes.append(f"Each class is compared with '{design.levels[0]}'.")
        return design

    @property
    def outputs(self) -> int:
        return self.classes - 1

    def stan_lines(self) -> list[str]:
        others = "".join(f", eta{number}[i]" for number in range(2, self.classes))
        return [
            "for (i in 1:n) {",
            f"  log_lik[i] = categorical_logit_lpmf(y[i] | [0, eta[i]{others}]');",
            "}",
        ]

    def _log_chances(self, eta: Array, params: Params) -> Array:
        others = (params[f"eta{number}"] for number in range(2, self.classes))
        logits = np.stack(np.broadcast_arrays(0.0, eta, *others))
        logits -= log_sum_exp(logits, axis=0)
        return logits

    def chances(self, eta: Array, params: Params) -> Array:
        return np.exp(self._log_chances(eta, params))

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        """As 1 / Σ exp(η_k − η_y), in which only a chance below 1e-300 can overflow."""
        etas = [eta, *(params[f"eta{number}"] for number in range(2, self.classes))]
        own = sum(eta * (response.y == number) for number, eta in enumerate(etas, 2))
        with np.errstate(over="ignore"):
            result = -np.log(sum((np.exp(eta - own) for eta in etas), np.exp(-own)))
        if np.isinf(result).any():
            return np.asarray(own + self._log_chances(eta, params)[0])
        return np.asarray(result)

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        scores, curvatures = self.slopes(response, [eta], params)
        return scores[0], curvatures[0][0]

    def slopes(
        self, response: Response, etas: list[Array], params: Params
    ) -> tuple[list[Array], list[list[Array]]]:
        chances = list(enumerate(self.chances(etas[0], params | named_etas(etas))[1:], 2))
        scores = [(response.y == k) - chance for k, chance in chances]
        return scores, [[one * ((j == k) - other) for k, other in chances] for j, one in chances]

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        """The mean over the classes of p(1 − p)."""
        return (1 - (self.chances(eta, params) ** 2).sum(axis=0)) / self.classes

    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
        """For the first predictor alone."""
        return response.y == 2, response.y != 2
