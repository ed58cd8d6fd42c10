"""What group effects and smooths share."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mixloo_core.arrays import Array, Index, Mask, Params, Rows
from mixloo_core.formula.encoder import Encoded
from mixloo_core.model.terms.base import Term


@dataclass(frozen=True, eq=False, kw_only=True)
class Effects(Term):
    """It adds columns[i] · u[index[i]] to row i's predictor, where each level's u is normal.

    A smooth has one level. No column is ever built for a level. In `params`, the effects lie under
    `name`: the first column's for every level, then the second's, and so on. Its parameters are
    its sds, and then any correlations. Stan samples standard normals, which removes the funnel
    below a small sd.
    """

    number: int
    """Its place among the model's effects, from 1, which names its unknowns."""
    factor: str
    levels: tuple[str, ...]
    index: Index

    @property
    def name(self) -> str:
        return f"u{self.number}"

    @property
    def depth(self) -> int:
        """The number of effects that each level has."""
        return self.columns.shape[1]

    @property
    def size(self) -> int:
        return self.depth * len(self.levels)

    def only(self, kept: Mask | Index) -> Self:
        """With some of the rows, and all of the levels."""
        return replace(self, index=self.index[kept], columns=self.columns[kept])

    @abstractmethod
    def on(self, rows: Encoded) -> Self:
        """For other rows. The index of a level that no fitted row has is −1."""

    def shaped(self, values: Array) -> Array:
        """From shape (..., size) to (..., depth, levels)."""
        return values.reshape(*values.shape[:-1], self.depth, len(self.levels))

    def eta(self, params: Params, rows: Rows) -> Array:
        """Its part of the linear predictor, shape (..., rows)."""
        values, columns = self.shaped(params[self.name]), self.columns[rows]
        if len(self.levels) == 1:
            return values[..., 0] @ columns.T
        index = self.index[rows]
        parts = (values[..., k, :].take(index, axis=-1) * columns[:, k] for k in range(self.depth))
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
        root, unit = self.root(params), np.eye(self.depth)
        if not root[..., unit == 0].any():
            return unit / root.diagonal(0, -2, -1)[..., None]
        inverse = np.zeros_like(root)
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
        squares = (self.to_standard(params) ** 2).sum(axis=-1)
        return -0.5 * (squares + self.size * np.log(2 * np.pi)) - self.log_volume(params)

    def draw(self, count: int, params: Params, rng: np.random.Generator) -> Array:
        return self.from_standard(rng.standard_normal((count, self.size)), params)

    @abstractmethod
    def explanation(self) -> str:
        """What its symbols stand for."""

    def stan_values(self, params: Params) -> dict[str, Any]:
        variables = self.stan_code().variables
        return dict(zip(variables, np.split(self.to_standard(params), len(variables)), strict=True))

    def from_stan(self, values: Array, params: Params) -> Array:
        return self.from_standard(values, params)
