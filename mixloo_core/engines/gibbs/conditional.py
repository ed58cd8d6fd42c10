"""The Gaussian posterior of the coefficients given all latent scales, in its cheaper form.

Row j is a pseudo-observation `value[j]` of x_j·beta with precision `precision[j]`, and beta has
independent normal priors with mean zero. LAPACK is called directly: at these sizes, SciPy's
checks would cost as much as the work.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # its subpackages load on first use

from mixloo_core.arrays import Array

_SINGLE_FROM = 48  # rows and columns; below this, the arithmetic is not what takes the time
_LEAST_PIVOT = 1e-3
"""Single precision serves while no pivot or slack is a smaller share than this of what it was
subtracted from. Rounding then moves a result by about 1e-4 of itself, in no fixed direction."""


class Algebra:
    """A design matrix in one precision, with BLAS's routines and room to work in."""

    def __init__(self, x: Array, by_rows: bool, dtype: type = np.float64) -> None:
        self.x: Array = np.ascontiguousarray(x, dtype)
        self.dtype = dtype
        self._tall = np.ascontiguousarray(self.x.T) if by_rows else self.x
        self._scaled = np.empty_like(self._tall)
        self._weights: Array | None = None
        names = ("syrk", "syr", "trsv", "trsm", "trmm")
        self.syrk, self.syr, self.trsv, self._trsm, self._trmm = scipy.linalg.get_blas_funcs(
            names, dtype=dtype
        )
        self.potrf, self._trtri = scipy.linalg.get_lapack_funcs(("potrf", "trtri"), dtype=dtype)

    def cast(self, values: Array) -> Any:
        """In this precision."""
        return values.astype(self.dtype, copy=False)

    def gram(self, weights: Array) -> Array:
        """The lower triangle of X W Xᵀ, or of Xᵀ W X. A multiple of the last weights is free."""
        old = self._weights  # two of them mostly settle the question
        if old is not None and abs(weights[-1] / old[-1] * old[0] / weights[0] - 1) < 1e-13:
            ratio = weights / old
            if ratio.max() <= ratio.min() * (1 + 1e-14):
                return self._product * float(ratio[0])
        np.einsum("ij,i->ij", self._tall, self.cast(np.sqrt(weights)), out=self._scaled)
        self._weights = weights.copy()
        self._product: Array = self.syrk(1.0, self._scaled.T, lower=1)
        return self._product.copy(order="F")

    def whitened(self, lower: Array, columns: Array | None = None) -> Any:
        """L⁻¹ A, where A is by default the identity."""
        if self.dtype is np.float32:  # OpenBLAS solves about as fast as it multiplies, here only
            given = self._identity if columns is None else columns
            return self._trsm(1.0, lower, given, lower=1)
        inverse = self._inverse(lower)
        return inverse if columns is None else self._trmm(1.0, inverse, columns, lower=1)

    @cached_property
    def _identity(self) -> Array:
        return np.eye(self._tall.shape[1], dtype=self.dtype, order="F")

    def _inverse(self, lower: Array) -> Array:
        """By halves. At a few hundred rows, OpenBLAS's own routine works a column at a time."""
        result = np.zeros_like(lower, order="F")
        self._invert(lower, result)
        return result

    def _invert(self, lower: Array, result: Array) -> None:
        if len(lower) <= 40:
            result[:] = self._trtri(lower, lower=1)[0]
            return
        half = len(lower) // 2
        first, second = result[:half, :half], result[half:, half:]
        self._invert(lower[:half, :half], first)
        self._invert(lower[half:, half:], second)
        corner = self._trmm(1.0, first, lower[half:, :half], side=1, lower=1)
        result[half:, :half] = self._trmm(-1.0, second, corner, lower=1, overwrite_b=1)


class Conditional(ABC):
    """Raises LinAlgError where rounding leaves the system singular. Results are in doubles."""

    def __init__(self, algebra: Algebra, variance: Array, precision: Array, value: Array) -> None:
        self.algebra, self.variance, self.precision, self.value = (
            algebra,
            variance,
            precision,
            value,
        )
        weights, diagonal = self._parts()
        matrix = algebra.gram(weights)
        before = matrix.T.reshape(-1)[:: len(matrix) + 1]
        before += diagonal
        before = before.copy()
        self._factor, failed = algebra.potrf(matrix, lower=1, overwrite_a=1)
        if failed or not np.isfinite(self._factor[-1, -1]):
            raise np.linalg.LinAlgError("the predictors are too nearly collinear")
        self.least_pivot = float((self._factor.diagonal() ** 2 / before).min())

    def _solve(self, vector: Array) -> Any:
        trsv, factor = self.algebra.trsv, self._factor
        return trsv(factor, trsv(factor, self.algebra.cast(vector), lower=1), lower=1, trans=1)

    def times(self, beta: Array) -> Array:
        """X @ beta."""
        return np.asarray(self.algebra.x @ self.algebra.cast(beta), np.float64)

    def inverse_covariance(self, change: Array | None = None) -> Array:
        """The inverse of the values' covariance, below its diagonal, plus `change` × `change`ᵀ."""
        inverse = self._inverse_covariance()
        if change is not None:
            self.algebra.syr(1.0, self.algebra.cast(change), lower=1, a=inverse, overwrite_a=1)
        return inverse

    @abstractmethod
    def _inverse_covariance(self) -> Array:
        """In the algebra's precision, and in Fortran's order."""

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
        misfit = centre * self.value - self.times(prior) - noise
        return prior + self.variance * (self._solve(misfit) @ self.algebra.x)

    def covariance_with(self, vector: Array) -> Array:
        scaled = self.variance * vector
        return scaled - self.variance * (self._solve(self.times(scaled)) @ self.algebra.x)

    @cached_property
    def _whitened(self) -> Any:
        return self.algebra.whitened(self._factor)

    def _inverse_covariance(self) -> Any:
        return self.algebra.syrk(1.0, self._whitened, trans=1, lower=1)

    def residuals(self) -> tuple[Array, Array]:
        diagonal = np.vecdot(self._whitened.T, self._whitened.T)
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
        return self.covariance_with(self.algebra.cast(self.precision * self.value) @ self.algebra.x)

    def draw(self, rng: np.random.Generator, centre: float = 1.0, spread: float = 1.0) -> Array:
        noise = self.algebra.cast(rng.normal(0, spread, len(self.variance)))
        return centre * self._mean + self.algebra.trsv(self._factor, noise, lower=1, trans=1)

    def covariance_with(self, vector: Array) -> Array:
        return np.asarray(self._solve(vector), np.float64)

    @cached_property
    def _whitened(self) -> Any:
        return self.algebra.whitened(self._factor, self.algebra.x.T)

    def _inverse_covariance(self) -> Any:
        scaled = self._whitened * self.algebra.cast(self.precision)
        return self.algebra.syrk(-1.0, scaled, trans=1, lower=1)

    def residuals(self) -> tuple[Array, Array]:
        slack = 1 - self.precision * np.vecdot(self._whitened.T, self._whitened.T)
        self.least_pivot = min(self.least_pivot, float(slack.min()))
        return self.value - self.times(self._mean), slack

    def log_evidence(self) -> float:
        sd = np.sqrt(self.variance[np.isfinite(self.variance)])
        volume = np.log(self._factor.diagonal(), dtype=np.float64).sum() + np.log(sd).sum()
        misfit = self.precision @ (self.value - self.times(self._mean)) ** 2
        return float(-volume - 0.5 * (misfit + self._mean @ (self._mean / self.variance)))


class Solver:
    """Makes conditionals in the form that needs fewer operations. One serves one thread.

    With `quick`, it works in single precision, at about twice the speed, until that proves coarse.
    """

    def __init__(self, x: Array, *, proper: bool, quick: bool = False) -> None:
        n, p = x.shape
        self._x, self._by_rows = x, proper and n * n * (3 * p + 2 * n) < p * p * (6 * n + 2 * p)
        self._single = quick and min(n, p) >= _SINGLE_FROM and 1e-6 < np.abs(x).max() < 1e6
        self._algebra = Algebra(x, self._by_rows, np.float32 if self._single else np.float64)
        self._last: Conditional | None = None

    def __call__(self, variance: Array, precision: Array, value: Array) -> Conditional:
        """From the prior variances, and the rows' precisions and values."""
        form = ByRows if self._by_rows else ByColumns
        if self._single:
            with suppress(np.linalg.LinAlgError):
                before, self._last = self._last, form(self._algebra, variance, precision, value)
                if min(self._last.least_pivot, (before or self._last).least_pivot) > _LEAST_PIVOT:
                    return self._last
            self._single, self._algebra = False, Algebra(self._x, self._by_rows)
        return form(self._algebra, variance, precision, value)
