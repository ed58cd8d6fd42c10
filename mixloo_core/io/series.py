"""One column, read as whichever type is asked of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import InputError, citing
from mixloo_core.io.cells import Cells, as_text, is_numeric, levels, missing
from mixloo_core.io.columns import TRUTH
from mixloo_core.io.types import DAY_FIRST, MONTH_FIRST, Stated, Type
from mixloo_core.io.values import dates, numbers, spellings

_ANSWERS = TRUTH | {"yes": 1.0, "y": 1.0, "1": 1.0, "no": 0.0, "n": 0.0, "0": 0.0}


@dataclass(frozen=True, eq=False)
class Series:
    """A column's cells, and what is stated of them. A cell that does not fit raises InputError."""

    name: str
    cells: Cells
    stated: Stated
    decimal: str

    @property
    def text(self) -> Cells:
        """Each cell as the file has it."""
        cells = self.cells
        return spellings.restored(cells, self.stated.spellings) if is_numeric(cells) else cells

    @property
    def is_spelled(self) -> bool:
        """Whether its numbers alone would not do as labels."""
        return spellings.matter(self.cells, self.stated.spellings)

    @property
    def labels(self) -> Cells:
        """As a category's. Numbers are written plainly, unless that would lose something."""
        return self.text if self.is_spelled else as_text(self.cells)

    def in_order(self, labels: Cells) -> tuple[str, ...]:
        """The distinct ones among its `labels`: as stated, or else numbers by size."""
        present = levels(labels)
        if order := {level: place for place, level in enumerate(self.stated.levels)}:
            return tuple(sorted(present, key=lambda label: order.get(label, len(order))))
        return sorted_labels(present)

    @property
    def day_order(self) -> tuple[bool, bool]:
        """Whether a date's day stands first, and whether that is in doubt."""
        if self.stated.day_first is not None or is_numeric(self.cells):
            return self.stated.day_first is not False, False
        return dates.guess_order(levels(self.cells))

    def values(self, kind: Type) -> Array:
        """As numbers, as days, or as 0 and 1."""
        if kind is Type.LOGICAL:
            return self._each("true or false", lambda text: _ANSWERS.get(text.lower(), np.nan))
        if is_numeric(self.cells):
            found = dates.from_numbers(self.cells) if kind is Type.DATE else self.cells
            return self._checked("dates", found)
        if kind is Type.DATE:
            day_first = self.day_order[0]
            return self._each("dates", lambda text: dates.day_number(text, day_first))
        codes = dict(zip(self.stated.levels, self.stated.codes, strict=False))
        return self._each("numbers", lambda text: codes.get(text, self._number(text)))

    def _number(self, text: str) -> float:
        found = numbers.parse([text], self.decimal)
        return TRUTH.get(text.lower(), dates.hours(text)) if found is None else found[0]

    def _each(self, what: str, read: Callable[[str], float]) -> Array:
        cells = as_text(self.cells)
        known = {label: read(label) for label in levels(cells)}
        return self._checked(what, np.array([known.get(cell, np.nan) for cell in cells.tolist()]))

    def _checked(self, what: str, found: Array) -> Array:
        if found is not self.cells and (odd := np.isnan(found) & ~missing(self.cells)).any():
            message = (
                f"Column '{self.name}' is taken as {what}, but row {odd.argmax() + 1} says "
                f"'{self.text[odd.argmax()]}'. If that means a missing value, declare it so. Or "
                "correct the cell, or give the column another type."
            )
            raise InputError(citing(message, "missing", "types"))
        return found

    def retyped(self, own: Type, choice: str) -> "Series":
        """From the type that it has, to one of `types.CHOICES`."""
        if choice == Type.CATEGORY:
            labels = self.labels
            return replace(
                self, cells=labels, stated=replace(self.stated, type=Type.CATEGORY, spellings={})
            )
        if choice == Type.NUMBER:
            as_days = own is Type.DATE and not is_numeric(self.cells)
            values = self.values(Type.DATE if as_days else Type.NUMBER)
            order = self.day_order[0] if as_days else self.stated.day_first
            stated = Stated(Type.NUMBER, day_first=order, unit=self.stated.unit)
            return replace(self, cells=values, stated=stated)
        kind = Type.LOGICAL if choice == Type.LOGICAL else Type.DATE
        order = {DAY_FIRST: True, MONTH_FIRST: False}.get(choice)
        changed = replace(self, stated=Stated(kind, day_first=order))
        changed.values(kind)
        return changed


def sorted_labels(labels: Sequence[str]) -> tuple[str, ...]:
    """By size if all are numbers, and otherwise as text."""
    sizes = numbers.parse(labels, "point") if labels and numbers.is_number(labels[0]) else None
    keys = np.zeros(len(labels)) if sizes is None else np.nan_to_num(sizes, nan=np.inf)
    return tuple(label for _, label in sorted(zip(keys.tolist(), labels, strict=True)))
