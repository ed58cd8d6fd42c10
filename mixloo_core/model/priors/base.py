"""What a prior on the coefficients must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from mixloo_core.arrays import ONE, Array, Params
from mixloo_core.model.laws import Shape
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.spec import ModelSpec


@dataclass(frozen=True)
class TypicalSizes:
    """What the data suggest about the size of the coefficients; defaults are built from it."""

    sd: float
    """A weakly informative standard deviation for each coefficient."""
    large: float
    """The size of a coefficient that alone would explain the response."""
    noise: float
    """About the standard error of one coefficient."""
    count: int


class PseudoData(NamedTuple):
    """The normal observations that stand in for the rows in a Gibbs sweep."""

    columns: Array
    """Shape (coefficients, rows)."""
    precision: Array
    residual: Array
    """Whoever moves a coefficient keeps this up to date."""


class Prior(ABC):
    """Independent, symmetric priors on the coefficients, given any hyperparameters.

    The scale is read from params['prior_scale'], since it may be a multiple of a sampled σ.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    summary: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ("prior_scale", "preset")
    """The fields of ModelSpec that this prior reads."""
    proper: ClassVar[bool] = True
    log_concave: ClassVar[bool] = True
    conjugate: ClassVar[bool] = False
    """Whether it gives a Gaussian likelihood a Gaussian posterior."""
    sd_per_scale: ClassVar[float] = 1.0
    stan_parameter: ClassVar[str] = "vector<multiplier=beta_unit>[p] beta;"
    stan_transformed: ClassVar[tuple[str, ...]] = ()
    stan_log_density: ClassVar[str]
    """With {scale} where the scale goes."""

    def __init__(self, spec: ModelSpec, scales: TypicalSizes) -> None:
        self.scale = spec.prior_scale or scales.sd / self.sd_per_scale
        self.sampled: list[Parameter] = []
        self.fixed: dict[str, float] = {}

    @classmethod
    def resolved(cls, scale: float, sampled: list[Parameter], fixed: dict[str, float]) -> Self:
        """With every number given, as a run file gives them. No default is worked out."""
        prior = cls.__new__(cls)
        prior.scale, prior.sampled, prior.fixed = scale, sampled, fixed
        return prior

    @abstractmethod
    def log_density(self, beta: Array, params: Params) -> Array:
        """One term for each coefficient."""

    @abstractmethod
    def draw(self, shape: Shape, params: Params, rng: np.random.Generator) -> Array:
        """Coefficients drawn from the prior."""

    @abstractmethod
    def latex(self, scale: str) -> list[str]:
        """Lines of an aligned environment."""

    def variance(self, params: Params) -> Array:
        """The variance of the normal prior that stands in for this one in approximations."""
        return (self.sd_per_scale * params["prior_scale"]) ** 2

    def mixing(self, beta: Array, params: Params, rng: np.random.Generator) -> Array:
        """Latent multipliers of `variance` under which the prior is normal, drawn given beta."""
        return ONE

    def own_scales(
        self, beta: Array, params: Params, data: PseudoData, rng: np.random.Generator
    ) -> Params:
        """A Markov move of any scales that each coefficient has to itself. Beta moves in place."""
        return {}

    def stan_values(self, beta: Array, params: Params) -> Params:
        """The value of `stan_parameter` that gives these coefficients."""
        return {"beta": beta}
