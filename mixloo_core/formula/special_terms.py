"""The parts of a formula that are no fixed columns: group terms, and smooths."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from mixloo_core.errors import InputError

DEFAULT_KNOTS = 10
_KNOTS = range(4, 25)
_EXAMPLE = "Write it like: y ~ x + (1 + x | subject)"


@dataclass(frozen=True)
class GroupTerm:
    """(slopes | factors), where each combination of the factors' labels is one group."""

    slopes: str
    """The right side of a formula."""
    factors: tuple[str, ...]
    correlated: bool


@dataclass(frozen=True)
class SmoothTerm:
    """s(factor, k = knots)."""

    factor: str
    knots: int


def _outermost(text: str) -> Iterator[tuple[int, str]]:
    """The characters that stand outside all brackets and backticks, with their places."""
    depth, quoted = 0, False
    for place, character in enumerate(text):
        quoted ^= character == "`"
        if not quoted:
            depth += (character in "([{") - (character in ")]}")
            if depth == 0 and character not in "`)]}":
                yield place, character


def split(text: str, marks: str, *, keep: bool = False) -> list[str]:
    """At these marks outside brackets and backticks. With `keep`, a mark begins its part."""
    cuts = [place for place, character in _outermost(text) if character in marks]
    starts = [0, *(cut + (not keep) for cut in cuts)]
    return [text[start:end].strip() for start, end in zip(starts, [*cuts, None], strict=True)]


def arguments(text: str, function: str) -> list[str] | None:
    """Those of a text that is one call of this function, whose name is a regular expression."""
    call = re.fullmatch(rf"({function})\s*\((.*)\)", text.strip(), re.DOTALL)
    if not call or "".join(c for _, c in _outermost(text)).strip() != call[1]:
        return None
    return split(call[2], ",")


def outside_backticks(text: str) -> str:
    """Without the quoted names, which may hold any character."""
    return re.sub(r"`[^`]*`", "", text)


def extract(right: str) -> tuple[str, list[GroupTerm], list[SmoothTerm]]:
    """A formula's right side without these terms. A smooth leaves its straight line behind."""
    fixed, groups, smooths = [], list[GroupTerm](), list[SmoothTerm]()
    for part in split(right, "+-", keep=True):
        bare = part.removeprefix("+").strip()
        if "|" in outside_backticks(part):
            groups += _group_terms(bare)
        elif (given := arguments(bare, "s")) is not None:
            smooths.append(_smooth(bare, given))
            fixed.append(f"+ {given[0]}")
        elif re.search(r"(?<![\w.])(s|te|ti|t2)\s*\(", outside_backticks(part)):
            raise InputError(
                f"'{bare}' cannot be fitted. A smooth is of one column, and is added by itself, "
                "as in y ~ s(x) + s(z)."
            )
        else:
            fixed.append(part)
    rest = " ".join(fixed).strip().removeprefix("+") or "1" * bool(groups)
    return rest, list(dict.fromkeys(groups)), list({s.factor: s for s in smooths}.values())


def _group_terms(text: str) -> list[GroupTerm]:
    inside = arguments(text, "")
    sides = split(inside[0], "|") if inside and len(inside) == 1 else []
    if not (len(sides) in (2, 3) and sides[0] and sides[-1] and not any(sides[1:-1])):
        raise InputError(
            f"A group term is added in brackets of its own, unlike '{text}'. {_EXAMPLE}"
        )
    if len(split(sides[-1], "+*-")) > 1:
        raise InputError(f"Give each factor in '{text}' a term of its own: (1 | a) + (1 | b).")
    factors, terms = list[str](), []
    for level in split(sides[-1], "/"):
        factors += [factor.strip("`") for factor in split(level, ":")]
        terms.append(GroupTerm(sides[0], tuple(factors), len(sides) == 2))
    return terms


def _smooth(text: str, given: list[str]) -> SmoothTerm:
    size = re.fullmatch(r"k\s*=\s*(\d+)", given[-1]) if len(given) == 2 else None
    knots = int(size[1]) if size else DEFAULT_KNOTS
    if not given[0] or len(given) > 1 + bool(size) or knots not in _KNOTS:
        raise InputError(
            f"'{text}' cannot be fitted. A smooth takes one column and, if you wish, from "
            f"{_KNOTS[0]} to {_KNOTS[-1]} knots: s(x) or s(x, k = 15)."
        )
    return SmoothTerm(
        given[0].strip("`") if given[0].count("`") == 2 and given[0][0] == "`" else given[0], knots
    )
