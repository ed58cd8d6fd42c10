"""The response as numbers, with the change of variable that a transform brings."""

from collections.abc import Callable, Sequence

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import InputError, citing, listing
from mixloo_core.formula.coding import present_levels
from mixloo_core.formula.expressions import evaluate, node_of, sources, unchecked
from mixloo_core.formula.scope import Scope, as_numbers, matches
from mixloo_core.formula.tree import Call, Name
from mixloo_core.formula.values import Order, Value
from mixloo_core.io.table import Table
from mixloo_core.io.types import Type

_SLOPES: dict[str, Callable[[Array], Array]] = {
    "log": lambda y: 1 / y,
    "log2": lambda y: 1 / (y * np.log(2)),
    "log10": lambda y: 1 / (y * np.log(10)),
    "log1p": lambda y: 1 / (1 + y),
    "sqrt": lambda y: 0.5 / np.sqrt(y),
}
_SUCCESSES = frozenset(
    {"yes", "y", "true", "t", "present", "positive", "success", "case", "ja", "+"}
)
MOST_CLASSES = 30


def encode(
    name: str, value: Value, rows: Index, notes: list[str]
) -> tuple[Array, tuple[str, ...], Order]:
    """Numbers as they are. Labels are numbered from 0, and come back in that order."""
    if value.numbers.ndim > 1:
        raise InputError(f"The response '{name}' has several columns. It must have one.")
    if not value.has_levels or (value.type is Type.LOGICAL and not value.column):
        return value.numbers[rows], (), Order.NONE
    levels, order = list(present_levels(value, rows)), value.order
    if not order and np.isfinite(as_numbers(levels)).all():
        order = Order.STATED
    if not order and value.type is Type.CATEGORY:
        levels = sorted(
            {level.casefold(): level for level in levels[::-1]}.values(), key=str.casefold
        )
    if not 2 <= len(levels) <= min(MOST_CLASSES, max(2, len(rows) // 2)):
        message = (
            f"The response '{name}' is text with the labels {listing(levels)}. "
            f"It must hold numbers, or from 2 to {MOST_CLASSES} labels that repeat."
        )
        raise InputError(citing(message, "response", "missing", "decimal", "types"))
    if len(levels) == 2:
        if not order:
            levels.sort(key=lambda level: level.casefold() in _SUCCESSES)
        notes.append(citing(f"'{levels[1]}' is modelled as 1 and '{levels[0]}' as 0.", "formula"))
    return places_among(value, levels)[rows], tuple(levels), order


def places_among(value: Value, levels: Sequence[str]) -> Array:
    """Of each row's label, from 0. NaN if it is missing, and −1 if it is none of them."""
    labels, known = value.labels.tolist(), {level: place for place, level in enumerate(levels)}
    strange = [label for label in dict.fromkeys(labels) if label and label not in known]
    known |= {label: known[level] for label, level in matches(strange, levels).items()}
    return np.array([known.get(label, -1) if label else np.nan for label in labels], np.float64)


def transformed_column(text: str, scope: Scope) -> str | None:
    """The column of numbers that the response is a transform of. An event is no transform."""
    value, names = evaluate(text, scope), sources(text, scope)
    if value.has_levels or value.column or not names:
        return None
    if len(names) > 1:
        if np.isin(value.numbers[~value.missing], (0, 1)).all():
            return None
        raise _refusal(text)
    own, known = scope.column(names[0]), ~value.missing
    same = np.array_equal(own.numbers[known], value.numbers[known])
    return (
        None if own.has_levels or same or np.isin(value.numbers[known], (0, 1)).all() else names[0]
    )


def _at(text: str, scope: Scope, column: str, values: Array) -> Array:
    """The response, had the column these values."""
    return evaluate(text, Scope(scope.table, scope.memory, {column: values})).numbers


@np.errstate(all="ignore")
def log_jacobian(text: str, scope: Scope, column: str, rows: Index) -> Array:
    """What turns a density of the transformed response into one of the column itself."""
    values = scope.column(column).numbers
    match node_of(text, scope):
        case Call(name, (Name(),), ()) if name in _SLOPES:
            slopes = _SLOPES[name](values[rows])
        case _:
            step = 1e-6 * np.where(values == 0, 1e-2 * np.nanstd(values) or 1e-2, np.abs(values))
            try:
                ahead, behind = (_at(text, scope, column, values + move) for move in (step, -step))
            except InputError:
                raise _refusal(text) from None
            slopes = ((ahead - behind) / (2 * step))[rows]
            if not ((slopes > 0).all() or (slopes < 0).all()):
                raise _refusal(text)
    if not np.isfinite(result := np.log(np.abs(slopes))).all():
        row = rows[~np.isfinite(result)][0] + 1
        raise InputError(f"'{text}' gives row {row} an infinite density. Try log1p instead.")
    return result


@np.errstate(all="ignore")
def inverse(text: str, scope: Scope, column: str, values: Array) -> Array:
    """The column's values that give these responses; beyond the transform's reach, the nearest.

    It bisects on the scale of arcsinh, which serves values of any size.
    """
    fitted, response = scope.column(column).numbers, evaluate(text, scope).numbers
    rising = response[np.nanargmax(fitted)] > response[np.nanargmin(fitted)]
    wanted, middle = values.ravel(), float(np.nanmedian(fitted))
    blank = Table({column: np.zeros(len(wanted))})

    def at(places: Array) -> Array:
        return unchecked(node_of(text, scope), Scope(blank, scope.memory, {column: places})).numbers

    near = np.full(len(wanted), middle)
    upwards = (wanted > at(near)) == rising
    far = np.where(upwards, 1e150, -1e150)
    for _ in range(70):
        trial = np.sinh((np.arcsinh(near) + np.arcsinh(far)) / 2)
        short = np.where(upwards == rising, at(trial) < wanted, at(trial) > wanted)
        near, far = np.where(short, trial, near), np.where(short, far, trial)
    return near.reshape(values.shape)


def _refusal(text: str) -> InputError:
    return InputError(
        f"The response '{text}' must be a column, a comparison, or a steadily rising or falling "
        "function of one column, such as log(y + 1). For a rate, use an offset or trials."
    )
