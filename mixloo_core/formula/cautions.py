"""Notes on the terms and the cells that mean something else than a newcomer would expect."""

import numpy as np

from mixloo_core.errors import InputError, citing, counted
from mixloo_core.formula.expressions import evaluate, node_of, sources
from mixloo_core.formula.functions import stray_cell
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.terms import expand
from mixloo_core.formula.tree import (
    DOT,
    Call,
    Constant,
    Name,
    Node,
    Sum,
    bare,
    parts_of,
    text_of,
    walk,
)
from mixloo_core.io.cells import is_numeric
from mixloo_core.io.columns import Kind
from mixloo_core.io.types import Type
from mixloo_core.io.values import dates, missing_codes, spellings

_AS_LABELS = ("C", "factor", "ordered", "relevel", "interaction", "as.character")


def about_terms(right: Node, scope: Scope) -> None:
    """For a formula's right side."""
    earlier: set[Node] = set()
    for sign, node in parts_of(right):
        if sign == "-":
            _check_removed(node, earlier, scope)
        if note := _surprise(node, scope):
            scope.note(citing(note, "formula"))
        earlier.update(walk(node))


def _check_removed(node: Node, earlier: set[Node], scope: Scope) -> None:
    """R passes over a misspelt name here, and so keeps the very column that was to go."""
    for text in expand(node).variables:
        sources(text, scope)
    if isinstance(node, Name) and not {node, DOT} & earlier:
        note = (
            f"'- {node}' removes a term that the model does not have. For a difference, write it "
            f"inside I(), as in I(a - {node})."
        )
        scope.note(citing(note, "formula"))


def _surprise(node: Node, scope: Scope) -> str | None:
    match node:
        case Call("^" | "*" | ":" as mark, (x, other)) if (
            isinstance(other, Constant) if mark == "^" else x == other
        ) and _is_number(x, scope):
            return (
                f"In a formula, {node} means {x} crossed with itself, so plain {x} was fitted. "
                f"For the power, write I({x}^{other if mark == '^' else 2})."
            )
        case Call("/", (x, other)) if _is_number(x, scope) and _is_number(other, scope):
            return (
                f"In a formula, {node} means {x} + {x}:{other}, and that was fitted. For the "
                f"ratio, write I({node})."
            )
    return None


def _is_number(node: Node, scope: Scope) -> bool:
    node = bare(node)
    if node == DOT or isinstance(node, Sum) or not getattr(node, "function", "a")[0].isalpha():
        return False
    value = evaluate(text_of(node), scope)
    return not value.has_levels and value.numbers.ndim == 1


def about_cells(text: str, scope: Scope) -> None:
    """Point out the cells that are probably no values, and say how dates are taken."""
    table, nodes = scope.table, walk(node_of(text, scope))
    as_labels = any(isinstance(node, Call) and node.function in _AS_LABELS for node in nodes)
    for name in sources(text, scope):
        column, cells = table.columns[name], table.cells[name]
        if column.stray and not as_labels:
            if column.kind is Kind.MIXED:
                raise InputError(stray_cell(name, table, f"For categories, write factor({name})."))
            scope.note(stray_cell(name, table, "As it stands, the column is read as categories."))
        elif column.type is Type.DATE and not as_labels:
            scope.note(citing(_about_dates(name, scope), "types"))
        elif not as_labels and (
            cell := spellings.like_a_label(scope.series(name).stated.spellings)
        ):
            note = f"'{name}' is fitted as a number, though a cell such as '{cell}' may be a label."
            scope.note(citing(note, "types"))
        if (
            is_numeric(cells)
            and column.type is not Type.DATE
            and (codes := missing_codes.suspected(cells))
        ):
            count = sum(int((cells == float(code)).sum()) for code in codes)
            note = (
                f"'{name}' is {' or '.join(codes)} in {counted(count, 'row')}, far from its other "
                "values, and was fitted so. If that means missing, declare it so."
            )
            scope.note(citing(note, "missing"))


def _about_dates(name: str, scope: Scope) -> str:
    series, value = scope.series(name), scope.column(name)
    note, first = (
        f"'{name}' holds dates, and is fitted as a number: {dates.UNIT}.",
        value.missing.argmin(),
    )
    if (text := series.text[first]) != (day := dates.written(value.numbers[first])):
        note += f" '{text}' is {day}."
    if dates.has_short_year(text):
        ends = (dates.written(end(value.numbers))[:4] for end in (np.nanmin, np.nanmax))
        note += (
            f" Its years were taken to run from {' to '.join(ends)}. If that is wrong, write them "
            "with four digits."
        )
    if series.day_order[1]:
        note += " Day and month could also stand the other way round: check that."
    return note
