"""Model formulas: formulaic parses them and codes contrasts, but never evaluates their text."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import InputError
from mixloo_core.formula.special_terms import (
    GroupTerm,
    SmoothTerm,
    extract,
    outside_backticks,
    split,
)
from mixloo_core.io.cells import Cells, levels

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
    groups: tuple[tuple[GroupTerm, "Formula"], ...] = ()
    """Each group term, with its slopes parsed."""
    smooths: tuple[SmoothTerm, ...] = ()

    @property
    def factors(self) -> list[str]:
        """All that its fixed columns and its slopes are made of."""
        slopes = [factor for _, inner in self.groups for factor in inner.factors]
        smoothed = [smooth.factor for smooth in self.smooths]
        return list(dict.fromkeys([*(f for term in self.terms for f in term), *slopes, *smoothed]))


_EXAMPLE = "Write it like: y ~ a + b + a:b + log(c)"
_NAME = re.compile(r"[^\W\d][\w.]*|`[^`]+`")


def parse(text: str, available: list[str]) -> Formula:
    """Parse 'y ~ a * b + s(c) + (1 | g)'. A dot stands for the `available` columns."""
    if outside_backticks(text).count("~") != 1 or len(sides := split(text, "~")) != 2:
        raise InputError(f"A formula needs one '~' between the response and the terms. {_EXAMPLE}")
    right, groups, smooths = extract(sides[1])
    grouping = {factor.casefold() for term in groups for factor in term.factors}
    fixed = _parse_fixed(sides[0], right, [c for c in available if c.casefold() not in grouping])
    parsed = tuple((term, _parse_fixed(sides[0], term.slopes, [])) for term in groups)
    return replace(fixed, groups=parsed, smooths=tuple(smooths))


def _parse_fixed(left: str, right: str, available: list[str]) -> Formula:
    """A plain sum of columns bypasses formulaic, which takes longer to import than a small fit."""
    parts = split(right, "+")
    names = [part for part in parts if part not in ("0", "1")]
    if all(_NAME.fullmatch(name) for name in [left, *names]) and not {"0", "1"} <= set(parts):
        columns = dict.fromkeys((name.strip("`"),) for name in names)
        return Formula(left.strip("`"), tuple(columns), "0" not in parts)

    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    try:
        sides = DefaultFormulaParser().get_terms(
            f"{left} ~ {right}", context={"__formulaic_variables_available__": available}
        )
        outcomes = [tuple(factor.expr for factor in term.factors) for term in sides.lhs]
        found = [tuple(factor.expr for factor in term.factors) for term in sides.rhs]
    except (FormulaicError, SyntaxError, AttributeError, ValueError, RecursionError) as error:
        reason = str(error).split("\n")[0].rstrip(".")
        raise InputError(f"The formula cannot be read: {reason}. {_EXAMPLE}") from None
    if len(outcomes) != 1 or len(outcomes[0]) != 1:
        raise InputError(f"A formula needs exactly one response before the '~'. {_EXAMPLE}")
    terms = sorted((term for term in found if term != ("1",)), key=len)
    return Formula(outcomes[0][0], tuple(terms), ("1",) in found)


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
