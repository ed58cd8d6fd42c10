"""The text of cells that were read as numbers. As labels, 017 and 17 are not the same."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.io.cells import Cells, as_text

ODD = re.compile(r"^(?:0\d.*|\d+[.,]\d*0|-?\d{16,}|\d+[eE]\d+)$", re.MULTILINE | re.ASCII)
_LABEL_LIKE = re.compile(r"0\d+|-?\d{16,}")
MOST_FRACTIONS = 2000
"""A column with more distinct fractions is a measurement, and its text is not kept."""


def lost(cells: Sequence[str], values: Array) -> dict[int, str]:
    """By position, the cells that their numbers would not give back."""
    distinct = dict.fromkeys(cells)
    if len(distinct) > MOST_FRACTIONS and has_fractions(values):
        return {}
    odd = set(ODD.findall("\n".join(distinct)))
    return {place: cell for place, cell in enumerate(cells) if cell in odd} if odd else {}


@np.errstate(invalid="ignore")
def has_fractions(values: Array) -> bool:
    """Whether any is no whole number."""
    return bool((values % 1 > 0).any())


def restored(values: Array, spellings: Mapping[int, str]) -> Cells:
    """The cells' own text."""
    text = as_text(values)
    for place, cell in spellings.items():
        text[place] = text[place] and cell
    return text


def like_a_label(spellings: Mapping[int, str]) -> str | None:
    """A cell that no measurement would be written as, such as 017."""
    return next(filter(_LABEL_LIKE.fullmatch, spellings.values()), None)


def matter(values: Array, spellings: Mapping[int, str]) -> bool:
    """Whether they are more than a way to write the numbers, as 2.50 for 2.5 is."""
    if not spellings or like_a_label(spellings):
        return bool(spellings)
    numbers = values[list(spellings)]
    alike = np.isin(np.delete(values, list(spellings)), numbers).any()
    return bool(alike or len(set(spellings.values())) > len(np.unique(numbers)))
