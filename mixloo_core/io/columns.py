"""What a column holds, and so what it can be used for."""

import unicodedata
from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from mixloo_core.errors import listing
from mixloo_core.io.cells import Cells, is_numeric, levels, missing
from mixloo_core.io.types import Stated, Type
from mixloo_core.io.values import dates, identifiers, spellings
from mixloo_core.io.values.decorated import common_unit, undress
from mixloo_core.io.values.numbers import is_missing, is_number

TRUTH = {"true": 1.0, "t": 1.0, "false": 0.0, "f": 0.0}
_FEW_NUMBERS = 4  # with no more, words among them may well be further categories


class Kind(StrEnum):
    """What a column is good for. Only the first two become predictors without being named."""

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
    type: Type = Type.CATEGORY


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


def repeats_labels(cells: Cells, column: Column) -> bool:
    """Whether the column could say which group a row is in: words or whole numbers that recur."""
    present = cells[~missing(cells)]
    whole = not is_numeric(cells) or bool((present == present.round()).all())
    return whole and 2 <= column.distinct <= 0.7 * len(present)


def describe(name: str, cells: Cells, leads: bool, stated: Stated) -> Column:
    """Classify a column by its name and its values. One that `leads` may well count the rows."""
    numeric, present = is_numeric(cells), cells[~missing(cells)]
    found = np.unique(present) if numeric else levels(cells)
    absent, distinct = len(cells) - len(present), len(found)
    if long := any(len(s) > 15 and s.lstrip("-").isdigit() for s in stated.spellings.values()):
        distinct = len(levels(spellings.restored(cells, stated.spellings)))
    kind, stray = Kind.NUMBER if numeric else Kind.CATEGORY, None
    own = stated.type or _guessed_type(name, present, found[:200])
    if distinct <= 1:
        kind = Kind.CONSTANT if distinct else Kind.EMPTY
    elif own is Type.DATE:
        kind = Kind.DATE
    elif numeric:
        is_id = long or identifiers.is_numeric_id(name, present, distinct, leads)
        kind = Kind.IDENTIFIER if is_id and not stated.type else kind
    elif identifiers.is_text_id(name, list(found)):
        kind = Kind.IDENTIFIER
    else:
        numbers, stray = (0, None) if stated.type else _stray(cells, list(found))
        if stray and numbers > _FEW_NUMBERS:
            kind = Kind.MIXED
        elif distinct > max(2, 0.7 * len(present)):
            kind = Kind.IDENTIFIER
    return Column(kind, absent, distinct, stray, own)


def _guessed_type(name: str, present: Cells, some: Sequence[str] | Cells) -> Type:
    if not len(present):
        return Type.NUMBER
    if is_numeric(present):
        return Type.DATE if dates.holds_day_numbers(name, present) else Type.NUMBER
    if {label.lower() for label in some} <= {"true", "false"} or set(some) == {"T", "F"}:
        return Type.LOGICAL
    return Type.DATE if dates.are_dates(list(some)) else Type.CATEGORY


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
