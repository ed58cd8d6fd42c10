"""The distributions that an engine can be asked to sample."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import InputError


@dataclass(frozen=True)
class Target:
    """A distribution over a model's parameters. Make one with the class methods."""

    kind: str
    power: float = 1.0
    left_out: tuple[int, ...] = ()
    log_alpha: tuple[float, ...] | None = field(default=None, repr=False)
    focused: bool = False
    """Whether a mixture's weights favour the hard rows, rather than give all an equal share."""

    @classmethod
    def posterior(cls) -> "Target":
        """p(θ | y)."""
        return cls("posterior")

    @classmethod
    def mixture(cls, log_alpha: ArrayLike | None = None) -> "Target":
        """p(θ | y) Σ_i α_i / p(y_i | θ): all leave-one-out posteriors. The paper has α = 1."""
        if log_alpha is None:
            return cls("mixture")
        values = np.asarray(log_alpha, dtype=np.float64)
        if values.ndim != 1 or not values.size or not np.isfinite(values.max()):
            raise InputError(
                "log_alpha must hold one number for each row: finite, or -inf for some rows."
            )
        return cls("mixture", log_alpha=tuple(values.tolist()))

    @classmethod
    def tempered(cls, power: float) -> "Target":
        """p(θ) p(y | θ)^power."""
        if not 0 < power <= 1:
            raise InputError(f"The tempering power must be above 0 and at most 1, not {power}.")
        return cls("tempered", power=float(power))

    @classmethod
    def without(cls, positions: Iterable[int]) -> "Target":
        """The posterior without the model's rows at these positions, counted from 0."""
        return cls("without", left_out=tuple(sorted({int(position) for position in positions})))

    def check(self, n: int) -> None:
        """Refuse a target that does not fit a model of n rows."""
        if self.log_alpha is not None and len(self.log_alpha) != n:
            raise InputError(f"log_alpha has {len(self.log_alpha)} values for {n} rows.")
        if len(self.left_out) >= n or not all(0 <= row < n for row in self.left_out):
            raise InputError(f"Positions to leave out must lie in 0 to {n - 1}, and spare a row.")

    def row_weights(self, n: int) -> Array:
        """The power to which each row's likelihood is raised."""
        weights = np.full(n, self.power)
        weights[list(self.left_out)] = 0
        return weights

    def mixture_weights(self, n: int) -> Array:
        """log α, shape (n,)."""
        if self.left_out:
            return np.where(self.row_weights(n), -np.inf, 0.0)
        return np.zeros(n) if self.log_alpha is None else np.array(self.log_alpha)

    def components(self, n: int) -> tuple[Index, Array]:
        """The rows whose leave-one-out posteriors make up the target, and their log α."""
        if self.kind == "mixture":
            log_alpha = self.mixture_weights(n)
            rows = np.flatnonzero(np.isfinite(log_alpha))
            return rows, log_alpha[rows]
        rows = np.array(self.left_out if len(self.left_out) == 1 else [], np.intp)
        return rows, np.zeros(len(rows))

    def __str__(self) -> str:
        if self.kind == "tempered":
            return f"posterior tempered to {self.power:.4g}"
        if self.kind == "without":
            return "posterior without some rows"
        if self.log_alpha is None:
            return self.kind
        return "focused mixture" if self.focused else "balanced mixture"
