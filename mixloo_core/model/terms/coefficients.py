"""A term whose weights are part of beta."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import ONE, Array, Params
from mixloo_core.model.priors.base import PseudoData
from mixloo_core.model.terms.base import Term


@dataclass(frozen=True, eq=False, kw_only=True)
class Coefficients(Term):
    """It adds columns @ beta[span]. Given its parameters, they are independent with mean zero.

    An argument called `beta` is the term's own part.
    """

    names: tuple[str, ...]
    start: int = 0
    """Where its coefficients begin in beta."""

    @property
    def name(self) -> str:
        return "beta"

    @property
    def size(self) -> int:
        return self.columns.shape[1]

    @property
    def span(self) -> slice:
        """Its place in beta."""
        return slice(self.start, self.start + self.size)

    @abstractmethod
    def log_density(self, beta: Array, params: Params) -> Array:
        """The prior's, for each coefficient."""

    def log_prior(self, params: Params) -> Array:
        return self.log_density(params["beta"][..., self.span], params).sum(axis=-1)

    @abstractmethod
    def variance(self, params: Params) -> Array:
        """The variance of the normal prior that stands in for its own; broadcasts against beta."""

    def mixing(self, beta: Array, params: Params, rng: np.random.Generator) -> Array:
        """Latent multipliers of `variance` under which the prior is normal, drawn given beta."""
        return ONE

    def own_scales(
        self, beta: Array, params: Params, data: PseudoData, rng: np.random.Generator
    ) -> Params:
        """A Markov move of any scales that each coefficient has to itself. Beta moves in place."""
        return {}

    def draw(self, count: int, params: Params, rng: np.random.Generator) -> Array:
        return np.sqrt(self.variance(params)) * rng.standard_normal((count, self.size))

    def from_stan(self, values: Array, params: Params) -> Array:
        return values
