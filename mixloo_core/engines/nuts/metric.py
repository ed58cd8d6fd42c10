"""The linear map under which a target looks most like a standard normal, from draws and gradients.

A normal target's draws have the covariance Σ, and its gradients Σ⁻¹. The matrix that carries the
second into the first is Σ itself, even from a few draws, since their noise cancels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mixloo_core.arrays import Array

_RIDGE = 0.02
"""Added to both scaled covariances, for the directions that few draws leave unknown."""
_WORTH_A_DIRECTION = 2.0
"""A variance within this factor of one is left alone."""
_FEWEST_FOR_DIRECTIONS = 30
_FULL_MATRIX = 100
"""Up to this many dimensions, one product with a full matrix is faster than its factors."""


class Metric(NamedTuple):
    """A root R of the target's covariance."""

    move: Callable[[Array], Array]
    """R times a momentum."""
    force: Callable[[Array], Array]
    """Rᵀ times a gradient."""


def diagonal(scale: Array) -> Metric:
    """A scale for each coordinate."""
    return Metric(scale.__mul__, scale.__mul__)


def fitted(points: Array, gradients: Array) -> Metric | None:
    """Scales, and the directions that they serve badly. None if the chain was stuck."""
    scale = np.sqrt(points.std(axis=0) / np.where((sd := gradients.std(axis=0)) > 0, sd, 1))
    if not (np.isfinite(scale).all() and np.ptp(points, axis=0).all()):
        return None
    if len(points) < _FEWEST_FOR_DIRECTIONS:
        return diagonal(scale)
    scaled = [(v - v.mean(axis=0)) / np.sqrt(len(v)) for v in (points / scale, gradients * scale)]
    basis = np.linalg.qr(np.vstack(scaled).T)[0]
    of_points, of_gradients = (
        (part := v @ basis).T @ part + _RIDGE * np.eye(basis.shape[1]) for v in scaled
    )
    root, inverse = _power(of_gradients, 0.5), _power(of_gradients, -0.5)
    variances, axes = np.linalg.eigh(inverse @ _power(root @ of_points @ root, 0.5) @ inverse)
    kept = np.abs(np.log(variances)) > np.log(_WORTH_A_DIRECTION)
    axes = basis @ axes[:, kept]
    extra = scale[:, None] * axes * (np.sqrt(variances[kept]) - 1)
    if len(scale) <= _FULL_MATRIX:
        full = np.diag(scale) + extra @ axes.T
        return Metric(full.dot, full.T.dot)
    return Metric(
        lambda momentum: scale * momentum + extra.dot(momentum.dot(axes)),
        lambda gradient: scale * gradient + axes.dot(gradient.dot(extra)),
    )


def _power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, _RIDGE**2) ** power @ vectors.T
