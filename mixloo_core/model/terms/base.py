"""What a term of the linear predictor must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mixloo_core.arrays import Array, Index, Mask, Params
from mixloo_core.model.parameter import Parameter


@dataclass(frozen=True, kw_only=True)
class StanCode:
    """A term's lines in each block of the model's Stan program."""

    variables: tuple[str, ...]
    """Those that give its weights."""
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Term(ABC):
    """Some columns, their unknown weights, and the prior of those.

    The model's prior, its Stan program and its written form are all assembled from its terms.
    `params` always come from `Model.complete`.
    """

    columns: Array
    """One line for each row, as modelled."""
    parameters: tuple[Parameter, ...] = ()
    """The unknowns of its prior."""
    output: int = 0
    """Which of the family's linear predictors it adds to."""
    outputs: int = 1
    """How many it adds to, from that one on. Each column then stands once for each of them."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The key of its weights in `params`. Terms that share a key lie there side by side."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of its weights."""

    def only(self, kept: Mask | Index) -> Self:
        """With some of the rows."""
        return replace(self, columns=self.columns[kept])

    @abstractmethod
    def log_prior(self, params: Params) -> Array:
        """The log density of its weights given its parameters, shape (...)."""

    @abstractmethod
    def draw(self, count: int, params: Params, rng: np.random.Generator) -> Array:
        """Weights from the prior, shape (count, size)."""

    @abstractmethod
    def latex(self) -> tuple[str, list[str]]:
        """Its part of the linear predictor, and the lines that state its prior."""

    @abstractmethod
    def stan_code(self) -> StanCode:
        """Every number in it must be data, so that one compiled program serves any table."""

    @abstractmethod
    def stan_data(self, kept: Mask, units: Array) -> dict[str, Any]:
        """For these rows. `units` are rough sizes of all of beta, to help the sampler."""

    @abstractmethod
    def stan_values(self, params: Params) -> dict[str, Any]:
        """Its Stan parameters, at one point."""

    @abstractmethod
    def from_stan(self, values: Array, params: Params) -> Array:
        """Its weights, from the draws of its Stan `variables`."""


def gathered(terms: Sequence[Term], weights: Callable[[Term], Array]) -> Params:
    """Each term's weights, under their keys."""
    parts: dict[str, list[Array]] = {}
    for term in terms:
        parts.setdefault(term.name, []).append(weights(term))
    return {name: np.hstack(some) for name, some in parts.items()}
