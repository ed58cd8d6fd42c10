"""What is known about the rows that are left out in turn, whatever model predicts them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.io.table import Table


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """Names and identities."""

    response: str
    rows: Index
    """Row numbers in the user's file, from 1."""
    labels: tuple[str, ...]
    """What to call each row: its id, or else its number."""
    observed: Array | None = None
    """The response before any transform, where it is known."""
    table: Table | None = None
    """The table that `rows` counts in."""
    noun: str = "row"
    """What is left out at a time: a 'row', or a 'group' of rows, which goes by its label alone."""

    @cached_property
    def has_ids(self) -> bool:
        """Whether the labels are more than the row numbers."""
        return self.labels != tuple(map(str, self.rows.tolist()))

    def name_rows(self, positions: Sequence[int] | Index) -> list[str]:
        """'7', or '7 (Bens of Jura)' where rows have ids."""
        if self.noun != "row":
            return [self.labels[i].removeprefix(f"{self.noun} ") for i in positions]
        pairs = ((str(self.rows[i]), self.labels[i]) for i in positions)
        return [row if row == label else f"{row} ({label})" for row, label in pairs]


def numbered(
    response: str, n: int, labels: Sequence[str] | None = None, observed: Array | None = None
) -> Observations:
    """Rows that come from no table."""
    rows = np.arange(1, n + 1)
    names = tuple(map(str, rows if labels is None else labels))
    return Observations(response=response, rows=rows, labels=names, observed=observed)
