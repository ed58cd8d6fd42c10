"""What a column holds, and so what it can be used for."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from mixloo_core.data.grid import ROW_NAMES
from mixloo_core.data.numbers import is_missing, is_number

_ID_NAME = re.compile(
    rf"(.*[ _.])?id|index|row|obs|no\.?|nr\.?|#|rownames|{ROW_NAMES}|unnamed: 0", re.IGNORECASE
)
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


def to_labels(cells: Sequence[str]) -> pd.api.extensions.ExtensionArray:
    """Text cells with missing values marked. Spellings that differ only in case are one label."""
    first: dict[str, str] = {}
    spelling: dict[str, str | None] = {}
    for cell in dict.fromkeys(cells):
        label = unicodedata.normalize("NFC", cell)
        # Single letters and allele pairs (A, a; Aa, AA) are told apart by case on purpose.
        folded = label.casefold() if len(label) > 2 or label.lower() == "no" else label
        spelling[cell] = None if is_missing(cell) else first.setdefault(folded, label)
    return pd.array([spelling[cell] for cell in cells], dtype="str")


def describe(name: str, values: pd.Series) -> Column:
    """Classify a column by its name and its values."""
    numeric = values.dtype.kind == "f"
    cells = values.to_numpy()
    present = cells[~pd.isna(cells)]
    levels = pd.unique(present)
    missing, distinct = len(cells) - len(present), len(levels)
    if distinct <= 1:
        return Column(Kind.CONSTANT if distinct else Kind.EMPTY, missing, distinct)
    if numeric:
        counter = (
            distinct == len(cells)
            and _ID_NAME.fullmatch(name)
            and np.all(present == present.round())
        )
        return Column(Kind.IDENTIFIER if counter else Kind.NUMBER, missing, distinct)
    words = [level for level in levels if not is_number(level)]
    spoiled = values[values.isin(words)]
    if words and distinct - len(words) > 4 and len(spoiled) < len(present) / 2:
        return Column(Kind.MIXED, missing, distinct, (int(spoiled.index[0]), spoiled.iloc[0]))
    if all(_DATE.fullmatch(level) for level in levels[:200]):
        return Column(Kind.DATE, missing, distinct)
    mostly_unique = distinct > max(2, 0.7 * len(present))
    return Column(Kind.IDENTIFIER if mostly_unique else Kind.CATEGORY, missing, distinct)
