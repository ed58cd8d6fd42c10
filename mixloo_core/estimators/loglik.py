"""Pointwise log-likelihoods that carry their target and are computed a block of rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mixloo_core.arrays import Array, Rows, blocks
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import InputError, counted
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target
from mixloo_core.threads import mapped

T = TypeVar("T")
FEWEST_DRAWS = 25
"""In each chain. Fewer leave too short a tail for a Pareto fit."""
_KEPT_CELLS = 8_000_000


@dataclass(frozen=True, eq=False)
class LogLik:
    """log p(y_i | θ_s) for each row i and draw s. Make one with `from_array` or `from_draws`."""

    target: Target
    chains: int
    draws: int
    n: int
    fetch: Callable[[Rows], Array]
    """Shape (rows, chains × draws), chain after chain. Callers must not write to it."""
    log_weights: Array | None = None
    """What turns the draws into the posterior's, where these rows are too few to tell."""
    control: Callable[[Rows], Array] | None = None
    """Control variates, shaped like `fetch`. Each has mean zero in the fit without its row."""

    @classmethod
    def from_array(cls, values: ArrayLike, target: Target) -> "LogLik":
        """From an array of shape (chains, draws, rows), or (draws, rows) for one chain."""
        array = np.asarray(values, dtype=np.float64)
        if array.ndim == 2:
            array = array[None]
        if array.ndim != 3 or array.shape[1] < FEWEST_DRAWS or not array.size:
            raise InputError(
                f"Log-likelihoods need the shape (chains, draws, rows), with at least "
                f"{FEWEST_DRAWS} draws in a chain, not {array.shape}."
            )
        chains, draws, n = array.shape
        target.check(n)
        by_row = array.reshape(-1, n).T
        require_finite(by_row)
        return cls(target, chains, draws, n, lambda rows: np.ascontiguousarray(by_row[rows]))

    @classmethod
    def from_draws(cls, model: Problem, draws: Draws) -> "LogLik":
        """From a model and its draws. A large matrix is never held whole."""
        chains, length = draws.shape
        compute = model.log_lik_by_row(params := draws.flat())
        if "log_lik" in params:  # what a user's program or file holds may be anything
            require_finite(params["log_lik"].T)
        log_weights = None
        if draws.target.kind == "tempered" and model.rowwise and model.rowwise.serial:
            log_weights = model.rowwise.log_total(params, np.full(model.n, 1 - draws.target.power))
        if chains * length * model.n > _KEPT_CELLS:
            return cls(
                draws.target,
                chains,
                length,
                model.n,
                lambda rows: np.asarray(compute(rows), np.float64, "C"),
                log_weights,
            )
        whole = np.ascontiguousarray(compute(slice(None)), np.float64)
        return cls(draws.target, chains, length, model.n, whole.__getitem__, log_weights)

    @classmethod
    def collapsed(cls, draws: Draws) -> "LogLik":
        """With the coefficients integrated out."""
        assert draws.collapsed
        chains, length, n = draws.collapsed.log_lik.shape
        by_row = draws.collapsed.log_lik.reshape(-1, n).T
        plain = cls(
            draws.target, chains, length, n, lambda rows: np.ascontiguousarray(by_row[rows])
        )
        if draws.collapsed.control is None:
            return plain
        control = draws.collapsed.control.reshape(-1, n).T
        return replace(plain, control=lambda rows: np.ascontiguousarray(control[rows]))

    @property
    def size(self) -> int:
        """Draws in all chains together."""
        return self.chains * self.draws

    def mapped(self, function: Callable[[Array], T]) -> Iterator[tuple[slice, T]]:
        """A function of every block of rows that fits the cache, worked out on all cores."""
        return mapped(lambda rows: (rows, function(self.fetch(rows))), blocks(self.n, self.size))

    def head(self, draws: int) -> "LogLik":
        """Only the first draws of each chain."""

        def fetch(rows: Rows) -> Array:
            by_chain = self.fetch(rows).reshape(-1, self.chains, self.draws)
            return by_chain[..., :draws].reshape(len(by_chain), -1)

        return replace(self, draws=draws, fetch=fetch, control=None)

    def require(self, kind: str, estimator: str) -> None:
        """Refuse draws that the estimator would turn into plausible but wrong numbers."""
        if self.target.kind != kind:
            wanted = {"tempered": "a tempered posterior"}.get(kind, f"the {kind}")
            raise InputError(
                f"The {estimator} estimator needs draws from {wanted}, "
                f"but these are from the {self.target}."
            )


def require_finite(by_row: Array) -> None:
    """Name the first row that holds NaN or an infinity. The shape is (rows, draws)."""
    with np.errstate(invalid="ignore", over="ignore"):
        broken = np.flatnonzero(~np.isfinite(by_row.sum(axis=1)))
    if len(broken):
        count = counted(int((~np.isfinite(by_row[broken[0]])).sum()), "draw")
        raise InputError(
            f"The log-likelihood of row {broken[0] + 1} is NaN or infinite in {count}."
        )
