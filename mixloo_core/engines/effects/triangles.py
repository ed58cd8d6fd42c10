"""Cholesky factors of very many small matrices, of shape (blocks, size, size, points).

With the points last, each step is one long array operation. LAPACK would be called once a matrix.
"""

import numpy as np

from mixloo_core.arrays import Array


def cholesky(matrices: Array) -> Array:
    """The lower factors. One that does not exist holds NaN."""
    lower = np.zeros_like(matrices)
    for k in range(matrices.shape[1]):
        column = matrices[:, k:, k]
        if k:
            column = column - np.einsum("bijs,bjs->bis", lower[:, k:, :k], lower[:, k, :k])
        lower[:, k:, k] = column / np.sqrt(column[:, :1])
    return lower


def log_volume(lower: Array) -> Array:
    """The log determinant of each factor, shape (blocks, points)."""
    return np.log(np.einsum("bkks->bks", lower)).sum(axis=1)


def forward(lower: Array, vectors: Array) -> Array:
    """L⁻¹ v, for vectors of shape (..., blocks, size, points)."""
    result = vectors / np.einsum("bkks->bks", lower)
    for k in range(1, lower.shape[1]):
        known = np.einsum("...js,...js->...s", lower[:, k, :k], result[..., :k, :])
        result[..., k, :] -= known / lower[:, k, k]
    return result


def backward(lower: Array, vectors: Array) -> Array:
    """L⁻ᵀ v."""
    result = vectors / np.einsum("bkks->bks", lower)
    for k in reversed(range(lower.shape[1] - 1)):
        known = np.einsum("...js,...js->...s", lower[:, k + 1 :, k], result[..., k + 1 :, :])
        result[..., k, :] -= known / lower[:, k, k]
    return result


def squared_length(lower: Array, vectors: Array) -> Array:
    """|Lᵀ v|², shape (..., blocks, points)."""
    if lower.shape[1] == 1:
        return np.square(lower[:, 0, 0] * vectors[..., 0, :])
    turned = np.einsum("...jks,...js->...ks", lower, vectors)
    return np.einsum("...ks,...ks->...s", turned, turned)
