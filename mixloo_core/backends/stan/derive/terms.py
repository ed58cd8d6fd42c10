"""Takes a model block apart into the terms that it adds to the density."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from mixloo_core.backends.stan import statements, syntax
from mixloo_core.backends.stan.derive import cells, laws
from mixloo_core.backends.stan.derive.cells import Cell, Taken, is_single
from mixloo_core.backends.stan.derive.flow import Flow, adds_to_target, conditions
from mixloo_core.backends.stan.statements import Around, is_law
from mixloo_core.backends.stan.syntax import NONE, Node, bare

HOLE = syntax.name("mixloo_term")
_MINUS = Node("prefix", "-", (HOLE,))


@dataclass(eq=False)
class Term:
    """One summand that a statement adds to the density: `frame`, with `core` in place of HOLE."""

    statement: Node
    around: Around
    frame: Node
    core: Node
    cut: Node = NONE
    """The log probability that truncation keeps, to be subtracted."""
    taken: list[Taken] = field(default_factory=list)
    cell: Cell | None = None
    """The data that it is about, if it is a term of the likelihood."""
    split: str | None = None
    """How it is taken apart: as a vectorised 'law', by the 'elements' of its value, by 'slices' of
    a function's arguments, or into the 'conditionals' of a multivariate normal."""
    by_hand: bool = False
    """Whether it is a formula, and none of Stan's densities."""

    @property
    def is_negative(self) -> bool:
        """Whether it is subtracted."""
        return sum(n.kind == "prefix" and n.text == "-" for n in self.frame.walk()) % 2 == 1

    @property
    def inputs(self) -> list[Node]:
        """All that its value depends on."""
        return [self.frame, self.core, self.cut, *conditions(self.around)]

    def of(self, kind: str, *, tail: bool) -> list[Taken]:
        """The densities, or else the tails, that it takes of such variates."""
        return [each for each in self.taken if each.of == kind and each.is_tail == tail]


def _summands(flow: Flow, node: Node, frame: Node, around: Around) -> Iterator[tuple[Node, Node]]:
    def within(inner: Node) -> Node:
        return syntax.replaced(frame, {HOLE: inner})

    node = bare(node)
    if node.kind in ("infix", "prefix") and node.text in ("+", "-"):
        *left, right = node.parts
        for part in left:
            yield from _summands(flow, part, frame, around)
        yield from _summands(flow, right, within(_MINUS) if node.text == "-" else frame, around)
        return
    if node.kind == "infix" and node.text in ("*", "/"):
        holds = [bool(cells.densities(flow, side, (), around)) for side in node.parts]
        if holds == [True, False] or (holds == [False, True] and node.text == "*"):
            outer = node.having(
                *(HOLE if h else side for side, h in zip(node.parts, holds, strict=True))
            )
            yield from _summands(flow, node.parts[holds.index(True)], within(outer), around)
            return
    yield frame, node


def _terms(flow: Flow) -> Iterator[Term]:
    for statement, around in statements.placed(flow.model):
        if statement.kind == "tilde":
            law = statements.as_density(statement, flow.program)
            yield Term(statement, around, HOLE, law, laws.kept_mass(law, statement.parts[2]))
        elif adds_to_target(statement):
            value = statement.parts[1].rewritten(_with_constants)
            if not is_law(value) and flow.types_at(statement, value)[0].rank:
                yield Term(statement, around, HOLE, value, split="elements")
                continue
            for frame, core in _summands(flow, value, HOLE, around):
                summed = core.kind == "call" and core.text == "sum"
                yield Term(
                    statement,
                    around,
                    frame,
                    core.parts[0] if summed else core,
                    split="elements" if summed else None,
                )


def _with_constants(node: Node) -> Node | None:
    if not (is_law(node) and "_lup" in node.text):
        return None
    return syntax.call(node.text.replace("_lupdf", "_lpdf").replace("_lupmf", "_lpmf"), *node.parts)


def _read(flow: Flow, term: Term) -> None:
    """Fill in which densities it takes, one element at a time where it can be taken apart."""
    core, each = term.core, ((flow.element,),)
    term.taken = cells.densities(flow, core, each if term.split else (), term.around)
    if core.text in ("reduce_sum", "reduce_sum_static"):
        function, whole, _, *shared = core.parts
        name = flow.called(syntax.call(function.text)).text
        places = flow.variates.get(name) or {0}
        for variate in ((whole, NONE, NONE, *shared)[place] for place in places):
            term.taken += cells.densities(flow, syntax.call("own_lpdf", variate), each, term.around)
        term.split = "slices"
    found = [taken.cell for taken in term.taken if taken.cell]
    free = [[not is_single(flow, place) for place in cell.places] for cell in found]
    if term.split or not any(map(any, free)):
        return
    if flow.called(core):
        term.split = "slices" if all(map(all, free)) else None
    elif (
        is_law(core) and flow.types_at(term.statement, core.parts[0])[0].rank > laws.ranks(core)[0]
    ):
        term.split = "law"
    elif is_law(core) and laws.family(core) in laws.PRECISIONS and all(free[0]):
        term.split = "conditionals"
    if term.split:
        term.taken = cells.densities(flow, core, each, term.around)


def all_terms(flow: Flow) -> list[Term]:
    """Every summand of the model block, with the densities that it takes."""
    terms = list(_terms(flow))
    for term in terms:
        _read(flow, term)
    return terms
