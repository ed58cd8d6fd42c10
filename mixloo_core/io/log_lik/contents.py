"""What a file of log-likelihoods holds, whatever its format."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.io.log_lik.sampler import SamplerRecord

SOLE = "log_lik"
POSITION = re.compile(r"\[\d+(, \d+)+\]")


def position_label(indices: Iterable[int]) -> str:
    """A cell's place in a grid, from 1. Unlike an id, it need not mean the same in two files."""
    return f"[{', '.join(map(str, indices))}]"


@dataclass(frozen=True, eq=False)
class Variable:
    """Shape (chains, draws, rows), with whatever the file says about the rows."""

    values: Array
    labels: tuple[str, ...] | None = None
    observed: Array | None = None
    columns: tuple[str, ...] = ()
    """The columns that it was read from, where the file has columns."""
    rows: Index | None = None
    """The rows' numbers, where they are not simply their places."""
    notes: tuple[str, ...] = ()

    @property
    def numbers(self) -> Index:
        """Of the rows, from 1."""
        return np.arange(1, self.values.shape[2] + 1) if self.rows is None else self.rows

    @property
    def identity(self) -> tuple[object, ...]:
        """Equal where the rows are the same."""
        return self.labels, self.numbers.tobytes()

    def at(self, places: Index) -> "Variable":
        """Only these rows, in this order."""
        return replace(
            self,
            values=self.values[..., places],
            labels=self.labels and tuple(self.labels[i] for i in places),
            observed=None if self.observed is None else self.observed[places],
            columns=self.columns and tuple(self.columns[i] for i in places),
            rows=None if self.rows is None else self.rows[places],
        )


@dataclass(frozen=True, eq=False)
class Contents:
    """One file."""

    variables: dict[str, Variable]
    likelihoods: list[str]
    """The variables that are, or are named like, log-likelihoods."""
    advice: str = ""
    """How to add one."""
    sampler: SamplerRecord = field(default_factory=SamplerRecord)
    notes: list[str] = field(default_factory=list)
    flattened: bool = False
    """Whether its chains lay side by side in one matrix."""
    table: Variable | None = None
    """Every column of values, in the file's order, before any guess at what they are."""
    guesses: list[str] = field(default_factory=list)
    """Notes on how the variables were arranged, which do not hold for columns that are picked."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that can be picked as the rows' terms."""
        return self.table.columns if self.table else ()
