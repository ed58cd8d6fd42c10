"""What group effects and smooths share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mixloo_core.arrays import Array, Index, Mask, Params
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.problem import Rows
from mixloo_core.model.terms.base import StanCode


@dataclass(frozen=True, eq=False, kw_only=True)
class Effects(ABC):
    """It adds columns[i] · u[index[i]] to row i's predictor, where each level's u is normal.

    A smooth has one level. No column is ever built for a level. In `params`, the effects lie under
    `name`: the first column's for every level, then the second's, and so on.
    """

    number: int
    """Its place among the model's effects, from 1, which names its unknowns."""
    factor: str
    levels: tuple[str, ...]
    index: Index
    columns: Array
    """Shape (rows, depth), as modelled."""
    parameters: tuple[Parameter, ...]
    """Its sds, and then any correlations."""
    output: int = 0
    """Which of the family's linear predictors it adds to."""

    @property
    def name(self) -> str:
        """The key of its values in `params`."""
        return f"u{self.number}"

    @property
    def depth(self) -> int:
        """The number of effects that each level has."""
        return self.columns.shape[1]

    @property
    def size(self) -> int:
        """The number of all its effects."""
        return self.depth * len(self.levels)

    def only(self, kept: Mask) -> Self:
        """With some of the rows, and all of the levels."""
        return replace(self, index=self.index[kept], columns=self.columns[kept])

    def shaped(self, values: Array) -> Array:
        """From shape (..., size) to (..., depth, levels)."""
        return values.reshape(*values.shape[:-1], self.depth, len(self.levels))

    def eta(self, params: Params, rows: Rows) -> Array:
        """Its part of the linear predictor, shape (..., rows)."""
        values, columns = self.shaped(params[self.name]), self.columns[rows]
        if len(self.levels) == 1:
            return values[..., 0] @ columns.T
        parts = (values[..., k, self.index[rows]] * columns[:, k] for k in range(self.depth))
        return np.asarray(sum(parts))

    @property
    @abstractmethod
    def title(self) -> str:
        """What it is, in a few words."""

    @property
    @abstractmethod
    def written(self) -> str:
        """As in a formula."""

    @abstractmethod
    def root(self, params: Params) -> Array:
        """The Cholesky factor of one level's covariance, shape (..., depth, depth)."""

    def inverse_root(self, params: Params) -> Array:
        """By substitution, so that a singular factor gives infinities and no exception."""
        root = self.root(params)
        inverse, unit = np.zeros_like(root), np.eye(self.depth)
        for k in range(self.depth):
            known = np.einsum("...j,...jl->...l", root[..., k, :k], inverse[..., :k, :])
            inverse[..., k, :] = (unit[k] - known) / root[..., k, k, None]
        return inverse

    def from_standard(self, standard: Array, params: Params) -> Array:
        """The effects that these independent standard normals give. Both have shape (..., size)."""
        return (self.root(params) @ self.shaped(standard)).reshape(standard.shape)

    def to_standard(self, params: Params) -> Array:
        """The inverse of `from_standard`."""
        values = params[self.name]
        return (self.inverse_root(params) @ self.shaped(values)).reshape(values.shape)

    def log_volume(self, params: Params) -> Array:
        """The log Jacobian of `from_standard`, shape (...)."""
        return len(self.levels) * np.log(np.einsum("...kk->...k", self.root(params))).sum(axis=-1)

    def log_prior(self, params: Params) -> Array:
        """The log density of the effects given their sds, shape (...)."""
        squares = (self.to_standard(params) ** 2).sum(axis=-1)
        return -0.5 * (squares + self.size * np.log(2 * np.pi)) - self.log_volume(params)

    @abstractmethod
    def latex(self) -> tuple[str, list[str]]:
        """Its part of the linear predictor, and the lines that state its prior."""

    @abstractmethod
    def explanation(self) -> str:
        """What its symbols stand for."""

    @abstractmethod
    def stan_code(self) -> StanCode:
        """Stan samples the standard normals, which removes the funnel below a small sd."""

    @abstractmethod
    def stan_data(self, kept: Mask) -> dict[str, Any]:
        """For these rows."""

    @abstractmethod
    def stan_values(self, standard: Array) -> dict[str, Any]:
        """Its Stan parameters, in their order, from the standard normals."""
