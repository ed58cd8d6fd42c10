"""From text to a tree, by R's grammar. Nothing is ever run as Python."""

import re
from functools import lru_cache

from mixloo_core.errors import InputError
from mixloo_core.formula.tree import NAME, Call, Constant, Name, Node, Sum, children, parts_of

EXAMPLE = "Write it like: y ~ a + b + a:b + log(c)"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?
    |(?:{NAME}::)?(?P<name>{NAME})
    |(?P<quoted>`(?:[^`\\]|\\.)+`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<mark>\*\*|[<>=!]=|\|\||&&|%[a-z/]*%|\S))""",
    re.VERBOSE,
)
_BINDING = {
    mark: strength
    for strength, marks in enumerate(
        [
            ";",
            "~",
            "| ||",
            "& &&",
            "!",
            "< > <= >= == !=",
            "+ -",
            "* /",
            "%in% %% %/%",
            ":",
            "sign",
            "^",
        ],
        1,
    )
    for mark in marks.split()
}
_SPELLINGS = {"**": "^", "as.factor": "factor", "as_factor": "factor", "as.ordered": "ordered"}
_DEEPEST = 100


class _Parser:
    def __init__(self, text: str) -> None:
        found = _TOKEN.finditer(text.replace("−", "-").replace("∼", "~"))
        self.tokens = [(str(t.lastgroup), t[str(t.lastgroup)]) for t in found][::-1]

    def peek(self, ahead: int = 1) -> str | None:
        """The next token, if it is a mark."""
        kind, text = self.tokens[-ahead] if len(self.tokens) >= ahead else ("", "")
        return _SPELLINGS.get(text, text) if kind == "mark" else None

    def take(self, mark: str) -> bool:
        return self.peek() == mark and bool(self.tokens.pop())

    def fail(self, wanted: str) -> ValueError:
        found = f"'{self.tokens[-1][1]}' stands" if self.tokens else "it ends"
        return ValueError(f"{found} where {wanted} should")

    def expression(self, above: int = 0) -> Node:
        """As far as its operators bind more strongly than `above`."""
        node = self.operand()
        while (mark := self.peek() or "") != "!" and _BINDING.get(mark, 0) > above:
            if mark in "+-":
                parts = parts_of(node)
                while (sign := self.peek() or "") in ("+", "-") and self.take(sign):
                    part = self.expression(_BINDING["+"])
                    parts += part.parts if sign == "+" and isinstance(part, Sum) else [(sign, part)]
                node = Sum(tuple(parts))
            else:
                self.tokens.pop()
                node = Call(mark, (node, self.expression(_BINDING[mark] - (mark == "^"))))
        return node

    def operand(self) -> Node:
        if self.take("+"):
            return self.expression(_BINDING["sign"])
        if self.take("-"):
            return Sum((("-", self.expression(_BINDING["sign"])),))
        if self.take("!"):
            return Call("!", (self.expression(_BINDING["!"]),))
        for opening, closing, function in ("()(", "{}I"):
            if self.take(opening):
                inner = self.expression()
                self.close(closing)
                return Call(function, (inner,))
        if not self.tokens or self.peek():
            raise self.fail("a column or a number")
        kind, text = self.tokens.pop()
        if kind == "number":
            return Constant(float(text))
        if kind == "quoted":
            inside = re.sub(r"""\\([\\`"'])""", r"\1", text[1:-1])
            return Name(inside) if text[0] == "`" else Constant(inside)
        return self.call(_SPELLINGS.get(text, text)) if self.take("(") else Name(text)

    def call(self, function: str) -> Call:
        arguments, named = [], []
        while self.peek() != ")":
            if self.peek(2) == "=" and self.tokens[-1][0] == "name":
                name, _ = self.tokens.pop()[1], self.tokens.pop()
                named.append((name, self.expression()))
            else:
                arguments.append(self.expression())
            if not self.take(","):
                break
        self.close(")")
        return Call(function, tuple(arguments), tuple(named))

    def close(self, mark: str) -> None:
        if not self.take(mark):
            raise self.fail(f"'{mark}'")


@lru_cache(maxsize=256)
def parse(text: str) -> Node:
    """A whole formula, or an expression such as log(x + 1)."""
    parser = _Parser(text)
    try:
        level = [node := parser.expression()]
        if parser.tokens:
            raise parser.fail("an operator, such as +,")
        for _ in range(_DEEPEST):
            level = [child for parent in level for child in children(parent)]
        if level:
            raise RecursionError
    except (ValueError, RecursionError) as error:
        cause = error if isinstance(error, ValueError) else "it is nested too deeply"
        shown = text if len(text) < 80 else f"{text[:77]}…"
        raise InputError(
            f"'{shown}' cannot be read: {cause}. {EXAMPLE}. Put unusual names in `backticks`."
        ) from None
    return node


def sides(text: str) -> tuple[Node, Node]:
    """What stands before the first formula's '~', and what after."""
    return _formulas(text)[0]


def second(text: str) -> tuple[str, Node] | None:
    """The parameter and the terms of the formula after a semicolon, if there is one."""
    match _formulas(text)[1:]:
        case []:
            return None
        case [(Name(parameter), right)]:
            return parameter, right
    raise InputError(
        "One more formula may follow a semicolon, and it starts with the name of a parameter. "
        "Write it like: y ~ x; sigma ~ z"
    )


def _formulas(text: str) -> list[tuple[Node, Node]]:
    node, later = parse(text.rstrip("; ") or text), list[Node]()
    while isinstance(node, Call) and node.function == ";":
        node, last = node.arguments
        later.insert(0, last)
    return [_sides(formula) for formula in (node, *later)]


def _sides(formula: Node) -> tuple[Node, Node]:
    match formula:
        case Call("~", (left, right)) if not (isinstance(left, Call) and left.function == "~"):
            return left, right
    raise InputError(f"A formula needs one '~' between the response and the terms. {EXAMPLE}")
