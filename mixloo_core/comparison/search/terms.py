"""The terms that a search adds one at a time, and the formula that they make."""

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from itertools import combinations
from typing import NamedTuple

from mixloo_core.errors import InputError, citing
from mixloo_core.formula import parser
from mixloo_core.formula.expressions import node_of, sources
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.terms import DEFAULT_KNOTS, read
from mixloo_core.formula.tree import DOT, ONE, Call, Node, Part, Sum, parts_of, renamed, walk


class Term(NamedTuple):
    """A product of variables; what a curve adds to its line; or an effect that varies by group."""

    variables: tuple[str, ...] = ()
    """In alphabetical order. With none, it is an intercept."""
    bend: bool = False
    group: tuple[str, ...] = ()

    @property
    def has_own_sd(self) -> bool:
        """Whether the data decide how far its weights are shrunk."""
        return self.bend or bool(self.group)


INTERCEPT = Term()


def product(*variables: str) -> Term:
    """One variable's own term, or an interaction."""
    return Term(tuple(sorted(variables)))


@cache
def lower(term: Term) -> tuple[Term, ...]:
    """The terms that a model must have before this one."""
    names = term.variables
    sizes = range(1, len(names) + term.has_own_sd)
    found = tuple(Term(some) for size in sizes for some in combinations(names, size))
    return (*found, Term(group=term.group)) if term.group and names else found


def with_lower(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Each after its lower terms."""
    return tuple(dict.fromkeys(each for term in terms for each in (*lower(term), term)))


def sources_of(term: Term, scope: Scope) -> set[str]:
    """The columns that it uses."""
    return {name for text in (*term.variables, *term.group) for name in sources(text, scope)}


def read_terms(text: str, scope: Scope, option: str) -> list[Term]:
    """Those that a piece of a formula names, such as 'a * b + s(c)'. A column's name wins."""
    if name := scope.spelled(text):
        return [product(name)]
    node = renamed(parser.parse(text), lambda name: scope.spelled(name) or name)
    calls = {inner.function for inner in walk(node) if isinstance(inner, Call)}
    formula = read(ONE, node, lambda _: [])
    usual = all(by is None and k == DEFAULT_KNOTS for (_, by), k in formula.smooths.items())
    usual &= all(group.slopes.intercept and group.correlated for group in formula.groups)
    if not (usual and formula.fixed.intercept) or calls & {"offset", "ar"} or DOT in walk(node):
        message = (
            f"The search has no term like '{text}'. It takes columns, their transforms and "
            "interactions, s(x), (1 | g) and (1 + x | g)."
        )
        raise InputError(citing(message, option))
    bends = [Term((name,), bend=True) for name, _ in formula.smooths]
    lines = [product(*names) for names in formula.fixed.terms]
    effects = [
        Term(tuple(sorted(names)), group=group.factors)
        for group in formula.groups
        for names in group.slopes.terms or [()]
    ]
    found = [*(line for line in lines if line._replace(bend=True) not in bends), *bends, *effects]
    return [term for term in found if sources_of(term, scope) or term.group]  # which checks names


def _crossed(names: Sequence[str], scope: Scope) -> Node:
    return reduce(lambda a, b: Call(":", (a, b)), (node_of(name, scope) for name in names))


def _effects(group: Sequence[str], slopes: Iterable[Term], scope: Scope) -> Node:
    varying = [("+", _crossed(slope.variables, scope)) for slope in slopes if slope.variables]
    bar = Call("|", (Sum((("+", ONE), *varying)), _crossed(group, scope)))
    return Call("(", (bar,))


def node(term: Term, scope: Scope) -> Node:
    """The term by itself, as a formula writes it."""
    if term.group:
        return _effects(term.group, [term], scope)
    line = _crossed(term.variables, scope)
    return Call("s", (line,)) if term.bend else line


def right_side(terms: Sequence[Term], scope: Scope) -> list[Part]:
    """A smooth holds its line, and one group term holds all the slopes of its groups."""
    curved = {term.variables for term in terms if term.bend}
    fixed = [
        term for term in terms if not term.group and (term.bend or term.variables not in curved)
    ]
    nodes = [node(term, scope) for term in sorted(fixed, key=lambda term: len(term.variables))]
    for group in dict.fromkeys(term.group for term in terms if term.group):
        nodes.append(_effects(group, (term for term in terms if term.group == group), scope))
    return [part for each in nodes for part in parts_of(each)]
