"""Censoring and known errors: the choices that a table allows, and what each does to the model."""

from dataclasses import replace

import numpy as np

from mixloo_core.formula.design import Design
from mixloo_core.formula.expressions import evaluate, sources
from mixloo_core.formula.parts import SIDES
from mixloo_core.formula.tree import Call, Constant, Name, Node, Sum, text_of
from mixloo_core.io.columns import Kind
from mixloo_core.io.types import Type
from mixloo_core.model import rewriting
from mixloo_core.model.spec import FAMILY_OPTIONS
from pages.state import editing
from pages.state.visit import Visit

_MOST_COLUMNS = 100


def _others(design: Design) -> list[str]:
    assert design.table
    own = sources(design.response, design.table)
    return [name for name in design.table.columns if name not in own]


def censorings(design: Design) -> dict[str, Node]:
    """Each way in which the table could say what is censored, in words and as a formula has it."""
    table, found = design.table, dict[str, Node]()
    assert table
    few = [name for name in _others(design) if table.columns[name].distinct in (2, 3)]
    for name in few[:_MOST_COLUMNS]:
        value = evaluate(name, table)
        labels = sorted(set(value.labels[~value.missing]))
        if {label.casefold() for label in labels} <= set(SIDES) or labels[0] == "-1":
            found[f"{name} says which side is censored"] = Call("cens", (Name(name),))
        elif value.type is not Type.DATE:
            for label in labels:
                cell = Constant(label if value.type is Type.CATEGORY else _number(label))
                event = Call("Surv", (Call("==", (Name(name), cell)),))
                found[f"The event was seen where {name} is {label}"] = event
    if table.match(design.response):
        for words, mark, sign, limit in (
            ("or less", "<=", "-", design.y.min()),
            ("or more", ">=", "+", design.y.max()),
        ):
            beyond = Call(mark, (Name(design.response), Constant(float(limit))))
            side = Sum((("-", Call("(", (beyond,))),)) if sign == "-" else beyond
            if (design.y == limit).sum() > 1:
                found[f"{limit:g} stands for {limit:g} {words}"] = Call("cens", (side,))
    return found


def _number(label: str) -> float:
    return float({"FALSE": "0", "TRUE": "1"}.get(label, label))


def errors(design: Design) -> dict[str, Node]:
    """The same for the columns that could hold standard errors."""
    table = design.table
    assert table
    numeric = (n for n in _others(design) if table.columns[n].kind in (Kind.NUMBER, Kind.CONSTANT))
    return {
        name: Call("se", (Name(name),))
        for name in numeric
        if np.nanmin(evaluate(name, table).numbers) > 0
    }


def chosen(visit: Visit, functions: tuple[str, ...]) -> Node | None:
    """What the formula has beside its response, by one of these functions."""
    typed = rewriting.typed_sides(visit.spec)
    additions = rewriting.beside(typed[0])[1] if typed else []
    return next((a for a in additions if getattr(a, "function", "") in functions), None)


def choose(visit: Visit, functions: tuple[str, ...], new: Node | None) -> None:
    """Its column is then no predictor, and the family is guessed afresh."""
    old, spec = chosen(visit, functions), visit.spec
    left, parts = rewriting.sides(spec, visit.design)
    response, additions = rewriting.beside(left)
    additions = [*(addition for addition in additions if addition != old), *filter(None, [new])]
    if new:
        assert visit.design.table
        used = sources(text_of(new.arguments[0]), visit.design.table)  # type: ignore[union-attr]
        parts = [p for p in parts if not any(rewriting.is_variable(p, name) for name in used)]
    changed = rewriting.with_sides(spec, rewriting.with_beside(response, additions), parts)
    changed = replace(changed, family=None, **editing.defaults(FAMILY_OPTIONS, ()))
    visit.design_of(changed)  # a column that cannot serve is refused, and nothing changes
    editing.switch(visit, functions[0], old and str(old), new and str(new), changed)
