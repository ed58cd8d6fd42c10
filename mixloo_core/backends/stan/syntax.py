"""A Stan program as a tree, and a tree as Stan code. The grammar is in stan.lark."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from mixloo_core.errors import InputError
from mixloo_core.locations import workspace

CONDITIONAL = re.compile(r"(\w+)_(lu?p[dm]f|lcdf|lccdf|cdf)")
"""The functions that are written with a bar: a distribution's name, and what is taken of it."""
_SQUARE = ("cov_matrix", "corr_matrix", "cholesky_factor_cov", "cholesky_factor_corr")
_ENCLOSED = {"brackets": "()", "array": "{}", "row": "[]", "sizes": "[]", "members": "()"}


@dataclass(frozen=True)
class Node:
    """One rule of the grammar. Nodes are equal if their code is, wherever they stand.

    `text` is the rule's name, literal or operator. An absent part is NONE, which is false.
    """

    kind: str
    text: str = ""
    parts: tuple["Node", ...] = ()
    start: int = field(default=0, compare=False)
    end: int = field(default=0, compare=False)
    line: int = field(default=0, compare=False)

    def __bool__(self) -> bool:
        return self.kind != "none"

    def __str__(self) -> str:
        return _expression(self)

    def walk(self) -> Iterator["Node"]:
        """Itself and all within it."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += reversed(node.parts)

    def having(self, *parts: "Node") -> "Node":
        """The same with other parts."""
        return replace(self, parts=parts)

    def rewritten(self, change: Callable[["Node"], "Node | None"]) -> "Node":
        """With each outermost node for which `change` gives another replaced by that."""
        new = change(self)
        return self.having(*(p.rewritten(change) for p in self.parts)) if new is None else new


NONE, ONE = Node("none"), Node("literal", "1")


def name(text: str) -> Node:
    """A variable."""
    return Node("name", text)


def call(function: str, *arguments: Node) -> Node:
    """A function's value."""
    return Node("call", function, arguments)


def operand(node: Node) -> Node:
    """In brackets, if it would need them beside an operator."""
    return Node("brackets", "", (node,)) if node.kind in ("infix", "prefix", "choice") else node


def infix(left: Node, sign: str, right: Node) -> Node:
    """left + right, or with another operator."""
    return Node("infix", sign, (operand(left), operand(right)))


def bare(node: Node) -> Node:
    """Without brackets around it."""
    return bare(node.parts[0]) if node.kind == "brackets" and len(node.parts) == 1 else node


def indexed(base: Node, *places: Node) -> Node:
    """base[places]."""
    return Node("index", "", (operand(base), *places))


def replaced(node: Node, new: dict[Node, Node]) -> Node:
    """With other expressions in place of some."""
    return node.rewritten(lambda part: operand(new[part]) if part in new else None)


@cache
def _parser() -> Any:
    """Its tables take longer to build than a small model to fit, so they are kept on disk."""
    from lark import Lark

    grammar = Path(__file__).with_name("stan.lark").read_text(encoding="utf-8")
    options: dict[str, Any] = {"parser": "lalr", "start": "program", "propagate_positions": True}
    with suppress(OSError):
        (folder := workspace() / "cache").mkdir(parents=True, exist_ok=True)
        return Lark(grammar, cache=str(folder / "stan-grammar"), **options)
    return Lark(grammar, **options)


def _node(tree: Any) -> Node:
    if tree is None:
        return NONE
    words = [str(child) for child in tree.children if isinstance(child, str)]
    parts = tuple(_node(child) for child in tree.children if not isinstance(child, str))
    kind, text = str(tree.data), " ".join(words) if tree.data == "section" else "".join(words[:1])
    if kind == "item" and len(parts) == 1:
        parts = (*parts, NONE)
    if kind == "type" and not words:
        text, parts = "tuple", (parts[0], NONE, parts[1])
    place = [getattr(tree.meta, key, 0) for key in ("start_pos", "end_pos", "line")]
    return Node(kind, text, parts, *place)


@lru_cache(maxsize=16)
def parse(program: str) -> dict[str, Node]:
    """The program's blocks, by name. Raises InputError if it is no Stan."""
    from lark import UnexpectedInput

    try:
        return {block.text: block for block in _node(_parser().parse(program)).parts}
    except UnexpectedInput as error:
        raise InputError(f"MixLOO cannot read line {error.line} of the program.") from None
    except RecursionError:
        raise InputError("An expression in the program is too long for MixLOO to read.") from None


def block(program: str, title: str) -> Node:
    """NONE, which holds no statements, if the program has no such block."""
    return parse(program).get(title, NONE)


def axes(declared: Node) -> tuple[Node, ...]:
    """The sizes that a type declares, the array's first."""
    array, _, own = declared.parts
    if declared.text == "tuple":
        return array.parts
    return array.parts + own.parts * (2 if declared.text in _SQUARE and len(own.parts) == 1 else 1)


def _listed(nodes: tuple[Node, ...]) -> str:
    return ", ".join(map(str, nodes))


def _local_type(node: Node) -> str:
    """Without its constraints, which a local variable may not have."""
    array, base = node.parts[0], node.text
    own = axes(node)[len(array.parts) :]
    if own and not base.startswith(("complex", "row_vector")):
        base = "vector" if len(own) == 1 else "matrix"
    base += str(node.parts[2]) if base == "tuple" else f"[{_listed(own)}]" if own else ""
    return f"array{array} {base}" if array else base


def _expression(node: Node) -> str:
    text, parts = node.text, node.parts
    match node.kind:
        case "call" if CONDITIONAL.fullmatch(text) and len(parts) > 1:
            return f"{text}({parts[0]} | {_listed(parts[1:])})"
        case "call":
            return f"{text}({_listed(parts)})"
        case "index":
            return f"{parts[0]}[{', '.join(str(place) or ':' for place in parts[1:])}]"
        case "infix" | "assign":
            return f"{parts[0]} {text} {parts[1]}"
        case "prefix" | "truncation":
            return f"{text}{parts[0]}"
        case "suffix":
            return f"{parts[0]}{text}"
        case "choice":
            return "{} ? {} : {}".format(*parts)
        case "range":
            return "{}:{}".format(*parts)
        case "type":
            return _local_type(node)
        case "item":
            return f"{text} = {parts[1]}" if parts[1] else text
        case "declare":
            return f"{parts[0]} {_listed(parts[1:])}"
        case "tilde":
            return "{} ~ {} {}".format(*parts).rstrip()
        case "bound":
            return f"{text}={parts[0]}"
        case "do":
            return str(parts[0])
        case kind if kind in _ENCLOSED:
            return _listed(parts).join(_ENCLOSED[kind])
    return text


def lines(node: Node) -> list[str]:
    """A statement as indented code, with its variables as local ones.

    A 'section' stands for its statements without braces, and 'code' for its own text.
    """

    def braced(head: str, body: Node) -> list[str]:
        inner = (
            line
            for each in (body.parts if body.kind == "block" else [body])
            for line in lines(each)
        )
        return [f"{head} {{".lstrip(), *(f"  {line}" for line in inner), "}"]

    parts = node.parts
    match node.kind:
        case "none" | "empty":
            return []
        case "code":
            return node.text.split("\n")
        case "section":
            return [line for each in parts for line in lines(each)]
        case "block":
            return braced("", node)
        case "profile":
            return braced("", Node("block", "", parts[1:]))
        case "for":
            return braced(f"for ({node.text} in {parts[0]})", parts[1])
        case "while":
            return braced(f"while ({parts[0]})", parts[1])
        case "if":
            first = braced(f"if ({parts[0]})", parts[1])
            return [*first[:-1], *braced("} else", parts[2])] if lines(parts[2]) else first
    return [f"{node};"]
