"""The response as numbers, with the change of variable that a transform brings."""

import re
from collections.abc import Callable

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.data.cells import Cells
from mixloo_core.data.expressions import evaluate
from mixloo_core.data.table import Table
from mixloo_core.errors import InputError, listing

_SLOPES: dict[str, Callable[[Array], Array]] = {
    "log": lambda y: 1 / y,
    "log2": lambda y: 1 / (y * np.log(2)),
    "log10": lambda y: 1 / (y * np.log(10)),
    "log1p": lambda y: 1 / (1 + y),
    "sqrt": lambda y: 0.5 / np.sqrt(y),
}
_SUCCESSES = frozenset({"yes", "y", "true", "t", "present", "positive", "success", "case", "ja"})


MOST_CLASSES = 30


def encode(name: str, values: Cells, notes: list[str]) -> tuple[Array, tuple[str, ...]]:
    """Numbers as they are. Labels are numbered from 0, and come back in that order."""
    if values.dtype.kind == "f":
        return values, ()
    folded = np.array([label.casefold() for label in values], object)
    levels = sorted(set(folded))
    if not 2 <= len(levels) <= min(MOST_CLASSES, max(2, len(values) // 2)):
        raise InputError(
            f"The response '{name}' is text with the labels {listing(sorted(set(values)))}. "
            f"It must hold numbers, or from 2 to {MOST_CLASSES} labels that repeat."
        )
    if len(levels) == 2:
        levels.sort(key=lambda level: level in _SUCCESSES)
    labels, y = tuple(values[folded == level][0] for level in levels), np.zeros(len(values))
    for number, level in enumerate(levels):
        y[folded == level] = number
    if len(levels) == 2:
        notes.append(f"'{labels[1]}' is modelled as 1 and '{labels[0]}' as 0.")
    return y, labels


def log_jacobian(text: str, table: Table, rows: Index, y: Array) -> Array:
    """What turns a density of the transformed response into one of the column itself."""
    sources = evaluate(text, table).sources
    if text.strip("` ").casefold() == sources[0].casefold() or np.isin(y, (0, 1)).all():
        return np.zeros(len(rows))  # no transform, or an event such as I(time > 50)
    call = re.fullmatch(r"(\w+)\(\s*`?(.*?)`?\s*\)", text.strip())
    if not call or call[1] not in _SLOPES or call[2].casefold() != sources[0].casefold():
        raise InputError(
            f"The response '{text}' must be a column, a comparison, or one of "
            f"{', '.join(_SLOPES)} of a column."
        )
    with np.errstate(divide="ignore"):
        result = np.log(_SLOPES[call[1]](table.cells[sources[0]][rows - 1]))
    if not np.isfinite(result).all():
        row = rows[~np.isfinite(result)][0]
        raise InputError(f"'{text}' gives row {row} an infinite density. Try log1p instead.")
    return result
