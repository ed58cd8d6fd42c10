"""Finds the row that a term belongs to."""

from collections.abc import Sequence

from mixloo_core.backends.stan import statements, syntax
from mixloo_core.backends.stan.derive import cells, laws
from mixloo_core.backends.stan.derive.cells import Cell, is_single
from mixloo_core.backends.stan.derive.flow import Flow, conditions
from mixloo_core.backends.stan.derive.terms import Term, all_terms
from mixloo_core.backends.stan.statements import Around, is_law
from mixloo_core.backends.stan.syntax import NONE, Node


def _common(flow: Flow, first: Cell, others: Sequence[Cell]) -> Cell:
    """The cell with only those indices that the others share. A number has none to share."""

    def is_shared(axis: int, place: Node) -> bool:
        return is_single(flow, place) and all(
            place in (c.places[axis : axis + 1] if c.variable == first.variable else c.places)
            for c in others
            if c.places
        )

    return first._replace(
        places=tuple(p if is_shared(*(a, p)) else NONE for a, p in enumerate(first.places))
    )


def shared_blocks(first: Around, second: Around) -> list[Node]:
    """The loops and branches that two statements are both in."""
    return [a for a, b in zip(first, second, strict=False) if a is b]


def _beside(flow: Flow, term: Term, anchors: list[Term]) -> Cell | None:
    """The row of the nearest term in the same pass of a loop, as far as that pass settles it."""
    if not anchors:
        return None
    near = max(
        anchors,
        key=lambda a: (a.statement is term.statement, len(shared_blocks(a.around, term.around))),
    )
    shared = shared_blocks(near.around, term.around)
    if not (near.cell and any(each.kind in statements.LOOPS for each in shared)):
        return None
    unsettled = {flow.element.text} | {each.text for each in near.around[len(shared) :]}
    if near.statement is not term.statement:  # a counter may have moved in between
        unsettled |= {
            name
            for name, made in flow.assignments.items()
            if len(made) > 1 and name not in flow.data
        }
    places = tuple(NONE if statements.names(p) & unsettled else p for p in near.cell.places)
    coarser = places != near.cell.places
    return (
        near.cell._replace(places=places) if any(places) and (term.taken or not coarser) else None
    )


def truncates(term: Term, anchors: list[Term]) -> bool:
    """Give a truncation that is written apart from its vectorised density to that density."""
    tails = [node for node in term.core.walk() if is_law(node)]
    for law in (anchor for anchor in anchors if anchor.split == "law" and not anchor.cut):
        own = laws.family(law.core), law.core.parts[1:]
        if term.is_negative and tails and all((laws.family(t), t.parts[1:]) == own for t in tails):
            law.cut = term.core
            return True
    return False


def _own_data(flow: Flow, term: Term) -> list[Cell]:
    """The data that it reads at one pass of its loops, or for one element."""
    then = ((flow.element,),) if term.split else ()
    found = cells.data_in(flow, term.core, then, term.around)
    found += [
        c for test in conditions(term.around) for c in cells.data_in(flow, test, (), term.around)
    ]
    passes = {syntax.name(each.text) for each in term.around if each.kind == "for"} | {flow.element}
    return [cell for cell in found if cell.places and set(cell.places) <= passes]


def unnamed_responses(flow: Flow) -> list[tuple[str, Node]]:
    """Where no density is of data: the data that a formula could be the density of, and where."""
    terms = all_terms(flow)
    if any(term.of("data", tail=False) and flow.varies(*term.inputs) for term in terms):
        return []
    formulas = (t for t in terms if not t.of("parameter", tail=False) and flow.varies(*t.inputs))
    found = {cell.variable: t.statement for t in formulas for cell in _own_data(flow, t)[::-1]}
    return sorted(found.items(), key=lambda pair: pair[0].lower() != "y")


def is_named(flow: Flow, variable: str, observed: Sequence[str]) -> bool:
    """A response that the program makes also goes by the names of the data that it is made from."""
    return variable in observed or bool(
        set(observed) & set(flow.arrays_behind(syntax.name(variable)))
    )


def find_anchors(flow: Flow, terms: list[Term], observed: Sequence[str]) -> list[Term]:
    """The terms that name their rows, by taking a density of data."""
    for term in (term for term in terms if flow.varies(*term.inputs)):
        found = [taken.cell for taken in term.of("data", tail=False) if taken.cell]
        found.sort(key=lambda cell: (not is_named(flow, cell.variable, observed), not cell.places))
        if found:
            term.cell = _common(flow, found[0], found)
            own = [flow.called(taken.law).text for taken in term.taken]
            term.by_hand = any(name and name not in flow.variates for name in own)
    named = {term.cell.variable for term in terms if term.cell}
    for term in (term for term in terms if not term.cell and flow.varies(*term.inputs)):
        if not term.of("parameter", tail=False):
            found = [c for c in _own_data(flow, term) if c.variable in set(observed) - named]
            term.cell, term.by_hand = next(iter(found), None), bool(found)
    return [term for term in terms if term.cell]


def place_term(flow: Flow, term: Term, anchors: list[Term]) -> None:
    """Find the row of a term that takes no density of data, if it has one."""
    named = {anchor.cell.variable for anchor in anchors if anchor.cell}
    tails = [taken.cell for taken in term.of("data", tail=True) if taken.cell and taken.cell.places]
    own = [cell for cell in tails if cell.variable in named]
    own = own or [cell for cell in _own_data(flow, term) if cell.variable in named][:1]
    if not term.split and (cell := _beside(flow, term, anchors)):
        term.cell = cell
    elif own:
        term.cell = _common(flow, own[0], own)
    elif tails and not term.is_negative and flow.varies(*term.inputs):  # censored rows, kept apart
        term.cell = _common(flow, tails[0], tails)
    term.by_hand = bool(term.cell) and not term.taken and flow.varies(term.core)
