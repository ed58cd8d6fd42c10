"""What a term of the linear predictor must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mixloo_core.arrays import ONE, Array, Mask, Params
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.priors.base import PseudoData


@dataclass(frozen=True, kw_only=True)
class StanCode:
    """A term's lines in each block of the model's Stan program."""

    variable: str
    """The name of its coefficients."""
    data: tuple[str, ...]
    parameters: tuple[str, ...]
    transformed: tuple[str, ...] = ()
    local: tuple[str, ...] = ()
    """Declarations at the start of the model block."""
    eta: str
    """Its part of the linear predictor. With several, {k} stands for the predictor's number."""
    log_prior: str
    length: str = "1"
    """The number of its coefficients, which is also the length of a scale that each one has."""


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """Some columns, and a prior on their coefficients: it adds columns @ beta to the predictor.

    Given the term's scales, its coefficients are independent with mean zero. `beta` is always the
    term's own part of the coefficients, and `params` come from `Model.complete`.
    """

    columns: Array
    """Shape (rows, coefficients), as modelled."""
    names: tuple[str, ...]
    scales: list[Parameter] = field(default_factory=list, kw_only=True)
    """The unknowns of its prior."""
    outputs: int = field(default=1, kw_only=True)
    """The family's number of linear predictors. Each column then stands once for each of them."""

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        return self.columns.shape[1]

    @abstractmethod
    def log_prior(self, beta: Array, params: Params) -> Array:
        """One value for each coefficient."""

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
        """Coefficients from the prior, shape (count, size)."""
        return np.sqrt(self.variance(params)) * rng.standard_normal((count, self.size))

    @abstractmethod
    def latex(self) -> tuple[str, list[str]]:
        """Its part of the linear predictor, and the lines that state its prior."""

    @abstractmethod
    def stan_code(self) -> StanCode:
        """Every number in it must be data, so that one compiled program serves any table."""

    @abstractmethod
    def stan_data(self, kept: Mask, units: Array) -> dict[str, Any]:
        """For these rows. `units` are rough sizes of its coefficients, to help the sampler."""

    @abstractmethod
    def stan_values(self, beta: Array, params: Params) -> dict[str, Any]:
        """The values of its Stan parameters that give these coefficients."""
