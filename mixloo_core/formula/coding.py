"""From terms to the columns of a design, by the rules of R's model.matrix."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import InputError
from mixloo_core.formula.terms import INTERCEPT, Term, Terms
from mixloo_core.formula.values import Value
from mixloo_core.io.limits import MOST_COLUMNS, MOST_DESIGN_CELLS
from mixloo_core.io.types import Type

Coding = tuple[tuple[str, str | None], ...]
"""One column, as a product of variables. Each is a number, or else has a level: the label whose
indicator it is, or the number of a basis's column. The intercept's coding is empty."""


def column_name(coding: Coding) -> str:
    """Such as 'dose:soil[clay]'."""
    parts = (variable if level is None else f"{variable}[{level}]" for variable, level in coding)
    return ":".join(parts) or INTERCEPT


def present_levels(value: Value, rows: Index) -> tuple[str, ...]:
    """Those that these rows have, in their order."""
    return tuple(value.levels[int(place)] for place in np.unique(value.numbers[rows]))


def codings(terms: Terms, values: Mapping[str, Value], rows: Index) -> list[Coding]:
    """The intercept comes first, and then the numbers that are in no interaction."""
    levels = {
        name: present_levels(values[name], rows)
        for name in terms.variables
        if values[name].has_levels
    }
    in_full = _coded_in_full(terms, levels)

    def choices(term: Term, name: str) -> Sequence[str | None]:
        value = values[name]
        if name not in levels:
            return (
                [None]
                if value.numbers.ndim == 1
                else [str(k + 1) for k in range(value.numbers.shape[1])]
            )
        if (term, name) in in_full:
            return levels[name]
        event = value.type is Type.LOGICAL and not value.column
        return [None] if event else levels[name][1:] or levels[name][: len(term) == 1]

    linked = {name for term in terms.terms for name in term if len(term) > 1} | levels.keys()
    ordered = sorted(terms.terms, key=lambda term: term[0] in linked)
    options = {term: [choices(term, name) for name in term] for term in ordered}
    _check_size({term: prod(map(len, some)) for term, some in options.items()}, len(rows))
    found = [
        tuple(zip(term, chosen[::-1], strict=True))
        for term, some in options.items()
        for chosen in product(*some[::-1])
    ]
    return [(), *found] if terms.intercept else found


def _coded_in_full(terms: Terms, levels: Mapping[str, Sequence[str]]) -> set[tuple[Term, str]]:
    """A category loses its first level only if the rest of its term is within an earlier term.

    Without an intercept, the first category keeps all its levels too.
    """
    found, holding = set(), dict[str, set[int]]()
    for place, term in enumerate(terms.terms):
        for name in (name for name in term if name in levels and len(term) > 1):
            if not set.intersection(
                *(holding.get(other, set()) for other in term if other != name)
            ):
                found.add((term, name))
        for name in term:
            holding.setdefault(name, set()).add(place)
    for term in () if terms.intercept else terms.terms:
        if named := [name for name in terms.order or term if name in term and name in levels]:
            return found | {(term, named[0])}
    return found


def _check_size(widths: Mapping[Term, int], rows: int) -> None:
    total = sum(widths.values())
    if total > MOST_COLUMNS or rows * total > MOST_DESIGN_CELLS:
        raise InputError(
            f"The design would have {rows:,} rows and {total:,} columns, over the limit of "
            f"{MOST_COLUMNS:,} columns or {MOST_DESIGN_CELLS:,} cells. Its widest term is "
            f"'{':'.join(max(widths, key=widths.__getitem__))}'."
        )


def matrix(columns: Sequence[Coding], values: Mapping[str, Value], rows: Index) -> Array:
    """These columns in these rows."""
    x = np.ones((len(columns), len(rows)))
    places = {name: {level: k for k, level in enumerate(v.levels)} for name, v in values.items()}
    for line, coding in zip(x, columns, strict=True):
        for name, level in coding:
            numbers = values[name].numbers
            if level is None:
                line *= numbers[rows]
            elif values[name].has_levels:
                line *= numbers[rows] == places[name][level]
            else:
                line *= numbers[rows, int(level) - 1]
    return np.ascontiguousarray(x.T)
