"""Which elements of which variables an expression reads, and whose density it takes."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from mixloo_core.backends.stan import statements, syntax
from mixloo_core.backends.stan.derive.flow import Flow
from mixloo_core.backends.stan.statements import Around
from mixloo_core.backends.stan.syntax import NONE, ONE, Node, bare, infix

Then = tuple[tuple[Node, ...], ...]
"""Brackets of indices that follow an expression, one after the other."""

_UNKNOWN = syntax.name("mixloo_unknown")
_FLATTENING = ("to_vector", "to_row_vector", "to_array_1d")


class Cell(NamedTuple):
    """A variable with an index for each of its axes. NONE stands for the whole axis."""

    variable: str
    places: tuple[Node, ...]

    @property
    def node(self) -> Node:
        """As an expression."""
        last = max((axis for axis, place in enumerate(self.places) if place), default=-1)
        whole = syntax.name(self.variable)
        return syntax.indexed(whole, *self.places[: last + 1]) if last >= 0 else whole


class Taken(NamedTuple):
    """A density or a tail, and what it is of: 'data', a 'parameter' or a 'constant'."""

    law: Node
    of: str
    cell: Cell | None = None

    @property
    def is_tail(self) -> bool:
        """Whether it is a distribution function, and no density."""
        return self.law.text.endswith("cdf")


def _shifted(first: Node, place: Node) -> Node:
    """The index of the element at `place` of a range that starts at `first`."""
    if not first or first == ONE:
        return place
    return Node("infix", "-", (infix(first, "+", place), ONE))


def is_single(flow: Flow, place: Node) -> bool:
    """Whether an index picks one element."""
    return bool(place) and _rank(flow, place) == 0


def _rank(flow: Flow, node: Node) -> int:
    if node.kind == "name":
        return len(flow.sizes(node.text))
    if node.kind == "index":
        return _rank(flow, node.parts[0]) - sum(is_single(flow, p) for p in node.parts[1:])
    if own := flow.called(node):
        return len(syntax.axes(own.parts[0]))
    listing = node.kind == "call" and node.text.startswith(
        ("segment", "head", "tail", "sort_", "linspaced_")
    )
    return int(node.kind in ("range", "array") or listing)


def _narrowed(flow: Flow, old: Node, new: Node) -> Node:
    if not (old and new):
        return old or new
    if old.kind != "range":
        return syntax.indexed(old, new)
    if new.kind != "range":
        return _shifted(old.parts[0], new) if is_single(flow, new) else _UNKNOWN
    first, last = new.parts
    return old.having(
        _shifted(old.parts[0], first or ONE), _shifted(old.parts[0], last) if last else old.parts[1]
    )


def _cell(flow: Flow, name: str, then: Then) -> Cell:
    places = [NONE] * len(flow.sizes(name))
    for indices in then:
        free = [axis for axis, place in enumerate(places) if not is_single(flow, place)]
        for axis, new in zip(free, indices, strict=False):
            places[axis] = _narrowed(
                flow, places[axis], NONE if new.kind == "range" and not any(new.parts) else new
            )
    return Cell(name, tuple(places))


def _as_indices(flow: Flow, node: Node, then: Then) -> Then | None:
    """What indices do the work of this call on its first argument, if any do."""
    whole, *rest = node.parts
    match node.text, rest:
        case "segment", [first, count]:
            return (Node("range", "", (first, _shifted(first, count))),), *then
        case "head", [count]:
            return (Node("range", "", (ONE, count)),), *then
        case "tail", [count]:
            first = infix(infix(syntax.call("size", whole), "-", count), "+", ONE)
            return (Node("range", "", (first, NONE)),), *then
        case "row", [place]:
            return (place,), *then
        case "col", [place]:
            return (NONE, place), *then
    if node.text in _FLATTENING and then and len(then[0]) == 1 and _rank(flow, whole) == 2:
        by_row = bool(flow.types[statements.subjects(whole)[0]].parts[0])  # as arrays are
        run = (
            syntax.call("size", syntax.indexed(whole, ONE))
            if by_row
            else syntax.call("rows", whole)
        )
        before = infix(then[0][0], "-", ONE)
        fast, slow = (infix(infix(before, sign, run), "+", ONE) for sign in ("%", "%/%"))
        return ((slow, fast) if by_row else (fast, slow),)
    return None


def read(flow: Flow, node: Node, then: Then = ()) -> Iterator[Cell]:
    """The cells that an expression's value is made of. Functions count as elementwise."""
    if node.kind == "name":
        yield _cell(flow, node.text, then)
    elif node.kind == "index":
        yield from read(flow, node.parts[0], (node.parts[1:], *then))
    elif node.kind == "suffix" and then:
        yield from read(flow, node.parts[0], (then[0][::-1], *then[1:]))
    elif node.kind == "call" and node.parts and (indices := _as_indices(flow, node, then)):
        yield from read(flow, node.parts[0], indices)
    elif not (node.kind == "call" and node.text in statements.SIZES):
        for part in node.parts:
            yield from read(flow, part, then)


def is_plain(node: Node) -> bool:
    """Whether it is a variable, or a part of one."""
    node = bare(node)
    picks = node.kind == "call" and node.text in (
        "segment",
        "head",
        "tail",
        "row",
        "col",
        *_FLATTENING,
    )
    return (
        is_plain(node.parts[0])
        if picks or node.kind in ("index", "suffix")
        else node.kind == "name"
    )


Finder = Callable[[Node, Then, Around, tuple[str, ...]], Iterator[Taken]]


def _through(
    flow: Flow, cell: Cell, around: Around, path: tuple[str, ...], find: Finder
) -> Iterator[Taken]:
    """What `find` finds in the values that are assigned to a cell, in terms of the cell's indices.

    `path` holds the variables on the way here. A recursion is followed once, which shows it.
    """
    if path.count(cell.variable) > 1 or cell.variable in flow.data:
        return
    for made in flow.assignments.get(cell.variable, ()):
        own = (
            each
            for each in made.around
            if each.kind == "for" and not any(each is a for a in around)
        )
        mapping, passed = {syntax.name(loop.text): _UNKNOWN for loop in own}, []
        for axis, (left, place) in enumerate(
            zip(next(read(flow, made.left)).places, cell.places, strict=False)
        ):
            single = is_single(flow, place)
            if is_single(flow, left):
                mapping |= {left: place} if single else {}
            else:
                mapping[stand_in := syntax.name(f"mixloo_{axis}")] = place if not left else _UNKNOWN
                passed.append(stand_in if single else NONE)
        for taken in find(made.right, (tuple(passed),), made.around, (*path, cell.variable)):
            if taken.cell:
                moved = (syntax.replaced(place, mapping) for place in taken.cell.places)
                places = tuple(NONE if _UNKNOWN in p.walk() else bare(p) for p in moved)
                taken = taken._replace(cell=taken.cell._replace(places=places))
            yield taken


def data_in(flow: Flow, node: Node, then: Then, around: Around) -> list[Cell]:
    """The cells of data that a value depends on, even as indices or by way of other variables."""

    def find(node: Node, then: Then, around: Around, path: tuple[str, ...]) -> Iterator[Taken]:
        for cell in read(flow, node, then):
            if cell.variable in flow.data:
                yield Taken(NONE, "data", cell)
            elif cell.variable not in path:
                yield from _through(flow, cell, around, path, find)
            for place in cell.places:
                yield from find(place, (), around, path)

    return list(dict.fromkeys(taken.cell for taken in find(node, then, around, ()) if taken.cell))


def is_completed(flow: Flow, name: str) -> bool:
    """Whether a variable holds data, with parameters in place of the missing values."""
    parts = [made.right for made in flow.assignments.get(name, ())]
    known = [part for part in parts if not flow.varies(part) and flow.arrays_behind(part)]
    sized = statements.names(*flow.sizes(name)) <= flow.data.keys()
    return sized and 0 < len(known) < len(parts) and all(map(is_plain, parts))


def _observed(flow: Flow, law: Node, variate: Node, then: Then, around: Around) -> Iterator[Taken]:
    """A variate is observed if it is data, or data minus their fitted values."""

    def find(node: Node, then: Then, around: Around, path: tuple[str, ...]) -> Iterator[Taken]:
        node = bare(node)
        if not flow.varies(node):
            cells = sorted(read(flow, node, then), key=lambda cell: not cell.places)
            for cell in (cell for cell in cells[:1] if cell.places or not path):
                if cell.variable in flow.data:
                    yield Taken(law, "data", cell)
                else:
                    yield from _through(flow, cell, around, path, find)
        elif node.kind == "infix" and node.text == "-":
            for side in (side for side in node.parts if not flow.varies(side) or side.text == "-"):
                yield from find(side, then, around, (*path, "-"))
        elif is_plain(node):
            cell = next(read(flow, node, then))
            if is_completed(flow, cell.variable):
                yield Taken(law, "data", cell)
            elif all(
                bare(made.right).text == "-" for made in flow.assignments.get(cell.variable, ())
            ):
                yield from _through(flow, cell, around, path, find)

    found = list(find(variate, then, around, ()))
    yield from found or [Taken(law, "parameter" if flow.varies(variate) else "constant")]


def densities(flow: Flow, node: Node, then: Then, around: Around) -> list[Taken]:
    """All that a value takes, even inside a function or by way of other variables.

    Where the value is itself a density, `then` picks an element of its variate.
    """

    def find(node: Node, then: Then, around: Around, path: tuple[str, ...]) -> Iterator[Taken]:
        own = flow.called(node).text
        if statements.is_law(node):
            yield from _observed(flow, node, node.parts[0], then if node is top else (), around)
        elif own in flow.variates:
            for place in flow.variates[own]:
                yield from _observed(flow, node, node.parts[place], then, around)
            yield Taken(node, "constant")
        elif is_plain(node):
            yield from _through(flow, next(read(flow, node, then)), around, path, find)
        else:
            for part in node.parts:
                yield from find(part, then, around, path)

    return list(find(top := node, then, around, ()))
