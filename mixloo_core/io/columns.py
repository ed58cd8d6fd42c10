"""What a column holds, and so what it can be used for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import listing
from mixloo_core.io.cells import Cells, is_numeric, levels, missing
from mixloo_core.io.values import identifiers
from mixloo_core.io.values.decorated import common_unit, undress
from mixloo_core.io.values.numbers import is_missing, is_number

_DATE_NAME = re.compile(r"(.*[ _.])?(date|datum|fecha|dob)([ _.].*)?", re.IGNORECASE)
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d{2,4})([ T].*)?"
)


_FEW_NUMBERS = 4  # with no more, words among them may well be further categories


class Kind(StrEnum):
    """The kinds of column. Only the first two become predictors without being named."""

    NUMBER = "number"
    CATEGORY = "category"
    IDENTIFIER = "identifier"
    DATE = "date"
    CONSTANT = "constant"
    EMPTY = "empty"
    MIXED = "numbers and text"


@dataclass(frozen=True)
class Column:
    """A summary of one column."""

    kind: Kind
    missing: int
    distinct: int
    stray: tuple[int, str] | None = None
    """In a column that mostly holds numbers, the row and the text of the first other cell."""


def to_labels(name: str, cells: Sequence[str], notes: list[str], literal: Set[str]) -> Cells:
    """Text cells with missing values marked. The `literal` words are not missing.

    Spellings that differ only in case, spacing or a final full stop become the commonest of them.
    """
    commonest: dict[str, str] = {}
    spelling: dict[str, str | None] = {}
    merged = []
    for cell, _ in Counter(cells).most_common():
        label = unicodedata.normalize("NFC", cell)
        bare = " ".join(label.split()).removesuffix(".")
        # Single letters and allele pairs (A, a; Aa, AA) are told apart by case on purpose.
        folded = bare.casefold() if len(bare) > 2 or bare.lower() == "no" else bare
        absent = is_missing(cell) and cell not in literal
        spelling[cell] = None if absent else commonest.setdefault(folded, label)
        if spelling[cell] not in (None, label):
            merged.append(f"'{label}' as '{spelling[cell]}'")
    if merged:
        notes.append(f"In '{name}', read {listing(merged)}.")
    return np.array([spelling[cell] for cell in cells], object)


def _holds_day_numbers(name: str, values: Array) -> bool:
    """Whether a column called a date holds a spreadsheet's serial days, or the like of 20240131."""
    low, high = values.min(), values.max()
    in_range = 10_000 < low <= high < 80_000 or 18_000_101 <= low <= high <= 21_001_231
    return bool(in_range and _DATE_NAME.fullmatch(name))


def repeats_labels(cells: Cells, column: Column) -> bool:
    """Whether the column could say which group a row is in: words or whole numbers that recur."""
    present = cells[~missing(cells)]
    whole = not is_numeric(cells) or bool((present == present.round()).all())
    return whole and 2 <= column.distinct <= 0.7 * len(present)


def describe(name: str, cells: Cells, leads: bool = False) -> Column:
    """Classify a column by its name and its values. One that `leads` may well count the rows."""
    numeric, present = is_numeric(cells), cells[~missing(cells)]
    found = np.unique(present) if numeric else levels(cells)
    absent, distinct = len(cells) - len(present), len(found)
    if distinct <= 1:
        return Column(Kind.CONSTANT if distinct else Kind.EMPTY, absent, distinct)
    if numeric:
        if _holds_day_numbers(name, present):
            return Column(Kind.DATE, absent, distinct)
        is_id = identifiers.is_numeric_id(name, present, distinct, leads)
        return Column(Kind.IDENTIFIER if is_id else Kind.NUMBER, absent, distinct)
    if identifiers.is_text_id(name, list(found)):
        return Column(Kind.IDENTIFIER, absent, distinct)
    if all(_DATE.fullmatch(level) for level in found[:200]):
        return Column(Kind.DATE, absent, distinct)
    numbers, stray = _stray(cells, list(found))
    if stray and numbers > _FEW_NUMBERS:
        return Column(Kind.MIXED, absent, distinct, stray)
    mostly_unique = distinct > max(2, 0.7 * len(present))
    return Column(Kind.IDENTIFIER if mostly_unique else Kind.CATEGORY, absent, distinct, stray)


def _stray(cells: Cells, found: list[str]) -> tuple[int, tuple[int, str] | None]:
    """How many labels are numbers in any unit; and if most cells are, the first that is odd."""
    wordy = {label for label in found if not (is_number(label) or undress(label))}
    numbers = [label for label in found if label not in wordy]
    if len(numbers) < 2 or 2 * sum(cell in wordy for cell in cells) >= (~missing(cells)).sum():
        return 0, None
    unit, bare = common_unit(numbers)
    usual = (number or (not unit and is_number(n)) for n, number in zip(numbers, bare, strict=True))
    odd = wordy | {label for label, fits in zip(numbers, usual, strict=True) if not fits}
    return len(numbers), next(((row, c) for row, c in enumerate(cells, 1) if c in odd), None)
