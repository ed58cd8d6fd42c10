"""A formula as R users type it, spelled out in the plainer terms that `formula.parse` takes."""

import keyword
import re
from dataclasses import dataclass

from mixloo_core.errors import InputError, citing
from mixloo_core.formula.expressions import evaluate
from mixloo_core.formula.special_terms import arguments, outside_backticks, split
from mixloo_core.io.table import Table

_WORD = re.compile(
    r"""`[^`]*`|"[^"]*"|'[^']*'|(?<![\w.])(?:[^\W\d]|\.)[\w.]*(?![\w.]|\s*\(|\s*=[^=])"""
)
"""A name that is no function and no argument, or anything quoted."""
_ALIASES = {
    r"as[._](factor|character|ordered)|ordered": "factor",
    r"as\.(numeric|double|integer)": "I",
    r"stats::offset": "offset",
    r"(splines::)?[nb]s|rcs": "spline",
}
_MOST_DEGREE = 10


@dataclass(frozen=True)
class SpelledOut:
    """The formula without its offsets and its trials, which are given apart."""

    formula: str
    offset: str | None
    trials: str | None


def backticked(name: str) -> str:
    """A column's name as a formula needs it."""
    plain = all(part.isidentifier() and not keyword.iskeyword(part) for part in name.split("."))
    return name if plain else f"`{name}`"


def spell_out(text: str, table: Table, notes: list[str]) -> SpelledOut:
    """Also notes the terms that R reads otherwise than a newcomer would."""
    text = " ".join(text.split())
    for pattern, name in _ALIASES.items():
        text = re.sub(rf"(?<![\w.`])(?:{pattern})\s*\(", f"{name}(", text)
    if len(sides := split(_WORD.sub(lambda m: _as_column(m[0], table), text), "~")) != 2:
        return SpelledOut(text, None, None)
    response, offsets, trials = _response(sides[0])
    parts: list[str] = []
    for part in filter(None, split(sides[1], "+-", keep=True)):
        term, removed = part.lstrip("+-").strip(), part.startswith("-")
        if not removed and (given := arguments(term, "offset")):
            offsets.append(given[0].strip("`") if _WORD.fullmatch(given[0]) else given[0])
            continue
        if removed:
            _check_removed(term, parts, table, notes)
        notes += [citing(note, "formula") for note in _surprises(term, table)]
        parts.append(re.sub(r"(?<![\w.])poly\(((?:[^()]|\([^()]*\))*)\)", _polynomial, part))
    right = " ".join(parts).removeprefix("+").strip() or "1" * bool(offsets)
    return SpelledOut(f"{response} ~ {right}", " + ".join(offsets) or None, trials)


def with_dot(text: str, columns: list[str]) -> str:
    """With the columns in place of the dot."""
    every = " + ".join(map(backticked, columns)) or "1"
    left, right = split(text, "~")
    if "." in split(right, "+-"):
        parts = split(right, "+-", keep=True)
        right = " ".join(f"+ {every}" if p.lstrip("+ ") == "." else p for p in parts)
    right = _WORD.sub(lambda word: f"({every})" if word[0] == "." else word[0], right)
    return f"{left} ~ {right.removeprefix('+')}"


def has_dot(text: str) -> bool:
    """Whether the formula's right side asks for all other columns."""
    return len(sides := split(text, "~")) == 2 and "." in _WORD.findall(sides[1])


def _as_column(word: str, table: Table) -> str:
    """As the table spells it, so that x and X are one term."""
    try:
        return word if word[0] in "\"'" else backticked(table.find(word.strip("`")))
    except InputError:
        return word


def _response(left: str) -> tuple[str, list[str], str | None]:
    """The response, and the offsets and the trials that are written beside it."""
    if (pair := arguments(left, "cbind")) is not None:
        if len(pair) != 2:
            raise InputError(f"'{left}' must be cbind(successes, failures).")
        *total, last = split(pair[1], "-")
        whole = len(total) == 1 and last == pair[0]
        return pair[0], [], total[0].strip("`") if whole else f"{pair[0]} + ({pair[1]})"
    response, *additions = split(left, "|")
    offsets, trials = [], None
    for addition in (part for some in additions for part in split(some, "+")):
        if given := arguments(addition, "trials"):
            trials = given[0].strip("`")
        elif given := arguments(addition, "rate"):
            offsets.append(f"log({given[0]})")
        else:
            raise InputError(
                f"'{addition}' cannot be fitted. Beside the response, trials() and rate() can."
            )
    return response, offsets, trials


def _check_removed(term: str, before: list[str], table: Table, notes: list[str]) -> None:
    """R passes over a misspelt name here, and so keeps the very column that was to go."""
    names = [word for word in _WORD.findall(term) if word[0] not in "\"'."]
    for name in names:
        evaluate(name.strip("`"), table)
    known = _WORD.findall(" ".join(before))
    if names == [term] and term not in known and "." not in known:
        note = (
            f"'- {term}' removes a term that the model does not have. For a difference, write it "
            f"inside I(), as in I(a - {term})."
        )
        notes.append(citing(note, "formula"))


def _surprises(term: str, table: Table) -> list[str]:
    if re.search(r"(?<![\w.])spline\(", outside_backticks(term)):
        raise InputError("For a spline, write s(x). Its smoothness is then estimated.")
    plain = term.replace("**", "^")
    for mark in "^*:/":
        if len(pair := split(plain, mark)) != 2 or not _is_number(pair[0], table):
            continue
        x, other = pair
        if (mark == "^" and other.isdecimal()) or (mark in "*:" and x == other):
            power = other if mark == "^" else 2
            return [
                f"In a formula, {term} means {x} crossed with itself, so plain {x} was fitted. "
                f"For the power, write I({x}^{power})."
            ]
        if mark == "/" and _is_number(other, table):
            return [
                f"In a formula, {term} means {x} + {x}:{other}, and that was fitted. For the "
                f"ratio, write I({term})."
            ]
    return []


def _is_number(text: str, table: Table) -> bool:
    if text.startswith("(") and len(split(text[1:-1], "+")) > 1:
        return False
    try:
        return evaluate(text, table).values.dtype.kind == "f"
    except InputError:
        return False


def _polynomial(call: re.Match[str]) -> str:
    """Each degree becomes a term of its own."""
    x, *rest = (re.sub(r"\s*=\s*", "=", given) for given in split(call[1], ","))
    raw = [given for given in rest if given.startswith("raw=")]
    degree = "".join(given.removeprefix("degree=") for given in rest if given not in raw) or "1"
    if not (degree.isdecimal() and 1 <= int(degree) <= _MOST_DEGREE):
        raise InputError(f"'{call[0]}' needs one column, and a degree from 1 to {_MOST_DEGREE}.")
    form = "I(({})^{})" if raw and raw[0].startswith("raw=T") else "poly({}, {})"
    return f"({' + '.join(form.format(x, k) for k in range(1, int(degree) + 1))})"
