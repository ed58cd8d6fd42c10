"""A formula as a tree. `str` gives a node's text, which parses back to the same node."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

NAME = r"(?:[A-Za-z_]|[^\x00-\x7f\s]|\.(?!\d))(?:[\w.]|[^\x00-\x7f\s])*"
_PLAIN = re.compile(NAME)


@dataclass(frozen=True)
class Name:
    """A column, a constant such as TRUE, or the dot."""

    text: str

    def __str__(self) -> str:
        return backticked(self.text)


@dataclass(frozen=True)
class Constant:
    """A number, or text in quotes."""

    value: float | str

    def __str__(self) -> str:
        if isinstance(self.value, str):
            return repr(self.value)
        return repr(float(self.value)).removesuffix(".0")


@dataclass(frozen=True)
class Call:
    """A function, an operator such as '*', or the brackets '('."""

    function: str
    arguments: tuple["Node", ...]
    named: tuple[tuple[str, "Node"], ...] = ()

    def __str__(self) -> str:
        texts = [*map(str, self.arguments), *(f"{name}={node}" for name, node in self.named)]
        if self.function == "(" or _PLAIN.fullmatch(self.function):
            return f"{self.function.rstrip('(')}({', '.join(texts)})"
        if len(texts) == 1:
            return self.function + texts[0]
        return (":" if self.function == ":" else f" {self.function} ").join(texts)


@dataclass(frozen=True)
class Sum:
    """Parts, each with its sign. It is flat, so thousands of terms make no deep tree."""

    parts: tuple["Part", ...]

    def __str__(self) -> str:
        (sign, first), *rest = self.parts
        return "".join([f"{sign.strip('+')}{first}", *(f" {sign} {node}" for sign, node in rest)])


Node = Name | Constant | Call | Sum
Part = tuple[str, Node]
DOT, ZERO, ONE = Name("."), Constant(0.0), Constant(1.0)


def backticked(name: str) -> str:
    """A column's name as a formula needs it."""
    escaped = name.replace("\\", "\\\\").replace("`", "\\`")
    return name if _PLAIN.fullmatch(name) else f"`{escaped}`"


def parts_of(node: Node) -> list[Part]:
    """Anything but a sum is its own only part."""
    return list(node.parts) if isinstance(node, Sum) else [("+", node)]


def bare(node: Node) -> Node:
    """Without the brackets around it."""
    return bare(node.arguments[0]) if isinstance(node, Call) and node.function == "(" else node


def children(node: Node) -> list[Node]:
    """The nodes just below it."""
    if isinstance(node, Call):
        return [*node.arguments, *(value for _, value in node.named)]
    return [part for _, part in node.parts] if isinstance(node, Sum) else []


def walk(node: Node) -> Iterator[Node]:
    """The node, and all below it."""
    yield node
    for child in children(node):
        yield from walk(child)


def renamed(node: Node, rename: Callable[[str], str]) -> Node:
    """With each name changed."""
    match node:
        case Name(text):
            return Name(rename(text))
        case Sum(parts):
            return Sum(tuple((sign, renamed(part, rename)) for sign, part in parts))
        case Call(_, arguments, named):
            return replace(
                node,
                arguments=tuple(renamed(argument, rename) for argument in arguments),
                named=tuple((name, renamed(value, rename)) for name, value in named),
            )
    return node


def text_of(node: Node) -> str:
    """What a variable is called: a column by its plain name, and an expression by its text."""
    return node.text if isinstance(node, Name) else str(node)
