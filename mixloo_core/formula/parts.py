"""From the variables that stand beside a response to the numbers that a family reads."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import InputError, citing, listing
from mixloo_core.formula.expressions import evaluate, node_of
from mixloo_core.formula.outcome import EVENT, PARTS
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.terms import Formula
from mixloo_core.formula.tree import Call, Constant, Name
from mixloo_core.formula.values import Value
from mixloo_core.io.types import Type

SIDES = {"none": 0.0, "left": -1.0, "right": 1.0}
_CODES = {"cens": SIDES | {"0": 0.0, "-1": -1.0, "1": 1.0}, EVENT: {"1": 0.0, "0": 1.0}}
_EXPECTED = {
    "cens": "cens() takes none, left or right; or 0, -1 or 1. Intervals cannot be fitted.",
    EVENT: "Surv() takes 1 where the time was seen, and 0 where the event came later. Otherwise "
    "name the event, as in Surv(time, status == 'dead').",
}


def sources_of(extras: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """For each part: the way in which the formula gives it, and its variable."""
    ways = {name: name for name in PARTS} | {EVENT: "cens"}
    return {ways[way]: (way, text) for way, text in extras.items() if way in ways}


def numbers(way: str, text: str, value: Value, rows: Index) -> Array:
    """For these rows, with NaN where it is missing. Raises InputError for an impossible value."""
    if value.numbers.ndim > 1 or (value.type is Type.CATEGORY and way not in _CODES):
        raise InputError(citing(f"Column '{text}' must hold numbers, but it holds text.", "types"))
    found, expected = value.numbers[rows], _EXPECTED.get(way)
    if way in _CODES:
        cells = value.labels[rows] if value.type is Type.CATEGORY else [f"{v:zg}" for v in found]
        found = np.array([_CODES[way].get(str(cell).casefold(), np.nan) for cell in cells])
    elif way == "se":
        found, expected = np.where(found > 0, found, np.nan), "A standard error must be positive."
    if len(wrong := rows[np.isnan(found) & ~value.missing[rows]]):
        raise InputError(f"'{text}' is {value.labels[wrong[0]]} in row {wrong[0] + 1}. {expected}")
    return found


def with_event_named(formula: Formula, scope: Scope) -> Formula:
    """Of 1 and 2, R takes 2 as the event. Spelled out, that holds for any other rows too."""
    if not (text := formula.extras.get(EVENT)):
        return formula
    value, node = evaluate(text, scope), node_of(text, scope)
    if set(value.labels[~value.missing].ravel()) != {"1", "2"}:
        return formula
    node = node if isinstance(node, Name) else Call("(", (node,))
    note = (
        f"'{text}' holds 1 and 2, so 2 is taken as the event and 1 as censored, as in R. If it is "
        f"the other way round, write {node} == 1 in its place."
    )
    scope.note(citing(note, "formula"))
    return replace(formula, extras=formula.extras | {EVENT: str(Call("==", (node, Constant(2.0))))})


def note_censored(sides: Array, response: str, notes: list[str]) -> None:
    """Say how many rows were read as censored. Raises InputError if hardly any was seen."""
    if (sides == 0).sum() < 2:
        raise InputError(
            f"Only {(sides == 0).sum()} of the {len(sides):,} values of '{response}' were seen, "
            "and the rest are censored. At least two must be. Check how they are coded."
        )
    words = {1: "right-censored (the true value is higher)", -1: "left-censored (it is lower)"}
    counts = [f"{(sides == k).sum():,} {text}" for k, text in words.items() if (sides == k).any()]
    note = f"Of {len(sides):,} rows: {listing(counts) if counts else 'none is censored'}."
    notes.append(citing(note, "formula"))
