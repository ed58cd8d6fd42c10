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


def encode(name: str, values: Cells, notes: list[str]) -> Array:
    """Numbers as they are; two labels as 0 and 1, saying which is which."""
    if values.dtype.kind == "f":
        return values
    folded = np.array([label.casefold() for label in values], object)
    levels = sorted(set(folded), key=lambda level: (level in _SUCCESSES, level))
    if len(levels) != 2:
        raise InputError(
            f"The response '{name}' is text with the labels {listing(sorted(set(values)))}. "
            "It must hold numbers, or exactly two labels."
        )
    ones = folded == levels[1]
    zero, one = values[~ones][0], values[ones][0]
    notes.append(f"'{one}' is modelled as 1 and '{zero}' as 0.")
    return ones.astype(np.float64)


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
