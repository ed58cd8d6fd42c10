"""What a column holds, and so what it can be used for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.data.cells import Cells, is_numeric, levels, missing
from mixloo_core.data.grid import ROW_NAMES
from mixloo_core.data.numbers import is_missing, is_number
from mixloo_core.errors import listing

_ID_NAME = re.compile(
    rf"(.*[ _.])?id|index|row|obs|no\.?|nr\.?|#|rownames|{ROW_NAMES}|unnamed: 0", re.IGNORECASE
)
_DATE_NAME = re.compile(r"(.*[ _.])?(date|datum|fecha|dob)([ _.].*)?", re.IGNORECASE)
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d{2,4})([ T].*)?"
)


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
    """In a mixed column, the row number and the text of the first cell that is no number."""


def to_labels(name: str, cells: Sequence[str], notes: list[str]) -> Cells:
    """Text cells with missing values marked.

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
        spelling[cell] = None if is_missing(cell) else commonest.setdefault(folded, label)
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


def describe(name: str, cells: Cells) -> Column:
    """Classify a column by its name and its values."""
    numeric, present = is_numeric(cells), cells[~missing(cells)]
    found = np.unique(present) if numeric else levels(cells)
    absent, distinct = len(cells) - len(present), len(found)
    if distinct <= 1:
        return Column(Kind.CONSTANT if distinct else Kind.EMPTY, absent, distinct)
    if numeric:
        if _holds_day_numbers(name, present):
            return Column(Kind.DATE, absent, distinct)
        counter = (
            distinct == len(cells)
            and _ID_NAME.fullmatch(name)
            and np.all(present == present.round())
        )
        return Column(Kind.IDENTIFIER if counter else Kind.NUMBER, absent, distinct)
    words = [level for level in found if not is_number(level)]
    if words and distinct - len(words) > 4:
        strange = set(words)
        spoiled = [(row, cell) for row, cell in enumerate(cells, 1) if cell in strange]
        if len(spoiled) < len(present) / 2:
            return Column(Kind.MIXED, absent, distinct, spoiled[0])
    if all(_DATE.fullmatch(level) for level in found[:200]):
        return Column(Kind.DATE, absent, distinct)
    mostly_unique = distinct > max(2, 0.7 * len(present))
    return Column(Kind.IDENTIFIER if mostly_unique else Kind.CATEGORY, absent, distinct)
