"""The columns that the first release made from a formula. It had formulaic parse and code it."""

import ast
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.parser import DefaultFormulaParser

from mixloo_core.arrays import Array

Term = tuple[str, ...]
Coding = tuple[tuple[str, str | None], ...]
_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")},
    "center": lambda x: x - np.nanmean(x),
    "scale": lambda x: (x - np.nanmean(x)) / np.nanstd(x),
    "I": np.positive,
}
_OPERATORS: dict[type[ast.AST], Any] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive},
    **{ast.Gt: np.greater, ast.GtE: np.greater_equal, ast.Lt: np.less, ast.LtE: np.less_equal},
    **{ast.Eq: np.equal, ast.NotEq: np.not_equal},
}


def parse(text: str, available: list[str]) -> tuple[str, list[Term], bool]:
    """The response, the terms, and whether there is an intercept."""
    context = {"__formulaic_variables_available__": available}
    sides = DefaultFormulaParser().get_terms(text, context=context)
    left, right = (
        [tuple(f.expr for f in t.factors) for t in side] for side in (sides.lhs, sides.rhs)
    )
    return left[0][0], sorted((term for term in right if term != ("1",)), key=len), ("1",) in right


def find(name: str, frame: pd.DataFrame) -> str | None:
    """Letter case matters only if it must."""
    alike = [column for column in frame if column.casefold() == " ".join(name.split()).casefold()]
    return name if name in frame else alike[0] if len(alike) == 1 else None


def evaluate(text: str, frame: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """A column or an expression, and the columns that it uses."""
    if name := find(text, frame):
        return frame[name], [name]
    quoted, sources = re.findall(r"`([^`]*)`", text), list[str]()
    code = re.sub(r"`([^`]*)`", lambda m: f"_quoted{quoted.index(m[1])}", text).replace("^", "**")

    def column(node: ast.expr) -> pd.Series:
        written = ast.unparse(node)
        sources.append(
            str(find(quoted[int(written[7:])] if written.startswith("_quoted") else written, frame))
        )
        return frame[sources[-1]]

    def number(node: ast.expr) -> Array:
        match node:
            case ast.Constant(int() | float() as value):
                return np.array(float(value))
            case ast.UnaryOp(op, operand):
                return np.asarray(_OPERATORS[type(op)](number(operand)))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                return np.asarray(1.0 * _OPERATORS[type(sign)](number(left), number(right)))
            case ast.Call(ast.Name(function), [argument], []):
                return _FUNCTIONS[function](number(argument))
        return np.asarray(column(node))

    match ast.parse(code.strip(), mode="eval").body:
        case ast.Call(ast.Name("C" | "factor"), [inner], []):
            values = column(inner)
            labels = values.map("{:.15g}".format) if values.dtype.kind == "f" else values
            return labels.where(values.notna()).astype("str"), sources
        case tree:
            with np.errstate(all="ignore"):
                series = pd.Series(number(tree), frame.index, dtype=np.float64)
            return series.where(frame[sources].notna().all(axis=1)), sources


def expand(terms: list[Term], values: dict[str, pd.Series], intercept: bool) -> dict[Coding, Array]:
    """Without the intercept. A category is coded against its first level in sorted order."""
    linked = {f for term in terms for f in term if len(term) > 1 or values[f].dtype.kind != "f"}
    columns: dict[Coding, Array] = {
        ((t[0], None),): values[t[0]].to_numpy() for t in terms if t[0] not in linked
    }
    if not linked:
        return columns
    alias = {factor: f"v{place}" for place, factor in enumerate(sorted(linked))}
    parts: dict[str, tuple[str, str | None]] = {alias[factor]: (factor, None) for factor in alias}
    frame = pd.DataFrame({alias[factor]: values[factor] for factor in alias})
    for factor in (factor for factor in alias if values[factor].dtype.kind != "f"):
        codes, found = pd.factorize(values[factor], sort=True)
        frame[alias[factor]] = pd.Categorical(codes)
        for code, level in enumerate(found):
            for coded in (f"{alias[factor]}[T.{code}]", f"{alias[factor]}[{code}]"):
                parts[coded] = factor, str(level)
    safe = [":".join(alias[f] for f in term) for term in terms if term[0] in linked]
    matrix = model_matrix(" + ".join([str(int(intercept)), *safe]), frame, context={})
    for coded in matrix.columns.drop("Intercept", errors="ignore"):
        columns[tuple(parts[part] for part in coded.split(":"))] = matrix[coded].to_numpy(
            np.float64
        )
    return columns
