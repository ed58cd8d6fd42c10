"""What a formula's tree asks for: the response, and its terms as R expands them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import comb

from mixloo_core.errors import InputError
from mixloo_core.formula.outcome import EVENT, PARTS
from mixloo_core.formula.tree import (
    DOT,
    ONE,
    ZERO,
    Call,
    Constant,
    Name,
    Node,
    Sum,
    backticked,
    bare,
    parts_of,
    text_of,
    walk,
)

INTERCEPT = "Intercept"
MOST_INTERACTIONS = 20_000
DEFAULT_KNOTS = 10
MOST_CURVES = 12
_KNOTS = range(4, 25)
_SMOOTHS = ("s", "te", "ti", "t2")
_SERIAL = ("ar", "ar1", "ma", "arma")

Term = tuple[str, ...]
"""The variables that are multiplied together. A variable is a column or an expression, and may
give several columns, as a category and poly(x, 2) do."""


@dataclass(frozen=True)
class Terms:
    """A sum of terms, those with fewer variables first."""

    terms: tuple[Term, ...]
    intercept: bool = True
    order: tuple[str, ...] = ()
    """The variables as they first appear in the formula."""

    @property
    def variables(self) -> list[str]:
        """Each once."""
        return list(dict.fromkeys(variable for term in self.terms for variable in term))


@dataclass(frozen=True)
class GroupTerm:
    """(slopes | factors), where each combination of the factors' labels is one group."""

    slopes: Terms
    factors: tuple[str, ...]
    correlated: bool


@dataclass(frozen=True)
class Timing:
    """ar(time, factors), where each combination of the factors' labels is one series."""

    time: str
    factors: tuple[str, ...] = ()
    step: float | None = None
    """How much time one step is. None takes each of a series' times as one step after the last."""

    def __str__(self) -> str:
        time, *factors = (t if "(" in t else backticked(t) for t in (self.time, *self.factors))
        parts = time, ":".join(factors), self.step and f"step = {Constant(self.step)}"
        return f"ar({', '.join(part for part in parts if part)})"


@dataclass(frozen=True)
class Formula:
    """Every text is a variable's."""

    response: str
    fixed: Terms
    groups: tuple[GroupTerm, ...] = ()
    smooths: dict[tuple[str, str | None], int] = field(default_factory=dict)
    """The number of knots, by variable and any `by`. Its straight lines are fixed terms."""
    extras: dict[str, str] = field(default_factory=dict)
    """The offset, and the parts of the response."""
    second: "Formula | None" = None
    """Its `response` is the name of a parameter of the family."""
    timing: Timing | None = None

    @property
    def variables(self) -> list[str]:
        """All that its fixed columns and its slopes are made of."""
        slopes = (variable for group in self.groups for variable in group.slopes.variables)
        further = self.second.variables if self.second else ()
        return list(dict.fromkeys([*self.fixed.variables, *slopes, *further]))


def read(left: Node, right: Node, dot: Callable[[list[str]], list[str]]) -> Formula:
    """`dot` gives the columns that a dot stands for, from the variables that have other parts."""
    response, parts, offsets = _response(left)
    fixed, groups, smooths, timings = [], list[GroupTerm](), {}, set[Timing]()
    for sign, node in parts_of(right):
        match node:
            case Call("offset", (inner,), ()) if sign == "+":
                offsets.append(inner)
            case Call("ar") if sign == "+":
                timings.add(timing_of(node))
            case Call("s") if sign == "+":
                line, by = _smoothed(node), dict(node.named).get("by")
                smooths[text_of(line), text_of(by) if by else None] = _knots(node)
                fixed.append((sign, Call("*", (line, by)) if by else line))
            case _ if sign == "+" and (found := group_terms(node)):
                groups += found
            case _:
                fixed.append((sign, node))
    if offsets:
        parts["offset"] = offsets[0] if len(offsets) == 1 else Sum(tuple(("+", o) for o in offsets))
    extras = {name: text_of(node) for name, node in parts.items()}
    taken = [text_of(response), *extras.values(), *(f for group in groups for f in group.factors)]
    terms = expand(Sum(tuple(fixed)), dot(taken) if DOT in walk(right) else [])
    if len(timings) > 1:
        raise InputError("The errors can follow only one order. Give one ar() term.")
    timing = next(iter(timings), None)
    return Formula(taken[0], terms, tuple(dict.fromkeys(groups)), smooths, extras, timing=timing)


def timing_of(node: Call) -> Timing:
    """Its arguments may be named as in brms."""
    given = dict(zip(("time", "gr", "p"), node.arguments, strict=False)) | dict(node.named)
    count, step = len(given), given.pop("step", None)
    time, series = given.pop("time", None), given.pop("gr", None)
    size = step.value if isinstance(step, Constant) and isinstance(step.value, float) else 0.0
    factors = expand(series).terms[-1:] if series and not isinstance(series, Sum) else ()
    if (
        not time
        or given.items() - {("p", ONE), ("cov", Name("TRUE"))}
        or count < len(node.arguments + node.named)
        or (step and not size > 0)
        or (series and not factors)
    ):
        raise InputError(
            f"'{node}' cannot be fitted. AR(1) errors take a time and, if you wish, what tells "
            "the series apart and the length of a step: ar(t), ar(t, g) or ar(t, g, step = 7). "
            "For the order of the file's rows, write ar(.row)."
        )
    return Timing(text_of(time), factors[0] if factors else (), size or None)


def _response(left: Node) -> tuple[Node, dict[str, Node], list[Node]]:
    """The response, and the parts and the offsets that are written beside it."""
    match bare(left):
        case Call("cbind", (successes, Sum((("+", total), ("-", again))))) if again == successes:
            return successes, {"trials": total}, []
        case Call("cbind", (successes, failures)):
            return successes, {"trials": Sum((("+", successes), ("+", Call("(", (failures,)))))}, []
        case Call("cbind"):
            raise InputError(f"'{left}' must be cbind(successes, failures).")
        case Call("Surv", arguments, named):
            given = dict(zip(("time", EVENT), arguments, strict=False)) | dict(named)
            if "time" not in given or len(given.keys() & {"time", EVENT}) < len(arguments + named):
                raise InputError(
                    f"'{left}' cannot be fitted: write Surv(time, event), or y | cens(side) for "
                    "left censoring. Intervals and late entry are not supported."
                )
            return given.pop("time"), given, []
        case Call("|", (response, additions)):
            response, parts, offsets = _response(response)
            for _, addition in parts_of(additions):
                match addition:
                    case Call(name, (value,), ()) if name in PARTS:
                        if name in parts or (name == "cens" and EVENT in parts):
                            raise InputError(f"'{left}' gives {name}() twice. Give it once.")
                        parts[name] = value
                    case Call("rate", (value,), ()):
                        offsets.append(Call("log", (value,)))
                    case _:
                        able = ", ".join(f"{name}()" for name in PARTS) + " and rate()"
                        raise InputError(
                            f"'{addition}' cannot be fitted. Beside the response, {able} can, "
                            "each with one argument."
                        )
            return response, parts, offsets
        case response:
            return response, {}, []


def group_terms(node: Node) -> list[GroupTerm]:
    """Those that a part such as (1 + x | a/b) stands for; none for any other part."""
    match bare(node):
        case Call("|" | "||" as bar, (slopes, groups)) if bare(node) is not node:
            if any(
                isinstance(n, Sum) or getattr(n, "function", "") == "*" for n in _joints(groups)
            ):
                raise InputError(
                    f"Give each factor in '{node}' a term of its own: (1 | a) + (1 | b)."
                )
            return [
                GroupTerm(expand(slopes), factors, bar == "|") for factors in expand(groups).terms
            ]
    return []


def _joints(node: Node) -> list[Node]:
    node = bare(node)
    if isinstance(node, Call) and node.function in (":", "/"):
        return [joint for argument in node.arguments for joint in _joints(argument)]
    return [node]


def _smoothed(node: Call) -> Node:
    if (
        len(node.arguments) != 1
        or dict(node.named).keys() - {"k", "by"}
        or _knots(node) not in _KNOTS
    ):
        raise InputError(
            f"'{node}' cannot be fitted. A smooth takes one column and, if you wish, from "
            f"{_KNOTS[0]} to {_KNOTS[-1]} knots, and a category: "
            "s(x), s(x, k = 15) or s(x, by = g)."
        )
    inner = node.arguments[0]
    is_variable = isinstance(inner, Name) or (
        isinstance(inner, Call) and inner.function[0].isalpha()
    )
    return inner if is_variable else Call("I", (inner,))


def _knots(node: Call) -> int:
    match dict(node.named).get("k", Constant(float(DEFAULT_KNOTS))):
        case Constant(float(count)) if count.is_integer():
            return int(count)
    return 0


def expand(node: Node, dot: Iterable[str] = ()) -> Terms:
    """The terms of a right side."""
    algebra = _Algebra(list(dot))
    terms = sorted(algebra.terms(node).values(), key=len)
    return Terms(tuple(terms), algebra.intercept or algebra.named_intercept, tuple(algebra.order))


_Set = dict[frozenset[str], Term]


class _Algebra:
    """R's operators on sets of terms."""

    def __init__(self, dot: list[str]) -> None:
        self.dot, self.order = dot, dict[str, None]()
        self.intercept, self.named_intercept = True, False

    def terms(self, node: Node, adding: bool = True) -> _Set:
        match node:
            case Sum(parts):
                found: _Set = {}
                for sign, part in parts:
                    for key, term in self.terms(part, adding == (sign == "+")).items():
                        found.setdefault(key, term) if sign == "+" else found.pop(key, None)
                return found
            case Call("(", (inner,)):
                return self.terms(inner, adding)
            case Call(":" | "*" | "/" | "%in%" as mark, (left, right)):
                return self._joined(mark, self.terms(left, adding), self.terms(right, adding), node)
            case Call("^", (base, power)):
                return self._power(self.terms(base, adding), bare(power), node)
            case Constant() if node in (ZERO, ONE):
                self.intercept = (node == ONE) == adding
                return {}
            case Call("Intercept", ()):  # as in brms's 0 + Intercept
                self.named_intercept = adding
                return {}
        names = self.dot if node == DOT else [text_of(_variable(node))]
        self.order.update(dict.fromkeys(names))
        return {frozenset([name]): (name,) for name in names}

    def _joined(self, mark: str, left: _Set, right: _Set, node: Node) -> _Set:
        if mark == "/":
            return left | _product(_together(left), right, node) | left
        if mark == "%in%":
            return _product(left, _together(right), node)
        product = _product(left, right, node)
        return product if mark == ":" else left | right | product | right | left

    def _power(self, base: _Set, power: Node, node: Node) -> _Set:
        if not (isinstance(power, Constant) and isinstance(power.value, float)) or not (
            power.value >= 1 and power.value.is_integer()
        ):
            raise InputError(f"In a formula, ^ crosses terms. For the power, write I({node}).")
        order, found = min(int(power.value), len(base)), base
        if len(frozenset().union(*base)) == sum(map(len, base)):  # then no two products are alike
            _check_count(sum(comb(len(base), k) for k in range(2, min(order, 20) + 1)), node)
        for _ in range(order - 1):
            found = found | _product(base, found) | found
            _check_count(len(found) - len(base), node)
        return found


def _together(terms: _Set) -> _Set:
    whole = tuple(dict.fromkeys(name for term in terms.values() for name in term))
    return {frozenset(whole): whole} if whole else {}


def _product(left: _Set, right: _Set, node: Node | None = None) -> _Set:
    if node:
        _check_count(len(left) * len(right), node)
    found: _Set = {}
    for first in left:
        for second in right:
            if (key := first | second) not in found:
                found[key] = tuple(dict.fromkeys(left[first] + right[second]))
    return found


def _check_count(count: int, node: Node) -> None:
    if count > MOST_INTERACTIONS:
        raise InputError(
            f"'{str(node)[:80]}' would give {count:,} interactions, over the limit of "
            f"{MOST_INTERACTIONS:,}. Cross fewer terms, or take a lower power."
        )


def _variable(node: Node) -> Node:
    if isinstance(node, Constant):
        raise InputError(
            f"{node} cannot be a term. Put arithmetic inside I(), as in I(2 * x), and a column's "
            "name in `backticks`."
        )
    if isinstance(node, Call) and node.function in ("|", "||"):
        raise InputError(
            f"A group term is added in brackets of its own, unlike '{node}'. Write it like: "
            "y ~ x + (1 + x | subject)"
        )
    for call in (inner for inner in walk(node) if isinstance(inner, Call)):
        if call.function in _SERIAL:
            raise InputError(
                f"'{node}' cannot be fitted. Errors in time are AR(1), and that term is added by "
                "itself, as in y ~ x + ar(t)."
            )
        if call.function in _SMOOTHS:
            raise InputError(
                f"'{node}' cannot be fitted. A smooth is of one column, and is added by itself, "
                "as in y ~ s(x) + s(z)."
            )
    return node
