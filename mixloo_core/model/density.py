"""A posterior's log density on the unconstrained scale, at any point."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks
from mixloo_core.threads import mapped

SWAMPING = 1e11
"""Beside a term of this size, rounding spoils the others by 1e-5."""
STEP = 1e-5  # near the cube root of the machine's precision, as central differences want


def by_differences(function: Callable[[Array], Array], points: Array, step: float = STEP) -> Array:
    """The gradient of a function that gives a number for each point, shape (count, dimensions)."""
    moves = step * np.eye(points.shape[1])
    return np.column_stack([function(points + m) - function(points - m) for m in moves]) / (
        2 * step
    )


class Density(ABC):
    """log f(θ) = log prior + Σ_i log p(y_i | θ), up to a constant.

    Points have shape (count, dimensions), and the prior includes their Jacobian. Where the
    density cannot be evaluated, the values are NaN.
    """

    vectorised = True
    """Whether NumPy evaluates many points at once, so that threads can share the work."""

    gradient_is_whole = False
    """Whether `prior_gradient` holds the rows' terms too, because Stan cannot take them out."""

    def __init__(self, n: int, dimensions: int) -> None:
        self.n, self.dimensions = n, dimensions
        self.cost = n + dimensions
        """About how many terms one evaluation adds up."""

    @property
    def work(self) -> int:
        """The time that it takes, in terms of a built-in likelihood. A call into Stan is slow."""
        return self.cost if self.vectorised else 10 * (100 + self.cost)

    @abstractmethod
    def points(self, draws: Params) -> Array:
        """Draws of shape (count, length) as points."""

    @abstractmethod
    def log_prior(self, points: Array) -> Array:
        """Whatever the density holds besides the rows' terms, shape (count,)."""

    @abstractmethod
    def log_lik(self, points: Array) -> Array:
        """Shape (count, rows)."""

    @abstractmethod
    def params(self, points: Array) -> Params:
        """The inverse of `points`."""

    def prior_gradient(self, points: Array) -> Array:
        """The gradient of `log_prior`, shape (count, dimensions)."""
        return by_differences(self.log_prior, points)

    def value_and_gradient(self, points: Array) -> Array:
        """Of log f, side by side: shape (count, 1 + dimensions)."""

        def value(at: Array) -> Array:
            return self.log_prior(at) + self.log_lik(at).sum(axis=1)

        return np.column_stack([value(points), by_differences(value, points)])

    @np.errstate(all="ignore")
    def without_and_own(self, points: Array, rows: Index) -> tuple[Array, Array]:
        """The log density without these rows, and their own log-likelihood. NaN becomes −∞."""

        def both(part: slice) -> Array:
            log_lik = self.log_lik(points[part])
            own = log_lik[:, rows].sum(axis=1)
            log_lik[:, rows] = 0
            return np.stack([log_lik.sum(axis=1) + self.log_prior(points[part]), own])

        parts = blocks(len(points), self.cost)
        values = np.hstack(list(mapped(both, parts) if self.vectorised else map(both, parts)))
        without, own = np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)
        return without, own
