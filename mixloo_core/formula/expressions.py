"""Evaluate a formula's factor, such as log(x + 1), without ever running it as Python."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Mask
from mixloo_core.errors import InputError, citing, unknown
from mixloo_core.io.cells import Cells, as_text, is_numeric, levels, missing
from mixloo_core.io.columns import Kind
from mixloo_core.io.table import Table


def _center(x: Array) -> Array:
    return x - np.nanmean(x)


def _orthogonal(x: Array, degree: Array) -> Array:
    """The polynomial of this degree that is uncorrelated with all lower ones, with an sd of 1."""
    known, result = np.isfinite(x), np.full(len(x), np.nan)
    if 1 <= degree < min(len(np.unique(x[known])), 20):
        q, r = np.linalg.qr(np.vander(_center(x[known]) / x[known].std(), int(degree) + 1, True))
        result[known] = q[:, -1] * np.sign(r[-1, -1]) * known.sum() ** 0.5
    return result


_OF_SEVERAL: dict[tuple[str, int], Callable[..., Array]] = {
    ("log", 2): lambda x, base: np.log(x) / np.log(base),
    ("pmin", 2): np.minimum,
    ("pmax", 2): np.maximum,
    ("poly", 2): _orthogonal,
    ("ifelse", 3): np.where,
}
_CONSTANTS = {"pi": np.pi, "TRUE": 1.0, "FALSE": 0.0}
FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "round": np.round,
    "floor": np.floor,
    "qlogis": lambda p: np.log(p / (1 - p)),
    "center": _center,
    "scale": lambda x: _center(x) / np.nanstd(x),
    "I": np.positive,
}
_OPERATORS: dict[type[ast.AST], np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_QUOTED = re.compile(r"`([^`]*)`")


@dataclass(frozen=True, eq=False)
class Factor:
    """One evaluated variable: floats, or labels if it is categorical."""

    values: Cells
    sources: tuple[str, ...]
    """The table's columns that it was computed from."""


def evaluate(text: str, table: Table) -> Factor:
    """A column by name, or arithmetic on columns. Missing values stay missing."""
    try:
        name = table.find(text)
    except InputError:
        if not re.search(r"[()`*/+^<>=-]", text):
            raise
        factor = _Expression(text, table).factor()
    else:
        factor = Factor(_column(name, table), (name,))
    if is_numeric(factor.values) and not np.isfinite(factor.values).all():
        broken = 1 + np.flatnonzero(_given(table, factor.sources) & ~np.isfinite(factor.values))
        if len(broken):
            raise InputError(
                f"'{text}' is infinite or undefined in row {broken[0]} ({len(broken)} in all). "
                "Correct or blank those cells, or choose another transform."
            )
    return factor


def _given(table: Table, names: Sequence[str]) -> Mask:
    return ~np.logical_or.reduce([missing(table.cells[name]) for name in names])


def stray_cell(name: str, table: Table, ending: str = "") -> str:
    """What is wrong with a column that holds numbers and some text, and the remedy."""
    row, cell = table.columns[name].stray or (0, "")
    message = (
        f"Column '{name}' holds numbers, but row {row} says '{cell}'. If that means a missing "
        f"value, declare it so. Or correct the cell, or skip its line. {ending}"
    )
    return citing(message.strip(), "missing", "skip_lines")


def _column(name: str, table: Table) -> Cells:
    column = table.columns[name]
    if column.kind is Kind.EMPTY:
        raise InputError(citing(f"Column '{name}' is empty.", "missing", "not_missing"))
    return table.cells[name]


class _Expression:
    """A walk over the syntax tree that knows only numbers, columns and FUNCTIONS."""

    def __init__(self, text: str, table: Table) -> None:
        self.text, self.table = text, table
        self.quoted: dict[str, str] = {}
        self.sources: list[str] = []

    def factor(self) -> Factor:
        code = _QUOTED.sub(self._stand_in, self.text).replace("^", "**")
        try:
            match ast.parse(code.strip(), mode="eval").body:
                case ast.Call(ast.Name("C" | "factor" | "relevel" | "interaction")) as call:
                    return Factor(self._labels(call), tuple(self.sources))
                case tree:
                    with np.errstate(all="ignore"):
                        numbers = self._number(tree)
        except (SyntaxError, RecursionError, OverflowError, MemoryError):
            raise self._refusal() from None
        if not self.sources:
            raise InputError(f"'{self.text}' uses no column.")
        values = np.where(_given(self.table, self.sources), numbers, np.nan)
        return Factor(values, tuple(self.sources))

    def _stand_in(self, match: re.Match[str]) -> str:
        name = f"_quoted{len(self.quoted)}"
        self.quoted[name] = match[1]
        return name

    def _find(self, node: ast.expr) -> Cells:
        written = ast.unparse(node)
        if not re.fullmatch(r"[\w.]+", written):  # R's dotted names parse as attributes
            raise self._refusal()
        name = self.table.find(self.quoted.get(written, written))
        self.sources.append(name)
        return _column(name, self.table)

    def _labels(self, node: ast.expr) -> Cells:
        """Categories are coded against the first in sorted order, so a space marks a reference."""
        match node:
            case ast.Call(ast.Name("C" | "factor"), [inner], []):
                return self._labels(inner)
            case ast.Call(ast.Name("relevel"), [inner, ast.Constant(first)], []) | ast.Call(
                ast.Name("relevel"), [inner], [ast.keyword("ref", ast.Constant(first))]
            ):
                labels = self._labels(inner)
                if str(first) not in labels.tolist():
                    raise unknown("level", str(first), levels(labels))
                return np.where(labels == str(first), f" {first!s}", labels)
            case ast.Call(ast.Name("interaction"), [_, *_] as parts, []):
                rows = zip(*map(self._labels, parts), strict=True)
                return np.array([None if None in row else ".".join(row) for row in rows], object)
            case ast.Name() | ast.Attribute():
                return as_text(self._find(node))
        numbers = self._number(node)
        return as_text(np.where(_given(self.table, self.sources), numbers, np.nan))

    def _number(self, node: ast.expr) -> Array:
        match node:
            case ast.Name(name) if name in _CONSTANTS and name not in self.table.columns:
                return np.array(_CONSTANTS[name])
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as test], [ast.Constant(str(label))]):
                labels = self._labels(left)
                if label not in labels.tolist():
                    raise unknown("level", label, levels(labels))
                return 1.0 * ((labels == label) == isinstance(test, ast.Eq))
            case ast.Call(ast.Name(name), given, []) if (name, len(given)) in _OF_SEVERAL:
                return _OF_SEVERAL[name, len(given)](*map(self._number, given))
            case ast.Constant(int() | float() as value):
                return np.array(float(value))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(operand))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if (
                type(sign) in _OPERATORS
            ):
                return 1.0 * _OPERATORS[type(sign)](self._number(left), self._number(right))
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
                return FUNCTIONS[name](self._number(argument))
        values = self._find(node)
        if self.table.columns[self.sources[-1]].stray:
            raise InputError(stray_cell(self.sources[-1], self.table))
        if values.dtype.kind != "f":
            raise InputError(
                f"'{self.text}' does arithmetic on '{self.sources[-1]}', which is text."
            )
        return values

    def _refusal(self) -> InputError:
        return InputError(
            f"'{self.text}' is not a column or an allowed expression. Use numbers, + - * / ^, "
            f"comparisons and {', '.join(FUNCTIONS)}, pmin, pmax, ifelse, poly, factor, relevel or "
            "interaction. Put unusual names in `backticks`."
        )
