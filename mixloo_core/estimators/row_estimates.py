"""Estimates of single rows, in a form that lets each row come from a different source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.estimators.autocorrelation import mean_error
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.loglik import FEWEST_DRAWS

STRETCHES = FEWEST_DRAWS
"""Every chain is summarised in this many stretches, whatever its length."""
LARGEST_ERROR = 0.15
"""Beyond this Monte Carlo error, the linearisation that gave it cannot be relied on."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RowEstimates:
    """The first axis of every field counts the rows, which are in ascending order."""

    rows: Index
    pointwise: Array
    error: Array
    risk: Array
    """The error, enlarged where heavy-tailed weights are likely to have understated it."""
    doubtful: Mask
    k: Array
    remote: Mask
    """Whether the row's leave-one-out posterior lies far beyond the posterior's draws."""
    source: NDArray[np.object_]
    series: Array
    """Shape (rows, chains, STRETCHES): each stretch's part in the row's linearised error.

    Rows that share draws line up here, so summing over rows gives the total's error. Samples that
    are independent of each other can share the slots, since their parts are uncorrelated.
    """
    drift: Array
    """Shape (rows, STRETCHES): the estimate after each stretch, minus the final one."""

    @classmethod
    def join(cls, parts: Sequence["RowEstimates"]) -> "RowEstimates":
        """One after the other."""
        return cls(**{k: np.concatenate([vars(p)[k] for p in parts]) for k in vars(parts[0])})

    def only(self, which: Mask | Index) -> "RowEstimates":
        """Some of the rows, by their places here."""
        return RowEstimates(**{name: values[which] for name, values in vars(self).items()})

    def at(self, rows: Index) -> "RowEstimates":
        """Some of the rows, by their positions in the model."""
        return self.only(self.rows.searchsorted(rows))

    def overwritten(self, new: "RowEstimates") -> "RowEstimates":
        """With the rows of `new` in place of its own."""
        places, merged = self.rows.searchsorted(new.rows), {}
        for name, values in vars(self).items():
            merged[name] = values.copy()
            merged[name][places] = vars(new)[name]
        return RowEstimates(**merged)

    def improved(self, new: "RowEstimates", handicap: float = 1.0) -> "RowEstimates":
        """With each row of `new` that is sounder, or as sound and less risky."""
        old = self.at(new.rows)
        tied = new.doubtful == old.doubtful
        return self.overwritten(
            new.only(np.where(tied, new.risk < handicap * old.risk, old.doubtful))
        )

    def averaged(self, new: "RowEstimates") -> "RowEstimates":
        """With independent answers weighed in. A doubtful answer never dilutes a sound one."""
        old = self.at(new.rows)
        both = ~(old.doubtful | new.doubtful)
        result = self.improved(new)
        old, new = old.only(both), new.only(both)
        w = old.risk**2 / np.maximum(old.risk**2 + new.risk**2, 1e-300)
        mixed = replace(
            result.at(new.rows),
            pointwise=(1 - w) * old.pointwise + w * new.pointwise,
            error=np.hypot((1 - w) * old.error, w * new.error),
            risk=np.hypot((1 - w) * old.risk, w * new.risk),
            series=old.series + w[:, None, None] * (new.series - old.series),
            drift=old.drift + w[:, None] * (new.drift - old.drift),
        )
        return result.overwritten(mixed)

    def wanting(self, tolerance: float) -> Index:
        """Positions of the rows that are doubtful or riskier than this, the worst first."""
        order = np.lexsort((-self.risk, ~self.doubtful))
        return self.rows[order[(self.doubtful | (self.risk > tolerance))[order]]]

    def estimate(self, lppd: Array, notes: Sequence[str] = ()) -> "Assembled":
        """The public form, for answers that cover every row."""
        total = self.series.sum(axis=0, dtype=np.float64)
        return Assembled(
            pointwise=self.pointwise,
            pointwise_mcse=self.error,
            flagged=self.doubtful,
            mcse=float(total.size * mean_error(total.reshape(1, -1), len(total))[0]),
            lppd=lppd,
            pareto_k=self.k,
            source=tuple(self.source),
            answers=self,
            notes=tuple(notes),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Assembled(Estimate):
    """An estimate that keeps its answers, so that it can be traced and refined."""

    answers: RowEstimates
    notes: tuple[str, ...] = ()
    """Steps that failed, in plain words."""
    rounds: int = 0
    """Of refinement."""
    refined_seconds: float = 0.0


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
    sums = sum(stretch_sums(part, chains).sum(axis=1) for part in samples)
    return np.log(np.maximum(np.cumsum(sums, axis=1), 1e-300)).astype(np.float32)


def judged(answers: RowEstimates) -> RowEstimates:
    """With every row in doubt whose error is too large, or is no number at all."""
    broken = ~np.isfinite(answers.pointwise + answers.error)
    doubtful = answers.doubtful | broken | (answers.error > LARGEST_ERROR)
    return replace(answers, doubtful=doubtful, risk=np.where(broken, np.inf, answers.risk))
