"""Counts with extra zeros: each row is zero with probability π, and otherwise a count."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from mixloo_core.arrays import Array, Mask, Params
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.negative_binomial import NegativeBinomial
from mixloo_core.model.families.poisson import Count, Poisson
from mixloo_core.model.laws import SymmetricBeta
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.spec import ModelSpec


class ZeroInflated(Count):
    """Adds the zeros to the family that is `counted`."""

    log_concave = False
    counted: ClassVar[type[Count]]

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        zero = Parameter("zero", r"\pi", SymmetricBeta(1), 0.2, upper=1, label="extra zeros")
        self.sampled = [*self.counted(spec, design).sampled, zero]

    @cached_property
    def count(self) -> Count:
        """The family of the rows that are no extra zeros."""
        return self.counted.resolved(self.location, self.unit, [], {})

    def stan_lines(self) -> list[str]:
        return [
            "for (i in 1:n) {",
            f"  log_lik[i] = log1m(zero) + {self.counted.stan_log_lik};",
            "  if (y[i] == 0) {",
            "    log_lik[i] = log_sum_exp(log(zero), log_lik[i]);",
            "  }",
            "}",
        ]

    def _counted_share(self, response: Response, eta: Array, params: Params) -> Array:
        """The probability that a zero is a count's own."""
        own = self.count.log_lik(Response(np.zeros(())), eta, params)
        return expit(own - logit(params["zero"]))

    def log_lik(self, response: Response, eta: Array, params: Params) -> Array:
        own, zero = self.count.log_lik(response, eta, params), params["zero"]
        own += np.log1p(-zero)
        return np.where(response.y == 0, np.log(zero + np.exp(np.maximum(own, -700))), own)

    def slope(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        """The curvature is that of the EM algorithm, which is never negative."""
        share = np.where(response.y == 0, self._counted_share(response, eta, params), 1)
        score, curvature = self.count.slope(response, eta, params)
        return share * score, share * curvature

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        (mean, variance), zero = self.count.moments(response, eta, params), params["zero"]
        return (1 - zero) * mean, (1 - zero) * (variance + zero * mean**2)

    def information(self, response: Response, eta: Array, params: Params) -> Array:
        none, count = Response(np.zeros(())), self.count
        at_zero = np.exp(count.log_lik(none, eta, params))
        lost = at_zero * count.slope(none, eta, params)[0] ** 2
        lost *= 1 - self._counted_share(response, eta, params)
        return (1 - params["zero"]) * (count.information(response, eta, params) - lost)

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        counts = self.count.simulate(response, eta, params, rng)
        return counts * (rng.random(counts.shape) > params["zero"])

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        zero = params["zero"]
        return zero * (response.y >= 0) + (1 - zero) * self.count.cdf(response, eta, params)

    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
        return response.y > 0, response.y > 0


class ZeroInflatedPoisson(ZeroInflated):
    """Poisson counts, and extra zeros."""

    name = "zero-inflated-poisson"
    title = "Zero-inflated Poisson"
    summary = "Counts with more zeros than a Poisson allows."
    robust = "zero-inflated-negative-binomial"
    latex = r"0 \text{ with probability } \pi,\ \text{else }" + Poisson.latex
    counted = Poisson


class ZeroInflatedNegativeBinomial(ZeroInflated):
    """Negative binomial counts, and extra zeros."""

    name = "zero-inflated-negative-binomial"
    title = "Zero-inflated negative binomial"
    summary = "Widely spread counts, with extra zeros besides."
    latex = r"0 \text{ with probability } \pi,\ \text{else }" + NegativeBinomial.latex
    counted = NegativeBinomial
