"""The response as numbers, with the change of variable that a transform brings."""

import re
from collections.abc import Callable

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import InputError, citing, listing
from mixloo_core.formula.expressions import evaluate
from mixloo_core.io.cells import Cells
from mixloo_core.io.table import Table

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
        message = (
            f"The response '{name}' is text with the labels {listing(sorted(set(values)))}. "
            f"It must hold numbers, or from 2 to {MOST_CLASSES} labels that repeat."
        )
        raise InputError(citing(message, "response", "missing", "decimal"))
    if len(levels) == 2:
        levels.sort(key=lambda level: level in _SUCCESSES)
    labels, y = tuple(values[folded == level][0] for level in levels), np.zeros(len(values))
    for number, level in enumerate(levels):
        y[folded == level] = number
    if len(levels) == 2:
        notes.append(citing(f"'{labels[1]}' is modelled as 1 and '{labels[0]}' as 0.", "formula"))
    return y, labels


def log_jacobian(text: str, table: Table, rows: Index, y: Array) -> Array:
    """What turns a density of the transformed response into one of the column itself."""
    factor = evaluate(text, table)
    sources, labelled = factor.sources, factor.values.dtype.kind != "f"
    if labelled or text.strip("` ").casefold() == sources[0].casefold() or np.isin(y, (0, 1)).all():
        return np.zeros(len(rows))  # no transform, or an event such as I(time > 50)
    call = re.fullmatch(r"(\w+)\(\s*`?(.*?)`?\s*\)", text.strip())
    with np.errstate(divide="ignore"):
        if call and call[1] in _SLOPES and call[2].casefold() == sources[0].casefold():
            result = np.log(_SLOPES[call[1]](table.cells[sources[0]][rows - 1]))
        else:
            result = np.log(_slopes(text, table, sources, rows))
    if not np.isfinite(result).all():
        row = rows[~np.isfinite(result)][0]
        raise InputError(f"'{text}' gives row {row} an infinite density. Try log1p instead.")
    return result


def _slopes(text: str, table: Table, sources: tuple[str, ...], rows: Index) -> Array:
    """By differences. Both sides are evaluated together, so that scale() treats them alike."""
    refusal = InputError(
        f"The response '{text}' must be a column, a comparison, or a steadily rising or falling "
        "function of one column, such as log(y + 1). For a rate, use an offset or trials."
    )
    column = table.cells[sources[0]]
    if len(set(sources)) > 1 or column.dtype.kind != "f":
        raise refusal
    step = 1e-6 * np.where(column == 0, 1e-2 * np.nanstd(column), np.abs(column))
    around = Table({sources[0]: np.concatenate([column + step, column - step])})
    try:
        ahead, behind = evaluate(text, around).values.reshape(2, -1)[:, rows - 1]
    except InputError:
        raise refusal from None
    slopes = (ahead - behind) / (2 * step[rows - 1])
    if not ((slopes > 0).all() or (slopes < 0).all()):
        raise refusal
    return np.abs(slopes)
