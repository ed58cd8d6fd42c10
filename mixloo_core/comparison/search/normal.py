"""The normal approximation to the posterior of a model's weights.

The weights are `beta`, for dense columns x, and for each blocked group a few effects `u`, for
columns z. Effects of different groups never meet in a row, so they are eliminated group by group.
Each weight stands once for each of the family's m linear predictors.
"""

from typing import NamedTuple

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.comparison.search.sample import Sample


class Weights(NamedTuple):
    """Or anything else that each weight has, such as a gradient."""

    beta: Array
    """Shape (dense columns, m)."""
    u: Array
    """Shape (groups, blocked columns, m)."""

    def dot(self, other: "Weights") -> float:
        """The sum of all products."""
        return float(np.vdot(self.beta, other.beta) + np.vdot(self.u, other.u))


class Matrices(NamedTuple):
    """A model's columns in a sample's rows."""

    sample: Sample
    x: Array
    z: Array

    def eta(self, weights: Weights) -> Array:
        """Shape (rows, m), without the offset."""
        eta = self.x @ weights.beta
        if self.z.size:
            eta += np.vecmat(self.z, weights.u[self.sample.level])
        return eta


def _spread(roots: Array, x: Array) -> Array:
    """Each column for each linear predictor, times each row's matrix: (rows, m, columns × m)."""
    m = roots.shape[-1]
    if m == 1:
        return roots * x[:, None, :]
    return (roots[:, :, None, :] * x[:, None, :, None]).reshape(len(x), m, x.shape[1] * m)


def whitening(precision: Array) -> Array:
    """L, for which LᵀL is the inverse."""
    return np.linalg.inv(np.linalg.cholesky(precision))


def log_determinant(triangles: Array) -> Array:
    """Of each triangular matrix."""
    return np.log(triangles.diagonal(0, -2, -1)).sum(axis=-1)


class Normal:
    """Its precision is the prior's, plus each row's curvature RᵀR along that row's columns."""

    def __init__(self, matrices: Matrices, roots: Array, prior: Weights) -> None:
        sample, x, z = matrices
        self.m, self.blocked = roots.shape[-1], bool(z.size)
        dense = _spread(roots, x)
        flat = dense.reshape(len(x) * self.m, dense.shape[-1])
        precision = flat.T @ flat + np.diag(prior.beta.ravel())
        self.log_volume = 0.0
        if self.blocked:
            own = _spread(roots, z)
            self.own = whitening(sample.by_level(own.mT @ own) + np.diag(prior.u[0].ravel()))
            shared = self.own @ sample.by_level(own.mT @ dense)
            self.lean = self.own.mT @ shared
            """How far each group's effects give way to each coefficient."""
            shared = shared.reshape(prior.u.size, len(precision))
            precision -= shared.T @ shared
            self.log_volume = float(log_determinant(self.own).sum())
        self.white = whitening(precision)
        self.log_volume += float(log_determinant(self.white))

    def solve(self, gradient: Weights) -> Weights:
        """Newton's step."""
        pull, u = gradient.beta.ravel(), gradient.u
        if self.blocked:
            u = u.reshape(len(u), -1)
            pull = pull - np.vecmat(u, self.lean).sum(axis=0)
        step = self.white @ pull @ self.white
        if self.blocked:
            u = np.vecmat(np.matvec(self.own, u), self.own) - self.lean @ step
        return Weights(step.reshape(gradient.beta.shape), u.reshape(gradient.u.shape))

    def variances(self) -> Weights:
        """Of each weight."""
        beta, u = (self.white**2).sum(axis=0).reshape(-1, self.m), np.empty((1, 0, self.m))
        if self.blocked:
            u = (self.own**2).sum(axis=1) + ((self.lean @ self.white.T) ** 2).sum(axis=2)
        return Weights(beta, u.reshape(len(u), u[0].size // self.m, self.m))

    def group_covariance(self) -> Array:
        """Of the blocked columns' effects, summed over the groups and the linear predictors."""
        shared = self.lean @ self.white.T
        total = (self.own.mT @ self.own + shared @ shared.mT).sum(axis=0)
        return np.asarray(sum(total[k :: self.m, k :: self.m] for k in range(self.m)))

    def loadings(self, matrices: Matrices) -> Array:
        """How any rows' predictors vary with independent standard normals: (rows, m, normals).

        All rows share the first `len(white)` normals. Each blocked group has the others to itself.
        """
        sample, x, z = matrices
        if self.m == 1 and not self.blocked:
            return (x @ self.white.T)[:, None, :]
        unit = np.eye(self.m)[None]
        if not self.blocked:
            return _spread(unit, x) @ self.white.T
        own = _spread(unit, z)
        dense = _spread(unit, x) - own @ self.lean[sample.level]
        shared = dense.reshape(len(x) * self.m, len(self.white)) @ self.white.T
        return np.concatenate([shared.reshape(dense.shape), own @ self.own[sample.level].mT], 2)
