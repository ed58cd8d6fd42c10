"""What the statements of a Stan block declare, and which of them a variable's value depends on."""

import re
from collections.abc import Iterator

from mixloo_core.backends.stan.source import edited
from mixloo_core.backends.stan.syntax import CONDITIONAL, NONE, Node, block, call, lines, parse

Around = tuple[Node, ...]
"""The loops, branches and braces that a statement stands in, the outermost first."""

LOOPS = ("for", "while")
SIZES = ("size", "rows", "cols", "num_elements", "dims")
_INSIDE = {"section": 0, "block": 0, "for": 1, "while": 1, "if": 1, "profile": 1, "function": 2}
"""For each statement that holds others, how many of its parts come before them."""
_DISCRETE = re.compile(
    "bernoulli|(beta_)?(neg_)?binomial|poisson|categorical|ordered_|(dirichlet_)?multinomial|"
    "hypergeometric|discrete_range|yule"
)


def head(statement: Node) -> tuple[Node, ...]:
    """Its own parts, without the statements inside it."""
    return statement.parts[: _INSIDE.get(statement.kind)]


def inner(statement: Node) -> tuple[Node, ...]:
    """The statements directly inside it."""
    return statement.parts[len(head(statement)) :]


def placed(statement: Node, around: Around = ()) -> Iterator[tuple[Node, Around]]:
    """Itself and every statement within it, each with what it stands in."""
    yield statement, around
    for each in inner(statement):
        yield from placed(each, (*around, statement))


def declared(statement: Node) -> list[str]:
    """The variables that it declares."""
    return [item.text for item in statement.parts[1:]] if statement.kind == "declare" else []


def variables(section: Node) -> dict[str, Node]:
    """The types of a block's own variables, without those that are local to a loop or to braces."""
    return {name: each.parts[0] for each in section.parts for name in declared(each)}


def names(*nodes: Node) -> set[str]:
    """The variables that stand in some code."""
    return {part.text for node in nodes for part in node.walk() if part.kind == "name"}


def subjects(node: Node) -> list[str]:
    """The same in order, without those that stand only in an index or in a size."""
    if node.kind == "call" and node.text in SIZES:
        return []
    parts = node.parts[: 1 if node.kind == "index" else None]
    return [node.text] if node.kind == "name" else [name for p in parts for name in subjects(p)]


def written(statement: Node) -> list[str]:
    """The variables that it declares or assigns to."""
    return subjects(statement.parts[0]) if statement.kind == "assign" else declared(statement)


def is_law(node: Node) -> bool:
    """Whether it takes a density, a mass or a tail of its first argument."""
    return node.kind == "call" and bool(node.parts and CONDITIONAL.fullmatch(node.text))


def draws_random_numbers(code: Node) -> bool:
    """Stan names every function that does so with _rng."""
    return any(node.kind == "call" and node.text.endswith("_rng") for node in code.walk())


def _kept(statement: Node, wanted: set[str], in_kept_loop: bool = False) -> Node:
    if statement.kind not in _INSIDE:
        jumps = in_kept_loop and statement.kind == "do" and str(statement) in ("break", "continue")
        needed = jumps or statement.kind == "code" or wanted.intersection(written(statement))
        return statement if needed else NONE
    if statement.kind in LOOPS:
        in_kept_loop = bool(_kept(statement.parts[1], wanted))
    inside = [_kept(each, wanted, in_kept_loop) for each in inner(statement)]
    return statement.having(*head(statement), *inside) if any(inside) else NONE


def sources(section: Node, wanted: set[str]) -> set[str]:
    """These variables, and every name that the block uses to compute them."""
    known = None
    while wanted != known:
        known = wanted
        kept = (statement for statement, _ in placed(_kept(section, known)))
        wanted = known | names(*(part for statement in kept for part in head(statement)))
    return wanted


def needed_for(section: Node, wanted: set[str]) -> Node:
    """Without the statements that these variables do not need. 'code' stays, with its needs."""
    return _kept(section, sources(section, wanted))


def as_local(section: Node) -> str:
    """On one line, and without constraints, which local variables may not have."""
    return " ".join(line.strip() for line in lines(section))


def as_density(statement: Node, program: str) -> Node:
    """What a ~ statement adds, with its constants, before any truncation."""
    variate, law, _ = statement.parts
    own = {function.text for function in block(program, "functions").parts}
    discrete = f"{law.text}_lpmf" in own or (
        _DISCRETE.match(law.text) and f"{law.text}_lpdf" not in own
    )
    return call(f"{law.text}_{'lpmf' if discrete else 'lpdf'}", variate, *law.parts)


def with_constants(program: str) -> str | None:
    """With the terms that ~ statements drop from the density; None if some must stay dropped."""
    found = [node for node in parse(program).get("model", NONE).walk() if node.kind == "tilde"]
    if any(node.parts[2] for node in found):  # it is truncated
        return None
    changes = [(node.start, node.end, f"target += {as_density(node, program)};") for node in found]
    return re.sub(r"_lup([dm]f)\b", r"_lp\1", edited(program, changes))
