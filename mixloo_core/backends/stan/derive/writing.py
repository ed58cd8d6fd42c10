"""Stan code that repeats the model block, and stores each row's terms in place of adding them."""

import textwrap
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

from mixloo_core.backends.stan import statements, syntax
from mixloo_core.backends.stan.derive import cells, laws
from mixloo_core.backends.stan.derive.flow import Flow, Type, adds_to_target
from mixloo_core.backends.stan.derive.planning import Plan
from mixloo_core.backends.stan.derive.terms import HOLE, Term
from mixloo_core.backends.stan.statements import is_law
from mixloo_core.backends.stan.syntax import NONE, Node, operand


class Piece(NamedTuple):
    """A term for one row."""

    term: Term
    slot: str
    """The row's place among all values of the responses."""
    core: Node
    value: Node
    """The core with its sign, its weight and its truncation."""


Store = Callable[[Piece], list[str]]
"""The statements that keep what is wanted of a piece."""


def row_sizes(plan: Plan, name: str) -> list[Node]:
    """Along each axis of a response's rows."""
    return [plan.flow.sizes(name)[axis] for axis in plan.axes[name]]


def _product(factors: Sequence[Node]) -> str:
    return " * ".join(str(operand(factor)) for factor in factors) or "1"


def slots(plan: Plan) -> str:
    """How many rows the responses have room for."""
    return " + ".join(_product(row_sizes(plan, name)) for name in plan.axes)


def _slot(plan: Plan, cell: cells.Cell) -> str:
    """Response after response, each in the order of its indices, the last running fastest."""
    names, sizes = list(plan.axes), row_sizes(plan, cell.variable)
    parts = [_product(row_sizes(plan, name)) for name in names[: names.index(cell.variable)]]
    *outer, last = [cell.places[axis] for axis in plan.axes[cell.variable]] or [syntax.ONE]
    parts += [
        f"({operand(place)} - 1) * {_product(sizes[k + 1 :])}" for k, place in enumerate(outer)
    ]
    return " + ".join([*parts, str(operand(last) if last.kind == "choice" else last)])


def _count(flow: Flow, whole: Node) -> str:
    """The length of a container, in the program's own words if it has any."""
    cell = next(cells.read(flow, whole), None)
    if cell and syntax.bare(whole).kind in ("name", "index") and cells.is_plain(whole):
        for place, size in zip(cell.places, flow.sizes(cell.variable), strict=True):
            if not place:
                return str(size)
    return f"size({whole})"


def _element(flow: Flow, whole: Node) -> Node:
    picked = syntax.indexed(whole, flow.element)
    return next(cells.read(flow, picked)).node if cells.is_plain(whole) else picked


def _of_law(flow: Flow, term: Term, count: str, before: list[str]) -> tuple[Node, Node]:
    """The density and the truncation for one element. Their arguments are computed once."""
    law = term.core
    if "_glm" in law.text and not flow.called(law):
        one_row = (
            "categorical" in law.text and flow.types_at(term.statement, law.parts[1])[0].rank < 2
        )
        law = laws.without_glm(law, NONE if one_row else flow.element)
    calls = [law, *(node for node in term.cut.walk() if is_law(node))]
    ranks = {part: rank for c in calls for part, rank in zip(c.parts, laws.ranks(c), strict=True)}
    single: dict[Node, Node] = {}
    for (part, rank), found in zip(
        ranks.items(), flow.types_at(term.statement, *ranks), strict=True
    ):
        several = found.rank > rank
        if cells.is_plain(part) or part.kind == "literal" or rank:
            single[part] = _element(flow, part) if several else part
        else:
            kept = syntax.name(flow.fresh(f"argument{len(before) + 1}"))
            before.append(f"{_declaration(found, count)} {kept} = {part};")
            single[part] = syntax.indexed(kept, flow.element) if several else kept

    def for_one(node: Node) -> Node | None:
        return node.having(*(single[part] for part in node.parts)) if is_law(node) else None

    return law.rewritten(for_one), term.cut.rewritten(for_one)


def _declaration(found: Type, count: str) -> str:
    if found.array:
        return f"array[{count}] {found.base}"
    return f"{found.base}[{count}]" if found.rank else found.base


def _of_slices(flow: Flow, term: Term, count: str) -> Node:
    """The function on one row: each argument that is as long as the response is cut to that row."""
    core, one = term.core, Node("range", "", (flow.element, flow.element))
    if core.text.startswith("reduce_sum"):
        function, whole, _, *shared = core.parts
        name = flow.called(syntax.call(function.text)).text
        return syntax.call(name, syntax.indexed(whole, one), flow.element, flow.element, *shared)
    parts = []
    for part, found in zip(core.parts, flow.types_at(term.statement, *core.parts), strict=True):
        length = _count(flow, part).replace(
            "size(", "rows(" if found == Type(0, "matrix") else "size(", 1
        )
        cut = syntax.indexed(part, one)
        choice = Node("choice", "", (syntax.name(f"{length} == {count}"), cut, part))
        parts.append(part if not found.rank else cut if length == count else choice)
    return core.having(*parts)


def _of_conditionals(flow: Flow, term: Term, count: str, before: list[str]) -> Node:
    """Each element of a multivariate normal, given the others."""
    (y, mean, spread), k = term.core.parts, flow.element
    precision, pull = flow.fresh("precision"), flow.fresh("pull")
    before += [
        f"matrix[{count}, {count}] {precision} = "
        f"{laws.PRECISIONS[laws.family(term.core)].format(spread)};",
        f"vector[{count}] {pull} = {precision} * (to_vector({y}) - to_vector({mean}));",
    ]
    own, one = f"{precision}[{k}, {k}]", _element(flow, y)
    arguments = f"{one} - {pull}[{k}] / {own}", f"inv_sqrt({own})"
    return syntax.call("normal_lpdf", one, *map(syntax.name, arguments))


def _whole(flow: Flow, term: Term) -> Node:
    """The container whose elements a split term runs over."""
    if term.split == "elements":
        return term.core
    if term.core.text.startswith("reduce_sum"):
        return term.core.parts[1]
    return term.core.parts[0 if is_law(term.core) else min(flow.variates[term.core.text])]


def _value(term: Term, core: Node, cut: Node) -> Node:
    inner = Node("infix", "-", (core, operand(cut))) if cut else core
    return inner if term.frame == HOLE else syntax.replaced(term.frame, {HOLE: inner})


def _code(plan: Plan, term: Term, store: Store) -> Node:
    assert term.cell
    flow, slot, before = plan.flow, _slot(plan, term.cell), list[str]()
    needs = (term.frame, term.core, term.cut, *term.cell.places)
    if not term.split:
        stored = store(Piece(term, slot, term.core, _value(term, term.core, term.cut)))
        return Node("code", "\n".join(stored), needs)
    count, cut = _count(flow, _whole(flow, term)), term.cut
    if term.split == "law":
        core, cut = _of_law(flow, term, count, before)
    elif term.split == "slices":
        core = _of_slices(flow, term, count)
    elif term.split == "conditionals":
        core = _of_conditionals(flow, term, count, before)
    elif cells.is_plain(term.core):
        core = _element(flow, term.core)
    else:
        name = flow.fresh("values")
        before.append(f"vector[{count}] {name} = to_vector({term.core});")
        core = syntax.indexed(syntax.name(name), flow.element)
    stored = store(Piece(term, slot, core, _value(term, core, cut)))
    loop = [f"for ({flow.element} in 1:{count}) {{", *(f"  {line}" for line in stored), "}"]
    code = Node("code", "\n".join([*before, *loop]), needs)
    return Node("block", "", (code,)) if before and len(plan.rows) > 1 else code


def _replaced(plan: Plan, terms: list[Term], write: Callable[[Term], Node]) -> Node:
    """The model block with these terms rewritten, and without the others."""
    written = {
        key: tuple(map(write, own)) for key, own in groupby(terms, lambda t: id(t.statement))
    }

    def change(node: Node) -> Node | None:
        return Node("section", "", written.get(id(node), ())) if adds_to_target(node) else None

    return plan.flow.model.rewritten(change)


def repeated(plan: Plan, store: Store) -> str:
    """What the rows' terms need of the model block, in braces."""
    model = _replaced(plan, plan.rows, lambda term: _code(plan, term, store))
    return "\n".join(syntax.lines(Node("block", "", (statements.needed_for(model, set()),))))


def without_rows(plan: Plan) -> str:
    """The program without the rows' terms."""

    def kept(term: Term) -> Node:
        whole = term.statement.kind == "tilde"
        return (
            term.statement if whole else Node("code", f"target += {_value(term, term.core, NONE)};")
        )

    model = _replaced(plan, plan.rest, kept)
    return plan.flow.with_model(model)


def selection(name: str, whole: str, used: Sequence[int]) -> str:
    """Declares a vector of these slots, which count from 1."""
    if used[-1] - used[0] + 1 == len(used):
        return f"vector[{len(used)}] {name} = {whole}[{used[0]}:{used[-1]}];"
    listed = textwrap.fill(
        ", ".join(map(str, used)), 96, initial_indent="  ", subsequent_indent="  "
    )
    return f"vector[{len(used)}] {name} = {whole}[{{\n{listed}\n}}];"


def log_lik(plan: Plan, used: Sequence[int] | None, once: bool) -> str:
    """The code for the user. `used` are the slots that are rows, unless all are.

    With `once`, no row has more than one term.
    """
    name, size = "log_lik" if used is None else plan.flow.fresh("all_terms"), slots(plan)
    assigned = once and used is None
    body = repeated(plan, lambda p: [f"{name}[{p.slot}] {'=' if assigned else '+='} {p.value};"])
    code = [f"vector[{size}] {name}{'' if assigned else f' = rep_vector(0, {size})'};", body]
    if used is not None:
        code += [
            "// The values that are rows, with the data as they were given.",
            selection("log_lik", name, used),
        ]
    return "\n".join(code)
