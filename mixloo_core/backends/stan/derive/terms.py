"""Finds the terms of the likelihood in a model block, and the row that each belongs to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mixloo_core.backends.stan import statements, syntax
from mixloo_core.backends.stan.derive import cells, laws
from mixloo_core.backends.stan.derive.cells import Cell, Taken, is_single
from mixloo_core.backends.stan.derive.flow import Flow, adds_to_target, conditions, values
from mixloo_core.backends.stan.statements import Around, is_law
from mixloo_core.backends.stan.syntax import NONE, Node, bare
from mixloo_core.errors import InputError, citing, listing

HOLE = syntax.name("mixloo_term")
_MINUS = Node("prefix", "-", (HOLE,))
_OWN = "Define log_lik yourself, with log p(y_i | the other rows, θ) for each row."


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


@dataclass
class Plan:
    """The terms of the rows, and those that stay in every fit."""

    flow: Flow
    rows: list[Term]
    rest: list[Term]
    axes: dict[str, list[int]]
    """For each response, the axes along which its rows lie."""
    notes: list[str]

    @property
    def responses(self) -> set[str]:
        """Their names, and those of the data that they are made from."""
        return {*self.axes, *self.flow.arrays_behind(*map(syntax.name, self.axes))}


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


def _shared(first: Around, second: Around) -> list[Node]:
    return [a for a, b in zip(first, second, strict=False) if a is b]


def _beside(flow: Flow, term: Term, anchors: list[Term]) -> Cell | None:
    """The row of the nearest term in the same pass of a loop, as far as that pass settles it."""
    if not anchors:
        return None
    near = max(
        anchors, key=lambda a: (a.statement is term.statement, len(_shared(a.around, term.around)))
    )
    shared = _shared(near.around, term.around)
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


def _truncates(term: Term, anchors: list[Term]) -> bool:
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


def _all_terms(flow: Flow) -> list[Term]:
    terms = list(_terms(flow))
    for term in terms:
        _read(flow, term)
    return terms


def unnamed_responses(flow: Flow) -> list[tuple[str, Node]]:
    """Where no density is of data: the data that a formula could be the density of, and where."""
    terms = _all_terms(flow)
    if any(term.of("data", tail=False) and flow.varies(*term.inputs) for term in terms):
        return []
    formulas = (t for t in terms if not t.of("parameter", tail=False) and flow.varies(*t.inputs))
    found = {cell.variable: t.statement for t in formulas for cell in _own_data(flow, t)[::-1]}
    return sorted(found.items(), key=lambda pair: pair[0].lower() != "y")


def _is_named(flow: Flow, variable: str, observed: Sequence[str]) -> bool:
    """A response that the program makes also goes by the names of the data that it is made from."""
    return variable in observed or bool(
        set(observed) & set(flow.arrays_behind(syntax.name(variable)))
    )


def _anchors(flow: Flow, terms: list[Term], observed: Sequence[str]) -> list[Term]:
    """The terms that name their rows, by taking a density of data."""
    for term in (term for term in terms if flow.varies(*term.inputs)):
        found = [taken.cell for taken in term.of("data", tail=False) if taken.cell]
        found.sort(key=lambda cell: (not _is_named(flow, cell.variable, observed), not cell.places))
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


def _place(flow: Flow, term: Term, anchors: list[Term]) -> None:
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


def _is_once_a_row(flow: Flow, term: Term, rows: list[Term]) -> bool:
    """Whether it counts as often as there are rows: by a factor, a power, or an idle loop."""
    responses = {row.cell.variable for row in rows if row.cell}
    counts = {size for name in responses for size in flow.sizes(name) if size.kind != "literal"}
    counts |= {syntax.call(f, syntax.name(name)) for name in responses for f in statements.SIZES}
    local = flow.origins(term.core) - flow.data.keys()
    made = [each.right for name in local for each in flow.assignments.get(name, ())]
    factors = [
        part.parts[0] if part.kind == "prefix" else part
        for whole in (term.frame, term.core, *made)
        for node in whole.walk()
        if (node.kind, node.text) in (("infix", "*"), ("infix", "^"), ("call", "pow"))
        for part in node.parts
    ]
    idle = [e for e in term.around if e.kind == "for" and e.text not in flow.origins(*term.inputs)]
    return bool(counts & {*factors, *(end for loop in idle for end in loop.parts[0].parts)})


def _may_hold_rows(flow: Flow, term: Term, rows: list[Term]) -> bool:
    """Whether a term without a row looks like a share of the likelihood, and not of the prior."""
    used = values(term.core) - flow.parameters.keys()
    by_row = term.split and used and any(used <= values(row.core) for row in rows if row.split)
    in_loop = any(
        e.kind in statements.LOOPS for row in rows for e in _shared(row.around, term.around)
    )
    tails = any(taken.is_tail for taken in term.taken)
    measured = [name for name in flow.arrays_behind(term.core) if flow.types[name].text != "int"]
    of_data = not term.taken and (
        measured or set(statements.subjects(term.core)) & set(flow.arrays_behind(term.core))
    )
    return flow.varies(*term.inputs) and bool(
        by_row or tails or of_data or (term.taken and in_loop) or _is_once_a_row(flow, term, rows)
    )


def _judge_rest(plan: Plan, loose: list[Term], observed: Sequence[str]) -> None:
    flow = plan.flow
    for term in loose:
        line, varies = term.statement.line, flow.varies(*term.inputs)
        if varies and (used := sorted(flow.origins(*term.inputs) & plan.responses)):
            raise flow.refusal(
                term.statement,
                f"adds one term for many values of {used[0]}, so no row can be taken out of it. "
                f"{_OWN}",
            )
        if _may_hold_rows(flow, term, plan.rows):
            if not observed:
                reason = (
                    "adds a term that may hold a share of the rows' likelihood, but names no "
                    "row. Write it in the same loop as the rows' densities. If it is no part of "
                    f"theirs, name {listing(list(plan.axes))} as the observed data."
                )
                raise flow.refusal(term.statement, citing(reason, "observed"))
            plan.notes.append(f"The term of line {line} belongs to no row, and stays in every fit.")
        elif varies:
            plan.notes.append(f"The term on line {line} counts as part of the prior.")


def _require_open_terms(flow: Flow) -> None:
    """A function whose name ends in _lp adds to the density itself, and cannot be called later."""
    sections = (flow.model, syntax.block(flow.program, "transformed parameters"))
    for node in (
        n
        for section in sections
        for n in section.walk()
        if n.text.endswith("_lp") and flow.called(n)
    ):
        variates = [node.parts[place] for place in flow.variates.get(node.text, ())]
        if any(flow.arrays_behind(part) and not flow.varies(part) for part in variates):
            raise flow.refusal(
                node, f"adds its terms inside a function, where they cannot be kept apart. {_OWN}"
            )


def _no_rows(flow: Flow, terms: list[Term], observed: Sequence[str]) -> InputError:
    """Why nothing was found, at the line that comes closest."""
    if found := sorted({term.cell.variable for term in terms if term.cell}):
        return InputError(
            citing(
                f"The model block takes no density of {listing(observed)}. It does of "
                f"{listing(found)}.",
                "observed",
            )
        )
    using = [t for t in terms if flow.varies(*t.inputs) and flow.arrays_behind(*t.inputs)]
    if not using:
        return InputError(
            "The program has no log_lik, and its model block takes no density of any data."
        )
    term = min(using, key=lambda term: (bool(term.taken), -term.statement.line))
    data = listing(flow.arrays_behind(*term.inputs))
    if term.of("parameter", tail=False):
        reason = (
            f"uses {data}, but takes the density of something that depends on the parameters. No "
            "statement has data as its variate."
        )
    else:
        reason = f"adds one term that holds all of {data}, so no row can be taken out of it."
    return flow.refusal(term.statement, f"{reason} {_OWN}")


def _require_indices(flow: Flow, term: Term) -> None:
    """One value beside a vector of arguments is given a density for each of them."""
    core = term.core
    if term.split or not is_law(core) or flow.called(core) or "_glm" in core.text:
        return
    found = flow.types_at(term.statement, *core.parts)
    for part, own, rank in zip(core.parts, found, laws.ranks(core), strict=True):
        if own.rank > rank:
            reason = (
                f"gives {core.parts[0]} a density for each element of {part}. Is an index missing?"
            )
            raise flow.refusal(term.statement, reason)


def _axes(flow: Flow, rows: list[Term]) -> dict[str, list[int]]:
    """A row is as small as every term about its response allows."""
    axes: dict[str, list[int]] = {}
    for term in rows:
        assert term.cell
        name, places = term.cell
        axes[name] = [axis for axis in axes.get(name, range(len(places))) if places[axis]]
        if places and not axes[name]:
            raise flow.refusal(
                term.statement,
                f"adds one term that holds all of {name}, or many of its values, so no row can be "
                f"taken out of it. {_OWN}",
            )
    for term in rows:
        assert term.cell
        keys = (term.cell.places[axis] for axis in axes[term.cell.variable])
        if flow.element.text not in statements.names(*keys):
            term.core = syntax.call("sum", term.core) if term.split == "elements" else term.core
            term.split = None
    return {name: axes[name] for name in flow.types if name in axes}


def plan(flow: Flow, observed: Sequence[str]) -> Plan:
    """Without `observed`, all data that have a density are rows. Raises InputError."""
    terms = _all_terms(flow)
    anchors = _anchors(flow, terms, observed)
    if not (observed and anchors):
        _require_open_terms(flow)
    priors = {
        id(t.statement) for t in terms if t.of("parameter", tail=False) or t.of("data", tail=False)
    }
    priors -= {id(term.statement) for term in anchors}
    loose = [
        t
        for t in terms
        if not (t.cell or id(t.statement) in priors or t.of("parameter", tail=False))
    ]
    merged = [term for term in loose if _truncates(term, anchors)]
    for term in (term for term in loose if term not in merged):
        _place(flow, term, anchors)
    rows = [
        t for t in terms if t.cell and (not observed or _is_named(flow, t.cell.variable, observed))
    ]
    if exact := [t for t in rows if t.cell and t.cell.variable in observed]:
        rows = exact if {t.cell.variable for t in exact if t.cell} == set(observed) else rows
    missed = [
        n
        for n in observed
        if not any(t.cell and _is_named(flow, t.cell.variable, [n]) for t in rows)
    ]
    if missed or not rows:
        raise _no_rows(flow, terms, missed)
    for term in (term for term in rows if term.of("data", tail=False)):
        _require_indices(flow, term)
    merged = [t for t in merged if any(row.cut is t.core for row in rows)]
    found = Plan(flow, rows, [t for t in terms if t not in rows + merged], _axes(flow, rows), [])
    _judge_rest(found, [term for term in loose if not term.cell and term not in merged], observed)
    return found
