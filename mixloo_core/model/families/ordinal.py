"""Ordered classes, by the cumulative logit."""

import numpy as np
from scipy.special import expit, logit

from mixloo_core.arrays import Array, Mask, Params, softplus
from mixloo_core.errors import InputError, citing
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.labelled import Labelled
from mixloo_core.model.families.links import LINKS
from mixloo_core.model.laws import CentredNormal
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.spec import ModelSpec

_CUT_SD = 5.0
_FAR = 1e4  # stands in for the infinite cut points at both ends


def cuts_around(y: Array, cuts: list[Parameter], params: Params) -> tuple[Array, Array]:
    """The cut points below and above each response."""
    low, high = np.array(-_FAR), np.array(_FAR)
    for k, q in enumerate(cuts, 1):
        low = np.where(y == k + 1, params[q.name], low)
        high = np.where(y == k, params[q.name], high)
    return low, high


class Ordinal(Labelled):
    """P(y ≤ k) = logistic(c_k − η). The cut points c are the intercepts."""

    name = "ordinal"
    title = "Ordinal"
    summary = "Classes that have an order, such as ratings or grades."
    options = ("levels", "link")
    has_cut_points = True
    latex = r"\text{Ordinal}\big(P(y_i \le k) = \text{logit}^{-1}(c_k - \eta_i)\big)"

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        counts = np.bincount(design.y.astype(np.intp), minlength=self.classes + 1)[1:] + 0.5
        shares = counts.cumsum()[:-1] / counts.sum()
        cuts = LINKS[spec.link].quantile(shares) if spec.link in LINKS else logit(shares)
        self.sampled = [
            Parameter(
                f"cut{k}",
                f"c_{{{k}}}",
                CentredNormal(_CUT_SD),
                float(gap),
                lower=-np.inf,
                after=f"cut{k - 1}" if k > 1 else None,
                label=f"cut {design.levels[k - 1]}|{design.levels[k]}",
            )
            for k, gap in enumerate(np.diff(cuts, prepend=0), 1)
        ]

    @classmethod
    def recode(cls, design: Design, spec: ModelSpec, notes: list[str]) -> Design:
        if len(design.levels) > 2 and not (spec.levels or design.order):
            raise InputError(
                f"The ordinal family needs the order of the labels in '{design.response}'. List "
                f"them from lowest to highest with --levels. They are: {', '.join(design.levels)}."
            )
        design = super().recode(design, spec, notes)
        notes.append(
            citing(f"The classes are {' < '.join(design.levels)}, numbered from 1.", "levels")
        )
        return design

    def stan_lines(self) -> list[str]:
        cuts = ", ".join(q.name for q in self.sampled)
        return [
            f"vector[{self.classes - 1}] cuts = [{cuts}]';",
            "for (i in 1:n) {",
            "  log_lik[i] = ordered_logistic_lpmf(y[i] | eta[i], cuts);",
            "}",
        ]

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        """A difference of two logistic functions is a product, which loses no digits."""
        low, high = cuts_around(response.y, self.sampled, params)
        with np.errstate(divide="ignore"):
            return np.log(-np.expm1(low - high)) - softplus(eta - high) - softplus(low - eta)

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        below, up_to = (expit(cut - eta) for cut in cuts_around(response.y, self.sampled, params))
        return below + up_to - 1, below * (1 - below) + up_to * (1 - up_to)

    def chances(self, eta: Array, params: Params) -> Array:
        up_to = np.stack([expit(params[q.name] - eta) for q in self.sampled])
        return np.diff(up_to, axis=0, prepend=0, append=1)

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        return (1 - (self.chances(eta, params) ** 3).sum(axis=0)) / 3

    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
        return response.y > 1, response.y < self.classes
