"""Sorts the terms into the rows' and the rest, and refuses a program where that is unsafe."""

from collections.abc import Sequence
from dataclasses import dataclass

from mixloo_core.backends.stan import statements, syntax
from mixloo_core.backends.stan.derive import laws
from mixloo_core.backends.stan.derive.flow import Flow, values
from mixloo_core.backends.stan.derive.placing import (
    find_anchors,
    is_named,
    place_term,
    shared_blocks,
    truncates,
)
from mixloo_core.backends.stan.derive.terms import Term, all_terms
from mixloo_core.backends.stan.statements import is_law
from mixloo_core.errors import InputError, citing, listing

_OWN = "Define log_lik yourself, with log p(y_i | the other rows, θ) for each row."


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
        e.kind in statements.LOOPS for row in rows for e in shared_blocks(row.around, term.around)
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
    terms = all_terms(flow)
    anchors = find_anchors(flow, terms, observed)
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
    merged = [term for term in loose if truncates(term, anchors)]
    for term in (term for term in loose if term not in merged):
        place_term(flow, term, anchors)
    rows = [
        t for t in terms if t.cell and (not observed or is_named(flow, t.cell.variable, observed))
    ]
    if exact := [t for t in rows if t.cell and t.cell.variable in observed]:
        rows = exact if {t.cell.variable for t in exact if t.cell} == set(observed) else rows
    missed = [
        n
        for n in observed
        if not any(t.cell and is_named(flow, t.cell.variable, [n]) for t in rows)
    ]
    if missed or not rows:
        raise _no_rows(flow, terms, missed)
    for term in (term for term in rows if term.of("data", tail=False)):
        _require_indices(flow, term)
    merged = [t for t in merged if any(row.cut is t.core for row in rows)]
    found = Plan(flow, rows, [t for t in terms if t not in rows + merged], _axes(flow, rows), [])
    _judge_rest(found, [term for term in loose if not term.cell and term not in merged], observed)
    return found
