"""The statements of a Stan block, and which of them a variable's value depends on."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from mixloo_core.backends.stan.source import blank, blocks, body, code_alone, one_line

_VECTORS = "simplex|unit_vector|sum_to_zero_vector|positive_ordered|ordered"
_SQUARE = "cov_matrix|corr_matrix|cholesky_factor_cov|cholesky_factor_corr"
_MATRICES = "sum_to_zero_matrix|(?:row|column)_stochastic_matrix"
_TYPES = (
    rf"(?:int|real|complex|tuple|(?:complex_)?(?:vector|row_vector|matrix)|{_VECTORS}|{_SQUARE}|"
    rf"{_MATRICES})\b"
)
_BOUNDS = re.compile(rf"(\b{_TYPES})\s*<((?:\([^;]*?\)|[^>;])*)>")
_DISCRETE = (
    "bernoulli|(beta_)?(neg_)?binomial|poisson|categorical|ordered_|(dirichlet_)?multinomial|"
    "hypergeometric|discrete_range|yule"
)
_NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*")
_HEADED = re.compile(r"(for|while|if|profile)\s*\(")


@dataclass
class Statement:
    """A stretch of a block. A loop, a branch or a pair of braces has others inside it."""

    start: int
    end: int
    own: str
    """Its code, without that of the statements inside."""
    inside: list["Statement"] = field(default_factory=list)

    def walk(self) -> Iterator["Statement"]:
        """Itself and all within it."""
        yield self
        for inner in self.inside:
            yield from inner.walk()

    @property
    def declared(self) -> list[str]:
        """The variables that it declares."""
        if not re.match(rf"array\b|{_TYPES}", self.own):
            return []
        code = _BOUNDS.sub(r"\1", self.own)
        while (shorter := re.sub(r"\[[^][]*\]|\([^()]*\)|\{[^{}]*\}", " ", code)) != code:
            code = shorter
        return [name for part in code.split(",") for name in names(part.split("=")[0])[-1:]]

    @property
    def written(self) -> list[str]:
        """The variables that it declares or assigns to."""
        if self.declared or _HEADED.match(self.own):
            return self.declared
        left = re.split(r"(?<![=!<>])=(?!=)", self.own)[0]
        if left == self.own:
            return []
        return names(left) if left.startswith("(") else names(left)[:1]


def names(code: str) -> list[str]:
    """The words in some code."""
    return _NAME.findall(code)


def closing(code: str, place: int, marks: str) -> int:
    """Just after the first of these marks that stands outside all brackets opened from here."""
    depth = 0
    for end in range(place, len(code)):
        depth += (code[end] in "([{") - (code[end] in ")]}")
        if depth <= 0 and code[end] in marks:
            return end + 1
    return len(code)


def parse(block: str) -> list[Statement]:
    """For a block's body that Stan has accepted."""
    return _sequence(code := code_alone(block), 0, len(code))


def _sequence(code: str, place: int, end: int) -> list[Statement]:
    found = []
    while code[place:end].strip():
        found.append(_statement(code, place))
        place = found[-1].end
    return found


def _statement(code: str, place: int) -> Statement:
    start = len(code) - len(code[place:].lstrip())
    if code[start] == "{":
        end = closing(code, start, "}")
        return Statement(start, end, "", _sequence(code, start + 1, end - 1))
    if not (head := _HEADED.match(code, start)):
        return Statement(start, end := closing(code, start, ";"), code[start:end])
    inside = [_statement(code, opened := closing(code, start, ")"))]
    if head[1] == "if" and (other := re.match(r"\s*else\b", code[inside[0].end :])):
        inside.append(_statement(code, inside[0].end + other.end()))
    return Statement(start, inside[-1].end, code[start:opened], inside)


def declared(block: str) -> list[str]:
    """The block's own variables, without those that are local to a loop or to braces."""
    return [name for statement in parse(block) for name in statement.declared]


def _is_needed(statement: Statement, wanted: set[str], in_needed_loop: bool) -> bool:
    def counts(inner: Statement) -> bool:
        jumps = in_needed_loop and re.match(r"(break|continue)\b", inner.own)
        return bool(jumps or wanted.intersection(inner.written))

    return any(map(counts, statement.walk()))


def _sorted_out(
    statements: list[Statement], wanted: set[str], in_loop: bool = False
) -> Iterator[tuple[Statement, bool]]:
    """Each needed statement, and each outermost one that is not."""
    for statement in statements:
        loops = statement.own.startswith(("for", "while"))
        yield statement, (needed := _is_needed(statement, wanted, in_loop and not loops))
        if needed:
            yield from _sorted_out(statement.inside, wanted, in_loop or loops)


def sources(block: str, variables: set[str]) -> set[str]:
    """These variables, and every name that the block uses to compute them."""
    statements, wanted, known = parse(block), set(variables), set[str]()
    while wanted != known:
        known = set(wanted)
        needed = (statement for statement, kept in _sorted_out(statements, known) if kept)
        wanted.update(name for statement in needed for name in names(statement.own))
    return wanted


def needed_for(block: str, variable: str) -> str:
    """The block with an empty statement in place of each that the variable does not need."""
    for statement, kept in _sorted_out(parse(block), sources(block, {variable})):
        if not kept:
            gap = blank(block[statement.start : statement.end - 1])
            block = f"{block[: statement.start]}{gap};{block[statement.end :]}"
    return block


def bounds(code: str) -> list[str]:
    """The lower and upper limits that a declaration sets, as they are written."""
    parts = (re.split(r",\s*(?=\w+\s*=[^=])", found[2]) for found in _BOUNDS.finditer(code))
    return [one_line(p) for some in parts for p in some if re.match(r"\s*(lower|upper)", p)]


def as_local(block: str) -> str:
    """On one line, and without constraints, which local variables may not have."""

    def square(found: re.Match[str]) -> str:
        return f"matrix[{found[1]}]" if "," in found[1] else f"matrix[{found[1]}, {found[1]}]"

    code = _BOUNDS.sub(r"\1", one_line(block))
    code = re.sub(rf"\b(?:{_SQUARE})\s*\[((?:[^][]|\[[^][]*\])*)\]", square, code)
    return re.sub(rf"\b(?:{_MATRICES})\b", "matrix", re.sub(rf"\b(?:{_VECTORS})\b", "vector", code))


def with_constants(program: str) -> str | None:
    """With the terms that ~ statements drop from the density; None if some must stay dropped."""
    code, block = code_alone(program), blocks(program).get("model")
    start = block.opening + 1 if block else 0
    found = [inner for outer in parse(body(program, "model")) for inner in outer.walk()]
    for statement in (statement for statement in reversed(found) if "~" in statement.own):
        left, right = statement.own.split("~", 1)
        law, _, rest = right.partition("(")
        if closing(right, len(law), ")") < len(right.rstrip("; \n\t\r")):  # it is truncated
            return None
        mass = re.match(_DISCRETE, law.strip()) or f"{law.strip()}_lpmf" in code
        bar = "" if rest.lstrip().startswith(")") else "|"
        new = f"target += {law.strip()}_lp{'m' if mass else 'd'}f({left}{bar}{rest}"
        program = program[: start + statement.start] + new + program[start + statement.end :]
    return re.sub(r"_lup([dm]f)\b", r"_lp\1", program)
