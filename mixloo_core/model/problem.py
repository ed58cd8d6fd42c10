"""Anything whose rows can be left out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixloo_core.arrays import Array, Index, Params
from mixloo_core.data.observations import Observations

Rows = slice | Index
ALL = slice(None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(ABC):
    """A built-in regression, groups of its rows, a Stan program, or draws made elsewhere.

    The defaults suit draws that hold their parameters as 'beta', beside their own 'log_lik'.
    """

    design: Observations
    notes: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.design.rows)

    @property
    def width(self) -> int:
        """The number of values that are stored for each draw."""
        return len(self.parameter_names) + self.n

    @property
    def discrete(self) -> bool | None:
        """Whether the likelihood is a probability mass, and no density; None if unknown."""
        return None

    @property
    @abstractmethod
    def headline(self) -> str:
        """What this is, in one line."""

    @cached_property
    @abstractmethod
    def digest(self) -> str:
        """A hash of the settings and of every number that the results depend on."""

    @property
    @abstractmethod
    def parameter_names(self) -> tuple[str, ...]:
        """The scalar unknowns, in the order of `trace`."""

    def trace(self, params: Params, position: int) -> Array:
        """One of `parameter_names` over the draws."""
        return params["beta"][..., position].astype(np.float64)

    def log_lik(self, params: Params, rows: Rows = ALL) -> Array:
        """log p(y_i | θ), shape (..., rows)."""
        return params["log_lik"][..., rows]

    def lean(self) -> "Problem":
        """The same, without whatever a worker process has no use for."""
        return self
