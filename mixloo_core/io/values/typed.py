"""From columns of text to numbers or labels, with the usual words for a missing value."""

from collections.abc import Mapping, Sequence, Set
from itertools import product
from typing import Any

import numpy as np

from mixloo_core.errors import citing, counted, listing
from mixloo_core.io.cells import Cells
from mixloo_core.io.columns import to_labels
from mixloo_core.io.files.found import Found
from mixloo_core.io.types import Stated
from mixloo_core.io.values import numbers, spellings

SPELLINGS = frozenset(
    "".join(letters)
    for word in numbers.MISSING - {""}
    for letters in product(*({letter, letter.upper()} for letter in word))
)
"""The usual words for a missing value in every letter case, so that no cell need be lowered."""
_PLUS, _MINUS = {"+", "++", "+++", "+/-", "±"}, {"-", "--"}
"""Beside a plus sign, a minus sign is a result, and no gap."""


def columns(raw: Mapping[str, Any], not_missing: Sequence[str], found: Found) -> dict[str, Cells]:
    """Arrays stay as they are. Other columns are text, and may be lazy unless `not_missing`."""
    literal = _literal(raw, not_missing) if not_missing else set()
    result: dict[str, Cells] = {}
    notes: list[str] = []
    for name, cells in raw.items():
        if not isinstance(cells, np.ndarray):
            cells = cells if isinstance(cells, Sequence) else list(cells)
            signs = _MINUS if "-" in cells and not _PLUS.isdisjoint(cells) else set()
            found.words.update(
                word for word in filter(SPELLINGS.__contains__, cells) if word not in signs
            )
            cells, stated = column(name, cells, found.decimal, notes, literal | signs)
            if stated != Stated():
                found.stated[name] = stated
        result[name] = cells
    for kind, words in (("missing", found.words.keys() - literal), ("text", literal)):
        if met := [f"'{word}' in {counted(found.words[word], 'cell')}" for word in sorted(words)]:
            found.notes.append(citing(f"Read as {kind}: {listing(met, 12)}.", "not_missing"))
    if idle := [f"'{word}'" for word in not_missing if word not in SPELLINGS]:
        note = f"Not among the usual words for a missing value, so read as usual: {listing(idle)}."
        found.notes.append(citing(note, "not_missing"))
    found.notes += notes
    return result


def _literal(raw: Mapping[str, Any], not_missing: Sequence[str]) -> set[str]:
    """Letter case matters only where the file has the very spelling: Na may stand beside NA."""
    texts = (cells for cells in raw.values() if not isinstance(cells, np.ndarray))
    met = {word for cells in texts for word in SPELLINGS.intersection(cells)}
    loose = {word.lower() for word in not_missing if word not in met}
    return {word for word in met if word in not_missing or word.lower() in loose}


def column(
    name: str, cells: Sequence[str], decimal: str, notes: list[str], literal: Set[str]
) -> tuple[Cells, Stated]:
    """Numbers if every cell is one or is missing. The `literal` words are not missing."""
    if literal and not literal.isdisjoint(cells):
        return to_labels(name, cells, notes, literal), Stated()
    if (values := numbers.parse(cells, decimal)) is not None:
        # A trailing minus is pointed out, since 2- may also be a grade.
        unit, shown = "", [k for k in np.flatnonzero(values < 0)[:1] if cells[k][-1] in "-−"]
    elif decorated := numbers.parse_decorated(cells, decimal):
        values, unit = decorated
        shown = [np.isnan(values).argmin()]
    else:
        return to_labels(name, cells, notes, literal), Stated()
    within = f" in {unit}" if unit else ""
    notes += [f"Read '{name}' as numbers{within}: '{cells[k]}' is {values[k]:.15g}." for k in shown]
    return values, Stated(spellings=spellings.lost(cells, values), unit=unit)
