"""The functions and operators that an expression may use. Each means what it does in R."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import scipy  # its subpackages load on first use

from mixloo_core.arrays import Array
from mixloo_core.errors import InputError, citing, number, unknown
from mixloo_core.formula.scope import Scope, as_numbers, matches
from mixloo_core.formula.values import Order, Value, logical
from mixloo_core.io.table import Table
from mixloo_core.io.types import Type
from mixloo_core.io.values import dates

MOST_DEGREE = 10
_YES, _NO = Value.of(1), Value.of(0)


def stray_cell(name: str, table: Table, ending: str = "") -> str:
    """What is wrong with a column that holds numbers and some text, and the remedy."""
    row, cell = table.columns[name].stray or (0, "")
    message = (
        f"Column '{name}' holds numbers, but row {row} says '{cell}'. If that means a missing "
        f"value, declare it so. Or correct the cell, or skip its line. {ending}"
    )
    return citing(message.strip(), "missing", "skip_lines")


@dataclass(frozen=True)
class Site:
    """Where a function is called. What it learns from the table is kept under the call's text."""

    scope: Scope
    text: str

    def remember(self, learn: Callable[[], Any]) -> Array:
        """The same numbers, whichever rows are evaluated later."""
        return self.scope.remember(self.text, lambda: np.asarray(learn(), np.float64))

    def numbers(self, value: Value) -> Array:
        """Raises InputError for a category."""
        if value.type is not Type.CATEGORY:
            return value.numbers
        name, table = value.column, self.scope.table
        if name and self.scope.learning and table.columns[name].stray:
            raise InputError(stray_cell(name, table))
        message = f"'{self.text}' does arithmetic on '{name or value.levels[0]}', which is text."
        raise InputError(citing(message, "types") if name else message)

    def aligned(self, *values: Value) -> list[Array]:
        """Their numbers. Beside a basis, a column applies to each of its columns."""
        wide = any(value.numbers.ndim == 2 for value in values)
        columns = [wide and value.numbers.ndim == 1 and not value.constant for value in values]
        pairs = zip(map(self.numbers, values), columns, strict=True)
        return [found[:, None] if column else found for found, column in pairs]

    def one(self, value: Value) -> float:
        """An argument that must be a single number."""
        if not (value.constant and value.numbers.size == 1):
            raise ValueError
        return float(self.numbers(value).item())

    def category(self, value: Value) -> Value:
        """Anything as labels. A column's are its cells' own text."""
        if value.has_levels:
            return replace(value, type=Type.CATEGORY)
        if value.column:
            return self.scope.as_category(value.column)
        return self.scope.category(self.text, value.labels)


def _elementwise(function: Callable[..., Any]) -> Callable[..., Value]:
    def apply(at: Site, *values: Value) -> Value:
        if isinstance(function, np.ufunc) and len(values) != function.nin:
            raise TypeError  # NumPy would write into the further argument
        found = np.asarray(function(*at.aligned(*values)), np.float64)
        return Value(found, constant=all(value.constant for value in values))

    return apply


def _log(at: Site, x: Value, base: Value | None = None) -> Value:
    return _elementwise(lambda v: np.log(v) / (np.log(at.one(base)) if base else 1))(at, x)


def _round(at: Site, x: Value, digits: Value = _NO) -> Value:
    return _elementwise(lambda v: np.round(v, int(at.one(digits))))(at, x)


def _summary(function: Callable[..., Any]) -> Callable[..., Value]:
    """Of the rows that have a value, in the table that was fitted."""

    def apply(at: Site, x: Value, probs: Value | None = None, na_rm: Value = _NO) -> Value:
        known = (found := at.numbers(x))[~np.isnan(found)]
        learn = partial(function, known, *([probs.numbers] if probs else []))
        return Value(at.remember(learn), constant=True)

    return apply


def _scale(at: Site, x: Value, center: Value = _YES, scale: Value = _YES) -> Value:
    def given(option: Value, usual: Array, otherwise: float) -> Array:
        switch = option.type is Type.LOGICAL or option in (_YES, _NO)
        return (
            usual
            if switch and at.one(option)
            else np.full_like(usual, otherwise if switch else at.one(option))
        )

    def learn() -> list[Array]:
        middle = given(center, np.nanmean(values, axis=0), 0)
        squares = np.nansum((values - middle) ** 2, axis=0) / (np.isfinite(values).sum(axis=0) - 1)
        return [middle, given(scale, np.sqrt(squares), 1)]

    values = at.numbers(x)
    middle, size = at.remember(learn)
    return Value((values - middle) / size)


def _poly(at: Site, x: Value, degree: Value = _YES, raw: Value = _NO) -> Value:
    """Unless `raw`, its columns are uncorrelated, each with an sd of 1."""
    values = at.numbers(x)
    if not (degree.constant and values.ndim == 1 and at.one(degree) in range(1, MOST_DEGREE + 1)):
        raise InputError(f"'{at.text}' needs one column, and a degree from 1 to {MOST_DEGREE}.")
    count, known = int(at.one(degree)) + 1, values[np.isfinite(values)]
    if at.one(raw):
        return Value(np.vander(values, count, True)[:, 1:])

    def learn() -> Array:
        if len(np.unique(known)) < count:
            raise InputError(f"'{at.text}' needs at least {count} distinct values.")
        r = np.linalg.qr(np.vander((known - known.mean()) / known.std(), count, True))[1]
        weights = np.linalg.inv(r * np.sign(r.diagonal())[:, None]) * np.sqrt(len(known))
        return np.append([known.mean(), known.std()], weights)

    middle, size, *weights = at.remember(learn)
    powers = np.vander((values - middle) / size, count, True)
    return Value(powers @ np.reshape(weights, (count, count))[:, 1:])


def _compared(function: np.ufunc) -> Callable[..., Value]:
    def apply(at: Site, a: Value, b: Value) -> Value:
        if Type.DATE in (a.type, b.type):
            a, b = _as_date(at, a), _as_date(at, b)
        if Type.CATEGORY in (a.type, b.type):
            first, second = _on_shared_levels(at, a, b, function in (np.equal, np.not_equal))
        else:
            first, second = at.aligned(a, b)
        truth = np.where(np.isnan(first) | np.isnan(second), np.nan, function(first, second))
        return logical(truth, a.constant and b.constant)

    return apply


def _on_shared_levels(at: Site, a: Value, b: Value, any_order: bool = True) -> tuple[Array, Array]:
    """Both as places among the levels of the one that is no constant."""
    if a.constant and not b.constant:
        return _on_shared_levels(at, b, a, any_order)[::-1]
    if not any_order and a.order is not Order.RANKED and at.scope.learning:
        at.numbers(a), at.numbers(b)
    a, labels = at.category(a), b.labels.reshape(-1).tolist()
    known = {level: float(place) for place, level in enumerate(a.levels)}
    strange = [label for label in dict.fromkeys(labels) if label and label not in known]
    known |= {label: known[level] for label, level in matches(strange, a.levels).items()}
    if b.constant and (absent := [label for label in strange if label not in known]):
        raise unknown("level", absent[0], a.levels)
    places = [known.get(label, -1.0) if label else np.nan for label in labels]
    return a.numbers, np.reshape(places, b.numbers.shape)


def _among(at: Site, x: Value, table: Value) -> Value:
    by_labels = Type.CATEGORY in (x.type, table.type)
    pair = _on_shared_levels(at, x, table) if by_labels else (x.numbers, table.numbers)
    return logical(np.isin(*pair))


def _connected(decisive: float) -> Callable[..., Value]:
    """One false side settles an 'and', and one true side an 'or', even if the other is missing."""

    def apply(at: Site, *values: Value) -> Value:
        a, b = (np.abs(np.sign(found)) for found in at.aligned(*values))
        return logical(np.where((a == decisive) | (b == decisive), decisive, (a + b) / 2))

    return apply


def _ifelse(at: Site, test: Value, yes: Value, no: Value) -> Value:
    """A row needs only the branch that it takes."""
    chosen = at.numbers(test)
    if Type.CATEGORY in (yes.type, no.type):
        labels = np.where(chosen == 0, no.labels, yes.labels)
        return at.scope.category(at.text, np.where(np.isnan(chosen), np.array(None), labels))
    found = np.where(np.isnan(chosen), np.nan, np.where(chosen == 0, no.numbers, yes.numbers))
    return logical(found) if yes.type is no.type is Type.LOGICAL else Value(found)


def _as_numeric(at: Site, x: Value) -> Value:
    if x.type is not Type.CATEGORY:
        return Value(x.numbers, constant=x.constant)
    codes = np.array(x.codes) if x.codes else at.remember(lambda: range(1, len(x.levels) + 1))
    if np.isnan(codes).any():
        at.numbers(x)
    own = as_numbers(x.levels[: len(codes)])
    if np.isfinite(own).all() and (own != codes).any() and at.scope.learning:
        at.scope.note(
            f"As in R, {at.text} numbers the levels from 1. For the labels' own numbers, put "
            "as.character() inside it."
        )
    padded = np.append(codes, np.full(len(x.levels) + 1 - len(codes), np.nan))
    return Value(padded[np.nan_to_num(x.numbers, nan=-1).astype(np.intp)])


def _as_character(at: Site, x: Value) -> Value:
    found = at.category(x)
    return replace(found, codes=tuple(as_numbers(found.levels).tolist()), order=Order.NONE)


def _as_date(at: Site, x: Value) -> Value:
    if x.type is not Type.CATEGORY:
        return replace(x, type=Type.DATE) if x.constant else x
    if not (x.constant and np.isfinite(days := dates.days(x.levels, True)).all()):
        raise InputError(citing(f"'{at.text}' needs dates, such as '2024-01-31'.", "types"))
    return Value(days[x.numbers.astype(np.intp)], Type.DATE, constant=True)


def _with_levels(x: Value, levels: list[str], names: list[str] | None = None) -> Value:
    """In this order. Any other level becomes missing."""
    places = np.array([*(levels.index(v) if v in levels else np.nan for v in x.levels), np.nan])
    numbers = places[np.nan_to_num(x.numbers, nan=-1).astype(np.intp)]
    return Value(numbers, Type.CATEGORY, tuple(names or levels), max(x.order, Order.STATED))


def _factor(
    at: Site,
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    ordered: Value = _NO,
) -> Value:
    found = replace(at.category(x), codes=(), column=None)
    if levels or labels:
        wanted = levels.labels.reshape(-1).tolist() if levels else list(found.levels)
        wanted = [
            matches([v], found.levels).get(v, v) if v not in found.levels else v for v in wanted
        ]
        names = labels.labels.reshape(-1).tolist() if labels else wanted
        if len(set(names)) != len(wanted):
            raise InputError(f"'{at.text}' needs one label of its own for each level.")
        found = _with_levels(found, wanted, names)
    return replace(found, order=Order.RANKED) if at.one(ordered) else found


def _relevel(at: Site, x: Value, ref: Value) -> Value:
    found = at.category(x)
    first = found.levels[int(_on_shared_levels(at, found, ref)[1].item())]
    return _with_levels(found, [first, *(level for level in found.levels if level != first)])


def _interaction(at: Site, *parts: Value) -> Value:
    sites = (replace(at, text=f"{at.text} {place}") for place in range(len(parts)))
    rows = zip(
        *(site.category(part).cells for site, part in zip(sites, parts, strict=True)), strict=True
    )
    return at.scope.category(
        at.text, np.array([None if None in row else ".".join(row) for row in rows], object)
    )


def _cut(
    at: Site,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    right: Value = _YES,
    include_lowest: Value = _NO,
) -> Value:
    def learn() -> Array:
        if breaks.numbers.size > 1:
            return np.unique(at.numbers(breaks))
        low, high = np.nanmin(values), np.nanmax(values)
        edges = np.linspace(low, high, min(int(at.one(breaks)), 1000) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
        return edges

    values, closed = at.numbers(x), bool(at.one(right))
    edges = at.remember(learn)
    places = edges.searchsorted(values, "left" if closed else "right") - 1.0
    if at.one(include_lowest):
        places[values == edges[0 if closed else -1]] = 0 if closed else len(edges) - 2
    ends = next(e for d in (3, 6, 15) if len(set(e := [number(v, d) for v in edges])) == len(edges))
    names = [f"({a},{b}]" if closed else f"[{a},{b})" for a, b in pairwise(ends)]
    if labels and len(names := labels.labels.reshape(-1).tolist()) != len(edges) - 1:
        raise InputError(f"'{at.text}' needs one label for each interval.")
    inside = (places >= 0) & (places < len(names))
    return Value(np.where(inside, places, np.nan), Type.CATEGORY, tuple(names), Order.STATED)


def _listed(at: Site, *items: Value) -> Value:
    if not all(item.constant for item in items):
        raise ValueError
    words = any(item.type is Type.CATEGORY for item in items)
    return Value.of([v for item in items for v in (item.labels if words else item.numbers).flat])


def _from_to(at: Site, first: Value, last: Value) -> Value:
    start, length = at.one(first), at.one(last) - at.one(first)
    return Value.of(start + np.sign(length) * np.arange(int(min(abs(length), 1e5)) + 1))


def _spline(at: Site, *_: Value, **__: Value) -> Value:
    raise InputError("For a spline, write s(x). Its smoothness is then estimated.")


_AS_IN_NUMPY = "log2 log10 log1p exp expm1 sqrt abs sign sin cos tan tanh floor trunc"
_PLAIN: dict[str, Callable[..., Array]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    **{"ceiling": np.ceil, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
    **{"asinh": np.arcsinh, "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide},
    **{"^": np.power, "%%": np.mod, "%/%": np.floor_divide},
    "qlogis": lambda p: np.log(p / (1 - p)),
    "plogis": lambda x: 1 / (1 + np.exp(-x)),
    "qnorm": lambda p: scipy.special.ndtri(p),
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "cbind": lambda *values: np.column_stack(values),
}
SUMMARIES: dict[str, Callable[..., Any]] = {
    **{
        name: partial(lambda f, x: f(x), getattr(np, name))
        for name in ["mean", "median", "min", "max", "sum"]
    },
    "sd": lambda x: x.std(ddof=1),
    "var": lambda x: x.var(ddof=1),
    "quantile": lambda x, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(x, probs),
}
_COMPARISONS = {
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal},
}
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _elementwise(function) for name, function in _PLAIN.items()},
    **{name: _summary(function) for name, function in SUMMARIES.items()},
    **{mark: _compared(function) for mark, function in _COMPARISONS.items()},
    **dict.fromkeys(["I", "("], lambda at, x: x),
    **dict.fromkeys(["&", "&&"], _connected(0)),
    **dict.fromkeys(["|", "||"], _connected(1)),
    **dict.fromkeys(["as.numeric", "as.double"], _as_numeric),
    **dict.fromkeys(["factor", "C", "droplevels"], _factor),
    **dict.fromkeys(["ns", "bs", "rcs"], _spline),
    "!": lambda at, x: logical(1 - np.abs(np.sign(at.numbers(x)))),
    "%in%": _among,
    ":": _from_to,
    "as.character": _as_character,
    "as.Date": _as_date,
    "as.integer": lambda at, x: Value(np.trunc(_as_numeric(at, x).numbers)),
    "as.logical": lambda at, x: logical(np.abs(np.sign(at.numbers(x)))),
    "c": _listed,
    "center": lambda at, x: _scale(at, x, _YES, _NO),
    "cut": _cut,
    "ifelse": _ifelse,
    "interaction": _interaction,
    "is.na": lambda at, x: logical(x.missing),
    "log": _log,
    "ordered": partial(_factor, ordered=_YES),
    "poly": _poly,
    "relevel": _relevel,
    "round": _round,
    "scale": _scale,
}
