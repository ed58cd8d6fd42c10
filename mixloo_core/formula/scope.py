"""A table's columns, as the types that a model was fitted with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import InputError, citing, listing
from mixloo_core.formula.values import Memory, Order, Value, logical
from mixloo_core.io.cells import Cells, is_numeric, levels
from mixloo_core.io.columns import TRUTH, Kind
from mixloo_core.io.series import Series, sorted_labels
from mixloo_core.io.table import Table
from mixloo_core.io.types import Type
from mixloo_core.io.values import dates, numbers

Learnt = TypeVar("Learnt", Array, tuple[str, ...])


class Scope:
    """Without a `memory`, it learns one from the table. With one, it applies that to the table.

    `replaced` gives numbers that stand in for some columns, such as the grid of a curve.
    """

    def __init__(
        self,
        table: Table,
        memory: Memory | None = None,
        replaced: Mapping[str, Array] | None = None,
    ) -> None:
        self.table, self.learning, self.memory = table, memory is None, dict(memory or {})
        self.replaced, self.notes = replaced or {}, list[str]()
        self.evaluated: dict[str, Value] = {}

    def remember(self, key: str, learn: Callable[[], Learnt]) -> Learnt:
        """What `learn` gave for the table that was fitted."""
        if self.learning and key not in self.memory:
            self.memory[key] = learn()
        return cast(Learnt, self.memory[key])

    def is_column(self, name: str) -> bool:
        """By its exact name, in the table that was fitted."""
        return name in self.table.cells if self.learning else f"type of {name}" in self.memory

    def spelled(self, name: str) -> str | None:
        """The column that a name means, if any. Letter case matters only if it must."""
        if self.is_column(name):
            return name
        if self.learning:
            return self.table.match(name)
        known = (key.removeprefix("type of ") for key in self.memory if key.startswith("type of "))
        return next((column for column in known if column.casefold() == name.casefold()), None)

    def series(self, name: str) -> Series:
        """Raises InputError if the table lacks the column."""
        return self.table.series(self.table.find(name))

    def column(self, name: str) -> Value:
        """A column by its exact name."""
        kind, *order = self.remember(f"type of {name}", lambda: self._type(name))
        if name in self.replaced:
            return Value(self.replaced[name], Type(kind))
        series = self.series(name)
        if kind == Type.CATEGORY:
            return self.as_category(name)
        if kind == Type.LOGICAL:
            words = self.remember(f"words of {name}", lambda: _truth_words(series))
            return replace(logical(series.values(Type.LOGICAL)), levels=words, column=name)
        if order and not self.learning and series.day_order[1]:
            series = replace(
                series, stated=replace(series.stated, day_first=order == ["day first"])
            )
        return Value(series.values(Type(kind)), Type(kind), column=name)

    def _type(self, name: str) -> tuple[str, ...]:
        column = self.table.columns[name]
        if column.kind is Kind.EMPTY:
            raise InputError(citing(f"Column '{name}' is empty.", "missing", "not_missing"))
        if column.type is not Type.DATE:
            return (str(column.type),)
        return str(column.type), "day first" if self.series(name).day_order[0] else "month first"

    def as_category(self, name: str) -> Value:
        """A column of any type, by its cells' text."""
        series, stated = self.series(name), self.series(name).stated
        labels = series.labels if self.learning else series.text
        if self.learning and is_numeric(series.cells) and series.is_spelled:
            self._note_spellings(name, labels)
        found = self.category(f"column {name}", labels, lambda: series.in_order(labels))

        def codes() -> Array:
            if not stated.levels:
                return as_numbers(found.levels)
            given = dict(
                zip(stated.levels, stated.codes or range(1, len(stated.levels) + 1), strict=True)
            )
            return np.array([given[level] for level in found.levels], np.float64)

        known = tuple(self.remember(f"codes of {name}", codes).tolist())
        has_order = stated.codes or (stated.levels and not is_alphabetical(stated.levels))
        order = Order.RANKED if stated.ordered else Order.STATED if has_order else Order.NONE
        return replace(found, order=order, codes=known, column=name)

    def _note_spellings(self, name: str, labels: Cells) -> None:
        first: dict[float, str] = {}
        for label, value in zip(found := levels(labels), as_numbers(found).tolist(), strict=True):
            if (other := first.setdefault(value, label)) != label and len(label) < 16:
                note = f"In '{name}', '{other}' and '{label}' are two labels, though one number."
                self.note(citing(note, "types"))
                return

    def category(
        self, key: str, labels: Cells, order: Callable[[], Sequence[str]] | None = None
    ) -> Value:
        """Its levels are the remembered ones, and then any that are new."""
        present = levels(labels)
        known = self.remember(
            f"levels of {key}", lambda: tuple(order() if order else sorted_labels(present))
        )
        places = {level: float(place) for place, level in enumerate(known)}
        strange = [label for label in present if label not in places]
        meant = matches(strange, known) if strange else {}
        if odd := [f"'{a}' as '{b}'" for a, b in meant.items() if a.removesuffix(".0") != b]:
            self.note(f"In {key}, took {listing(odd)}.")
        every = (*known, *(label for label in strange if label not in meant))
        places = {level: float(place) for place, level in enumerate(every)}
        places |= {label: places[level] for label, level in meant.items()}
        return Value(
            np.array([places.get(cell, np.nan) for cell in labels.tolist()]), Type.CATEGORY, every
        )

    def note(self, text: str) -> None:
        """Each once."""
        if text not in self.notes:
            self.notes.append(text)


def _truth_words(series: Series) -> tuple[str, ...]:
    words = (
        {} if is_numeric(series.cells) else {TRUTH.get(w.lower()): w for w in levels(series.cells)}
    )
    return words.get(0.0, "FALSE"), words.get(1.0, "TRUE")


def is_alphabetical(labels: Sequence[str]) -> bool:
    """Whether they stand as a program would have sorted them unasked."""
    return list(labels) in (sorted(labels), sorted(labels, key=str.casefold))


def as_numbers(labels: Sequence[str]) -> Array:
    """NaN for a label that is none."""
    found = (numbers.parse([label.replace(",", ".")], "point") for label in labels)
    return np.array([np.nan if value is None else value[0] for value in found])


def matches(labels: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """For labels that spell exactly one known level in another way: 2.0 for 2, or Low for low."""

    def key(label: str, value: float) -> object:
        if value == value and len(label) < 16:
            return value
        return (
            day
            if (day := dates.day_number(label)) == day and label[:4].isdigit()
            else label.casefold()
        )

    alike: dict[object, list[str]] = {}
    for level, value in zip(known, as_numbers(known).tolist(), strict=True):
        alike.setdefault(key(level, value), []).append(level)
    pairs = zip(labels, as_numbers(labels).tolist(), strict=True)
    found = ((label, alike.get(key(label, value), [])) for label, value in pairs)
    return {label: some[0] for label, some in found if len(some) == 1}
