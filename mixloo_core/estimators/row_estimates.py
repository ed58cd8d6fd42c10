"""Estimates of single rows, in a form that lets each row come from a different source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.estimators.autocorrelation import mean_error
from mixloo_core.estimators.loglik import FEWEST_DRAWS

STRETCHES = FEWEST_DRAWS
"""Every chain is summarised in this many stretches, whatever its length."""
Words = NDArray[np.object_]


class Doubt(StrEnum):
    """The evidence against an estimate. docs/methods.md explains each kind."""

    NONE = ""
    WEIGHTS = "weights"
    STRUCTURE = "structure"
    COMPANY = "company"
    SAMPLING = "sampling"
    AUDIT = "audit"
    DISPUTE = "dispute"
    MODES = "modes"


@dataclass(frozen=True, eq=False, kw_only=True)
class ByRow:
    """Values with their errors. The first axis of every field counts rows, in ascending order."""

    rows: Index
    pointwise: Array
    error: Array
    k: Array
    """The Pareto k of the weights."""
    series: Array
    """Shape (rows, chains, STRETCHES): each stretch's part in the row's linearised error.

    Rows that share draws line up here, so summing over rows gives the total's error. Samples that
    are independent of each other can share the slots, since their parts are uncorrelated. The
    direct engine's independent sets are laid out as chains of one stretch.
    """
    drift: Array
    """Shape (rows, STRETCHES): the estimate after each stretch, minus the final one."""

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Parts that share no row, as one."""
        joined = cls(**{k: np.concatenate([vars(p)[k] for p in parts]) for k in vars(parts[0])})
        ordered = (np.diff(joined.rows) > 0).all()
        return joined if ordered else joined.only(np.argsort(joined.rows))

    def only(self, which: Mask | Index) -> Self:
        """Some of the rows, by their places here."""
        return type(self)(**{name: values[which] for name, values in vars(self).items()})

    def at(self, rows: Index) -> Self:
        """Some of the rows, by their positions in the model."""
        return self.only(self.rows.searchsorted(rows))

    def overwritten(self, new: Self) -> Self:
        """With the rows of `new` in place of its own."""
        places, merged = self.rows.searchsorted(new.rows), {}
        for name, values in vars(self).items():
            merged[name] = values.copy()
            merged[name][places] = vars(new)[name]
        return type(self)(**merged)

    @property
    def from_sets(self) -> bool:
        """Whether these come from the direct engine's sets, and not from Markov chains."""
        return self.series.shape[2] == 1

    @property
    def total_error(self) -> float:
        """The Monte Carlo error of the sum over the rows."""
        total = self.series.sum(axis=0, dtype=np.float64)
        if self.from_sets:
            return float(np.sqrt(total.size * total.var(ddof=1)))
        return float(total.size * mean_error(total.reshape(1, -1), len(total))[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class Reweighted(ByRow):
    """What importance sampling found, with the measurements by which it can be judged."""

    effective: Array
    """How many equal weights the row's weights are worth."""
    evenness: Array
    """The same, as a share of what the weights of the posterior itself are worth."""
    visits: Array
    """How many of the draws are expected to come from the row's own leave-one-out posterior."""
    spread: Array
    """The posterior sd of the row's log-likelihood."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RowEstimates(ByRow):
    """Judged estimates, each with the kind of method that gave it."""

    doubt: Words
    """A `Doubt` for each row."""
    remote: Mask
    """Whether the row's leave-one-out posterior lies far beyond the posterior's draws."""
    source: Words
    withdrawn: Mask
    """Whether reweighting the posterior's draws has proved unfit for the row, in any round."""

    @property
    def doubtful(self) -> Mask:
        """Whether anything speaks against each estimate."""
        return self.doubt.astype(bool)

    def doubting(self, which: Mask | bool, doubt: Doubt) -> Self:
        """With this doubt on those of these rows that have none yet."""
        return replace(self, doubt=np.where(which & ~self.doubtful, doubt.value, self.doubt))

    def withdrawing(self, which: Mask, doubt: Doubt) -> Self:
        """The same, and no later round of reweighting can clear these rows."""
        return replace(self.doubting(which, doubt), withdrawn=self.withdrawn | which)

    def worse_than(self, tolerance: float) -> Index:
        """Positions of the rows that are doubtful or less precise than this, the worst first."""
        doubtful = self.doubtful
        order = np.lexsort((-np.nan_to_num(self.error, nan=np.inf), ~doubtful))
        return self.rows[order[(doubtful | (self.error > tolerance))[order]]]


def stretch_sums(values: Array, chains: int) -> Array:
    """From shape (rows, chains × draws) to (rows, chains, STRETCHES)."""
    by_chain = values.reshape(len(values), chains, -1)
    return np.add.reduceat(by_chain, np.arange(STRETCHES) * by_chain.shape[2] // STRETCHES, axis=2)


def linearised(samples: Sequence[Array], chains: int) -> tuple[Array, Array]:
    """Errors and `series`, from each draw's part in the error in each independent sample."""
    variance = sum((part.shape[1] * mean_error(part, chains)) ** 2 for part in samples)
    series = sum(stretch_sums(part - part.mean(axis=1, keepdims=True), chains) for part in samples)
    return np.sqrt(variance), np.asarray(series, np.float32)


def log_progress(samples: Sequence[Array], chains: int) -> Array:
    """The log of the share of the weights that has arrived by the end of each stretch."""
    return np.log(np.maximum(_so_far(samples, chains), 1e-300)).astype(np.float32)


def running_mean(terms: Sequence[Array], weights: Sequence[Array], chains: int) -> Array:
    """The sum of weighted terms over that of their weights, by the end of each stretch."""
    return _so_far(terms, chains) / np.maximum(_so_far(weights, chains), 1e-300)


def _so_far(samples: Sequence[Array], chains: int) -> Array:
    return np.cumsum(sum(stretch_sums(part, chains).sum(axis=1) for part in samples), axis=1)
