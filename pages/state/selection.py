"""The selected row or group, which holds on every page and for every model of one table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mixloo_core import InputError, Result
from mixloo_core.arrays import Index


def _scope(run: Result) -> str:
    """What the run's row numbers count in."""
    table = (run.model.regression or run.model).design.table
    return table.origin if table else run.model.digest


def _place(rows: Index, row: int | None) -> int | None:
    return int(found[0]) if len(found := np.flatnonzero(rows == row)) else None


@dataclass
class Selection:
    """A row goes by its number in its table, and a group by its column and its label."""

    rows: dict[str, int | None] = field(default_factory=dict)
    groups: dict[str, dict[str, str]] = field(default_factory=dict)

    def position(self, run: Result) -> int | None:
        """Where the selection lies among what the run leaves out: its rows, or its groups."""
        if groups := run.model.grouping:
            column = groups.column or groups.scheme
            return self.group(run, column, groups.design.labels, groups.membership)
        return _place(run.model.design.rows, self.rows.get(_scope(run)))

    def select(self, run: Result, position: int | None) -> None:
        """The row or the group at this place in the run; or nothing."""
        design, groups = run.model.design, run.model.grouping
        if groups and position is not None:
            self.select_group(run, groups.column or groups.scheme, design.labels[position])
        else:
            self.rows[_scope(run)] = None if position is None else int(design.rows[position])
            self.groups.pop(_scope(run), None)

    def select_named(self, run: Result, name: str) -> None:
        """By a row's number, or by a label."""
        design, name = run.model.design, name.strip()
        by_number = design.noun == "row" and name.isdecimal()
        position = _place(design.rows, int(name)) if by_number else None
        if name and position is None:
            if name not in design.labels:
                raise InputError(f"These results have no {design.noun} {name}.")
            position = design.labels.index(name)
        self.select(run, position)

    def group(self, run: Result, column: str, labels: Sequence[str], index: Index) -> int | None:
        """The place in `labels` of the selected group, or else of the selected row's group."""
        if (label := self.groups.get(_scope(run), {}).get(column)) in labels:
            return labels.index(label)
        assert run.model.regression
        position = _place(run.model.regression.design.rows, self.rows.get(_scope(run)))
        return None if position is None else int(index[position])

    def select_group(self, run: Result, column: str, label: str) -> None:
        """It takes the place of any selected row."""
        self.rows[_scope(run)], self.groups[_scope(run)] = None, {column: label}
