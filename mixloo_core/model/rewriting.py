"""A model's formula with a term added or taken away, as the dashboard and the remedies offer it.

Every change is made to the formula's tree. A formula that cannot be read counts as having no terms.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from mixloo_core.errors import InputError
from mixloo_core.formula import parser
from mixloo_core.formula.design import Design
from mixloo_core.formula.expressions import evaluate
from mixloo_core.formula.outcome import EVENT
from mixloo_core.formula.terms import GroupTerm, group_terms
from mixloo_core.formula.tree import (
    DOT,
    ONE,
    ZERO,
    Call,
    Constant,
    Name,
    Node,
    Part,
    Sum,
    parts_of,
    text_of,
    walk,
)
from mixloo_core.model.spec import ModelSpec

_SHOWN_TERMS = 10
_NO_INTERCEPT: tuple[Part, ...] = (("+", ZERO), ("-", ONE))


def node(variable: str, design: Design) -> Node:
    """A column, or an expression."""
    return (
        Name(variable)
        if design.table is None or design.table.match(variable)
        else parser.parse(variable)
    )


def typed_sides(spec: ModelSpec) -> tuple[Node, list[Part]] | None:
    """The response and the signed terms of the spec's formula, if it has one that can be read."""
    with suppress(InputError):
        left, right = parser.sides(spec.formula or "")
        return left, parts_of(right)
    return None


def _parts(spec: ModelSpec) -> list[Part]:
    return found[1] if (found := typed_sides(spec)) else []


def sides(spec: ModelSpec, design: Design) -> tuple[Node, list[Part]]:
    """The same, even if the spec names columns and has no formula."""
    return typed_sides(spec) or (
        node(design.response, design),
        [("+", as_term(node(variable, design))) for variable in design.variables],
    )


def as_term(expression: Node) -> Node:
    """Inside I(), if a formula would read its operator in another way."""
    plain = isinstance(expression, Name) or getattr(expression, "function", "+")[0].isalpha()
    return expression if plain else Call("I", (expression,))


def _written(left: Node | str, parts: Sequence[Part]) -> str:
    return f"{left} ~ {Sum(tuple(parts)) if parts else ONE}"


def _second(spec: ModelSpec) -> tuple[str, Node] | None:
    with suppress(InputError):
        return parser.second(spec.formula or "")
    return None


def _second_text(spec: ModelSpec) -> str:
    return f"; {Name(found[0])} ~ {found[1]}" if (found := _second(spec)) else ""


def second_terms(spec: ModelSpec) -> tuple[str | None, list[str]]:
    """The parameter that has a formula, if any; and its terms, each as a column or as text."""
    name, right = _second(spec) or (None, ONE)
    return name, [
        text_of(part) if sign == "+" else f"-{part}"
        for sign, part in parts_of(right)
        if (sign, part) != ("+", ONE)
    ]


def with_second(spec: ModelSpec, design: Design, name: str, terms: Sequence[str]) -> ModelSpec:
    """With these terms for the parameter, in place of any second formula."""
    left, parts = sides(spec, design)
    columns = design.table.cells if design.table else {}
    curves = {f"s({column})": Call("s", (Name(column),)) for column in columns}
    nodes = (Name(t) if t in columns else curves.get(t) or parser.parse(t) for t in terms)
    own = [part for term in nodes for part in parts_of(term)]
    stub = f"{left} ~ 1; {_written(name, own)}" if own else None
    return with_sides(replace(spec, formula=stub), left, parts)


def _smooths(spec: ModelSpec) -> list[Call]:
    calls = (part for sign, part in _parts(spec) if sign == "+" and isinstance(part, Call))
    return [call for call in calls if call.function == "s" and len(call.arguments) == 1]


def curves(spec: ModelSpec) -> tuple[list[str], str | None]:
    """The variables that have a smooth; and the column that the first `by` among them names."""
    smooths = _smooths(spec)
    bys = (dict(call.named).get("by") for call in smooths)
    names = (n.text for by in bys if by for n in walk(by) if isinstance(n, Name))
    return list(dict.fromkeys(text_of(call.arguments[0]) for call in smooths)), next(names, None)


def with_curves(
    spec: ModelSpec, design: Design, wanted: Sequence[str], by: str | None
) -> ModelSpec:
    """Exactly these variables have a smooth. One that loses its smooth keeps its line."""
    (present, was), (left, parts), smooths = curves(spec), sides(spec, design), _smooths(spec)
    named: tuple[tuple[str, Node], ...] = ()
    if by:
        assert design.table
        labelled = evaluate(by, design.table).has_levels
        named = (("by", Name(by) if labelled else Call("factor", (Name(by),))),)

    def changed(call: Call) -> Node:
        if text_of(call.arguments[0]) not in wanted:
            return call.arguments[0]
        kept = tuple(pair for pair in call.named if pair[0] != "by")
        return call if by == was else replace(call, named=kept + named)

    parts = [(sign, changed(p) if isinstance(p, Call) and p in smooths else p) for sign, p in parts]
    if by and by != was:  # the curves bring its levels with them
        parts = [part for part in parts if not is_variable(part, by)]
    elif was and not (by and wanted):
        parts.append(("+", Name(was)))
    spec = with_sides(spec, left, list(dict.fromkeys(parts)))
    for variable in (variable for variable in wanted if variable not in present):
        spec = with_term(spec, design, Call("s", (node(variable, design),), named), variable)
    return spec


def with_timing(spec: ModelSpec, design: Design, time: str | None, series: str | None) -> ModelSpec:
    """With this ar() term in place of any other; without a time, with none."""
    left, parts = sides(spec, design)
    parts = [part for part in parts if getattr(part[1], "function", "") != "ar"]
    if time:
        old = design.timing
        step = (("step", Constant(old.step)),) if old and old.step and old.time == time else ()
        parts.append(("+", Call("ar", tuple(node(t, design) for t in (time, series) if t), step)))
    return with_sides(spec, left, parts)


def with_sides(spec: ModelSpec, left: Node, parts: Sequence[Part]) -> ModelSpec:
    """The spec whose formula has these. Only a dot has any use for columns to exclude."""
    formula = _written(left, parts) + _second_text(spec)
    spec = replace(spec, formula=formula, response=None, predictors=None)
    return spec if has_dot(spec) else replace(spec, exclude=())


def beside(left: Node) -> tuple[Node, list[Node]]:
    """The response, and the additions to it. Surv(time, event) counts as adding Surv(event)."""
    match left:
        case Call("|", (response, additions)):
            response, inner = beside(response)
            return response, [*inner, *(part for _, part in parts_of(additions))]
        case Call("Surv", arguments, named):
            given = dict(zip(("time", EVENT), arguments, strict=False)) | dict(named)
            if given.keys() == {"time", EVENT}:
                return given["time"], [Call("Surv", (given[EVENT],))]
    return left, []


def with_beside(response: Node, additions: Sequence[Node]) -> Node:
    """The inverse of `beside`."""
    others: list[Part] = []
    for addition in additions:
        match addition:
            case Call("Surv", (event,)):
                response = Call("Surv", (response, event))
            case _:
                others.append(("+", addition))
    return Call("|", (response, Sum(tuple(others)))) if others else response


def has_dot(spec: ModelSpec) -> bool:
    """Whether its formula asks for all other columns."""
    return any(DOT in walk(part) for _, part in _parts(spec))


def in_brief(spec: ModelSpec, design: Design, effects: Sequence[str]) -> str:
    """The formula for reading: with a dot spelled out, the offset, and the middle cut if long."""
    left, parts = sides(spec, design)
    texts = [f"{sign} {part}" for sign, part in parts]
    if has_dot(spec):
        terms = (":".join(str(node(name, design)) for name, _ in c) for c in design.codings if c)
        fixed = [term for term in dict.fromkeys(terms) if f"s({term})" not in effects]
        kept = [p for p in parts if p in _NO_INTERCEPT or getattr(p[1], "function", "") == "offset"]
        texts = [f"+ {term}" for term in dict.fromkeys([*fixed, *effects])]
        texts += [f"{sign} {part}" for sign, part in kept]
    if len(texts) > _SHOWN_TERMS:
        texts = [*texts[:4], f"+ ({len(texts) - 7:,} more terms)", *texts[-3:]]
    texts = texts if spec.intercept else ["0", *texts]
    texts += [f"+ offset({spec.offset})"] if spec.offset else []
    trials = f" | trials({spec.trials})" if spec.trials else ""
    return f"{left}{trials} ~ {' '.join(texts).removeprefix('+ ') or 1}{_second_text(spec)}"


def has_intercept(spec: ModelSpec) -> bool:
    """Whether neither the option nor the formula takes it away."""
    parts = _parts(spec)
    return spec.intercept and (
        ("+", Name("Intercept")) in parts or not set(parts) & set(_NO_INTERCEPT)
    )


def with_intercept(spec: ModelSpec, wanted: bool) -> ModelSpec:
    """Said in the formula, where there is one."""
    if not (found := typed_sides(spec)):
        return replace(spec, intercept=wanted)
    if not spec.intercept and (second := _second(spec)):  # the option took that one away too
        spec = replace(spec, formula=f"{found[0]} ~ 1; {Name(second[0])} ~ 0 + {second[1]}")
    parts = [part for part in found[1] if part[1] not in (ZERO, ONE, Name("Intercept"))]
    return with_sides(
        replace(spec, intercept=True), found[0], parts if wanted else [("+", ZERO), *parts]
    )


def is_variable(part: Part, variable: str) -> bool:
    """Whether the part adds this variable by itself, as it stands or as a category."""
    match part:
        case "+", Call("C" | "factor", (inner,), ()):
            return text_of(inner).casefold() == variable.casefold()
    return part[0] == "+" and text_of(part[1]).casefold() == variable.casefold()


def with_term(spec: ModelSpec, design: Design, term: Node, in_place_of: str = "") -> ModelSpec:
    """With one more term, which may replace a variable's own."""
    left, parts = sides(spec, design)
    kept = [part for part in parts if not is_variable(part, in_place_of)]
    implied = in_place_of and len(kept) == len(parts)  # by a dot, or by a product
    removal = [("-", node(in_place_of, design))] if implied else []
    return with_sides(spec, left, [*kept, *removal, ("+", term)])


def _group_terms(part: Part) -> list[GroupTerm]:
    with suppress(InputError):
        return group_terms(part[1])
    return []


def has_groups(spec: ModelSpec) -> bool:
    """Whether its formula has a group term."""
    further = parts_of(found[1]) if (found := _second(spec)) else []
    return any(map(_group_terms, [*_parts(spec), *further]))


def grouping(spec: ModelSpec) -> dict[str, list[str]]:
    """Each column that has a group term to itself, with the slopes that vary by it."""
    found: dict[str, list[str]] = {}
    for term in (term for part in _parts(spec) for term in _group_terms(part)):
        if len(term.factors) == 1:
            found.setdefault(term.factors[0], []).extend(term.slopes.variables)
    return found


def group_term(design: Design, column: str, slopes: Sequence[str] = ()) -> Node:
    """(1 + slopes | column)."""
    varying = Sum((("+", ONE), *(("+", node(slope, design)) for slope in slopes)))
    return Call("(", (Call("|", (varying, Name(column))),))


def own_terms(spec: ModelSpec, design: Design, column: str) -> list[Part]:
    """The fixed terms that are this column by itself, which its group effects would replace."""
    return [part for part in sides(spec, design)[1] if is_variable(part, column)]


def with_groups(
    spec: ModelSpec, design: Design, column: str, slopes: Sequence[str] = ()
) -> ModelSpec:
    """With an intercept and these slopes for each group of the column, in place of its own term."""
    left, parts = sides(without_groups(spec, column), design)
    if column not in grouping(spec):
        parts = [part for part in parts if not is_variable(part, column)]
    parts = [part for part in parts if part != ("+", ONE)]
    return with_sides(spec, left, [*parts, ("+", group_term(design, column, slopes))])


def without_groups(spec: ModelSpec, column: str, instead: Sequence[Part] = ()) -> ModelSpec:
    """Without the column's group effects, and with these signed terms."""
    if not (found := typed_sides(spec)):
        return spec
    kept = [part for part in found[1] if all(t.factors != (column,) for t in _group_terms(part))]
    return with_sides(spec, found[0], list(dict.fromkeys([*kept, *instead])))
