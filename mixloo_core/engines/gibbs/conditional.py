"""The Gaussian posterior of the coefficients given all latent scales, in its cheaper form.

Row j is a pseudo-observation `value[j]` of x_j·beta with precision `precision[j]`, and beta has
independent normal priors with mean zero. LAPACK is called directly: at these sizes, SciPy's
checks would cost as much as the work.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.linalg import blas, lapack

from mixloo_core.arrays import Array


class Gram:
    """The lower triangle of Aᵀ diag(w) A. A multiple of the last weights costs next to nothing."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = np.ascontiguousarray(matrix)
        self._scaled = np.empty_like(self.matrix)
        self._weights: Array | None = None

    def __call__(self, weights: Array) -> Array:
        old = self._weights  # two of them mostly settle the question
        if old is not None and abs(weights[-1] / old[-1] * old[0] / weights[0] - 1) < 1e-13:
            ratio = weights / old
            if ratio.max() <= ratio.min() * (1 + 1e-14):
                return self._product * ratio[0]
        np.einsum("ij,i->ij", self.matrix, np.sqrt(weights), out=self._scaled)
        self._weights = weights.copy()
        self._product: Array = blas.dsyrk(1.0, self._scaled.T, lower=1)
        return self._product.copy(order="F")


def triangular_inverse(lower: Array) -> Array:
    """By halves. At a few hundred rows, OpenBLAS's own routine works a column at a time."""
    if len(lower) <= 64:
        return lapack.dtrtri(lower, lower=1)[0]
    half, result = len(lower) // 2, np.zeros(lower.shape, order="F")
    result[:half, :half] = first = triangular_inverse(lower[:half, :half])
    result[half:, half:] = second = triangular_inverse(lower[half:, half:])
    corner = blas.dtrmm(1.0, first, lower[half:, :half], side=1, lower=1)
    result[half:, :half] = blas.dtrmm(-1.0, second, corner, lower=1, overwrite_b=1)
    return result


class Conditional(ABC):
    """Raises LinAlgError where rounding leaves the system singular."""

    def __init__(
        self, x: Array, gram: Gram, variance: Array, precision: Array, value: Array
    ) -> None:
        self.x, self.variance, self.precision, self.value = x, variance, precision, value
        weights, diagonal = self._parts()
        matrix = gram(weights)
        matrix.T.reshape(-1)[:: len(matrix) + 1] += diagonal
        self._factor, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
        if failed or not np.isfinite(self._factor[-1, -1]):
            raise np.linalg.LinAlgError("the predictors are too nearly collinear")

    def _solve(self, vector: Array) -> Array:
        forward = blas.dtrsv(self._factor, vector, lower=1)
        return blas.dtrsv(self._factor, forward, lower=1, trans=1, overwrite_x=1)

    @abstractmethod
    def _parts(self) -> tuple[Array, Array]:
        """The weights of the Gram matrix, and what is added to its diagonal."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, centre: float = 1.0, spread: float = 1.0) -> Array:
        """One beta, with the mean and the noise about it multiplied by these."""

    @abstractmethod
    def covariance_with(self, vector: Array) -> Array:
        """Cov(beta) @ vector."""

    @abstractmethod
    def residuals(self) -> tuple[Array, Array]:
        """Each value minus its fitted mean, and one minus its leverage."""

    @abstractmethod
    def log_evidence(self) -> float:
        """log ∫ prior × exp(−½ Σ precision × residual²) d beta."""


class ByRows(Conditional):
    """Through the n × n covariance of the values; draws as in Bhattacharya et al. (2016)."""

    def _parts(self) -> tuple[Array, Array]:
        return self.variance, 1 / self.precision

    def draw(self, rng: np.random.Generator, centre: float = 1.0, spread: float = 1.0) -> Array:
        prior = np.sqrt(self.variance) * rng.normal(0, spread, len(self.variance))
        noise = rng.normal(0, spread, len(self.value)) / np.sqrt(self.precision)
        misfit = centre * self.value - self.x @ prior - noise
        return prior + self.variance * (self._solve(misfit) @ self.x)

    def covariance_with(self, vector: Array) -> Array:
        scaled = self.variance * vector
        return scaled - self.variance * (self._solve(self.x @ scaled) @ self.x)

    def residuals(self) -> tuple[Array, Array]:
        inverse = triangular_inverse(self._factor)
        diagonal = np.vecdot(inverse.T, inverse.T)
        return self._solve(self.value) / self.precision, diagonal / self.precision

    def log_evidence(self) -> float:
        volume = np.log(self._factor.diagonal() * np.sqrt(self.precision)).sum()
        return float(-volume - 0.5 * self.value @ self._solve(self.value))


class ByColumns(Conditional):
    """Through the p × p precision of beta. The prior variances may be infinite."""

    def _parts(self) -> tuple[Array, Array]:
        return self.precision, 1 / self.variance

    @cached_property
    def _mean(self) -> Array:
        return self._solve((self.precision * self.value) @ self.x)

    def draw(self, rng: np.random.Generator, centre: float = 1.0, spread: float = 1.0) -> Array:
        noise = rng.normal(0, spread, len(self.variance))
        return centre * self._mean + blas.dtrsv(self._factor, noise, lower=1, trans=1)

    def covariance_with(self, vector: Array) -> Array:
        return self._solve(vector)

    def residuals(self) -> tuple[Array, Array]:
        whitened = blas.dtrmm(1.0, triangular_inverse(self._factor), self.x.T, lower=1)
        leverage = self.precision * np.einsum("ij,ij->j", whitened, whitened)
        return self.value - self.x @ self._mean, 1 - leverage

    def log_evidence(self) -> float:
        sd = np.sqrt(self.variance[np.isfinite(self.variance)])
        volume = np.log(self._factor.diagonal()).sum() + np.log(sd).sum()
        misfit = self.precision @ (self.value - self.x @ self._mean) ** 2
        return float(-volume - 0.5 * (misfit + self._mean @ (self._mean / self.variance)))


Solver = Callable[[Array, Array, Array], Conditional]
"""Takes the prior variances, and the rows' precisions and values. One serves one thread."""


def solver(x: Array, *, proper: bool) -> Solver:
    """The form that needs fewer operations to factorise and to find the leverages."""
    n, p = x.shape
    x = np.ascontiguousarray(x)
    if proper and n * n * (3 * p + 2 * n) < p * p * (6 * n + 2 * p):
        return partial(ByRows, x, Gram(x.T))
    return partial(ByColumns, x, Gram(x))
