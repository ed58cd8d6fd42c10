"""Model formulas: formulaic parses them and codes contrasts, but never evaluates their text."""

import re
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.data.cells import Cells, levels
from mixloo_core.errors import InputError

Term = tuple[str, ...]
"""The factors that are multiplied together; one factor for a main effect."""
Coding = tuple[tuple[str, str | None], ...]
"""One column of a design, as a product of factors: each a number, or the indicator of a level."""


@dataclass(frozen=True)
class Formula:
    """A response and its terms, as text that `expressions.evaluate` understands."""

    response: str
    terms: tuple[Term, ...]
    intercept: bool = True


def parse(text: str, available: list[str]) -> Formula:
    """Parse 'y ~ a * b + log(c)'. A dot stands for the `available` columns."""
    from formulaic.errors import FormulaicError  # slow to import, and plain columns need none
    from formulaic.parser import DefaultFormulaParser

    example = "Write it like: y ~ a + b + a:b + log(c)"
    if _outside_backticks(text).count("~") != 1:
        raise InputError(f"A formula needs one '~' between the response and the terms. {example}")
    if "|" in _outside_backticks(text):
        raise InputError("Group-level terms such as (1 | g) are not supported. Use C(g).")
    try:
        sides = DefaultFormulaParser().get_terms(
            text, context={"__formulaic_variables_available__": available}
        )
        left = [tuple(factor.expr for factor in term.factors) for term in sides.lhs]
        right = [tuple(factor.expr for factor in term.factors) for term in sides.rhs]
    except (FormulaicError, SyntaxError, AttributeError, ValueError, RecursionError) as error:
        reason = str(error).split("\n")[0].rstrip(".")
        raise InputError(f"The formula cannot be read: {reason}. {example}") from None
    if len(left) != 1 or len(left[0]) != 1:
        raise InputError(f"A formula needs exactly one response before the '~'. {example}")
    terms = sorted((term for term in right if term != ("1",)), key=len)
    return Formula(left[0][0], tuple(terms), ("1",) in right)


def _outside_backticks(text: str) -> str:
    return re.sub(r"`[^`]*`", "", text)


def column_name(coding: Coding) -> str:
    """Such as 'dose:soil[clay]'."""
    return ":".join(factor if level is None else f"{factor}[{level}]" for factor, level in coding)


def expand(
    terms: tuple[Term, ...], values: dict[str, Cells], intercept: bool
) -> dict[Coding, Array]:
    """The design's columns by their codings, without the intercept.

    A category is coded against its first level in sorted order. Plain terms bypass formulaic,
    which is slow to import, and takes seconds on thousands of them.
    """
    linked = {f for term in terms for f in term if len(term) > 1 or values[f].dtype.kind != "f"}
    columns: dict[Coding, Array] = {
        ((t[0], None),): values[t[0]] for t in terms if t[0] not in linked
    }
    if not linked:
        return columns
    if intercept and all(len(term) == 1 for term in terms):
        for factor in (term[0] for term in terms if term[0] in linked):
            for level in sorted(levels(values[factor]))[1:]:
                columns[((factor, level),)] = (values[factor] == level).astype(np.float64)
        return columns
    import pandas as pd
    from formulaic import model_matrix

    alias = {factor: f"v{place}" for place, factor in enumerate(sorted(linked))}
    parts: dict[str, tuple[str, str | None]] = {alias[factor]: (factor, None) for factor in alias}
    frame = pd.DataFrame(index=range(len(next(iter(values.values())))))
    for factor in alias:
        if values[factor].dtype.kind == "f":
            frame[alias[factor]] = values[factor]
            continue
        codes, found = pd.factorize(values[factor], sort=True)
        frame[alias[factor]] = pd.Categorical(codes)
        for code, level in enumerate(found):
            for coded in (f"{alias[factor]}[T.{code}]", f"{alias[factor]}[{code}]"):
                parts[coded] = factor, str(level)
    safe = [":".join(alias[f] for f in term) for term in terms if term[0] in linked]
    matrix = model_matrix(" + ".join([str(int(intercept)), *safe]), frame, context={})
    for coded in matrix.columns.drop("Intercept", errors="ignore"):
        coding = tuple(parts[part] for part in coded.split(":"))
        columns[coding] = matrix[coded].to_numpy(dtype=np.float64)
    return columns
