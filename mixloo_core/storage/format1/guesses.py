"""The columns that the first release chose from a table."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from mixloo_core.errors import listing
from mixloo_core.formula.design import Design, Roles, design_of
from mixloo_core.formula.expressions import evaluate
from mixloo_core.formula.formula import Formula, parse
from mixloo_core.io.columns import Column, Kind
from mixloo_core.io.table import Table
from mixloo_core.io.values.numbers import is_number

_COUNTER = r"(?i)(.*[ _.])?id|index|row|obs|no\.?|nr\.?|#|rownames|row name|unnamed: 0"
_DATE_NAME = r"(?i)(.*[ _.])?(date|datum|fecha|dob)([ _.].*)?"
_DATE = r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d{2,4})([ T].*)?"


class _FirstReading(Table):
    """The same cells, with each column of the kind that the first release took it for."""

    @cached_property
    def columns(self) -> dict[str, Column]:
        return {
            str(name): Column(_kind(str(name), cells), int(cells.isna().sum()), cells.nunique())
            for name, cells in self.frame.items()
        }


def _kind(name: str, cells: pd.Series) -> Kind:
    present = cells.dropna()
    if len(levels := present.unique()) <= 1:
        return Kind.CONSTANT if len(levels) else Kind.EMPTY
    if cells.dtype.kind == "f":
        low, high = levels.min(), levels.max()
        days = (low > 10_000 and high < 80_000) or (low >= 18_000_101 and high <= 21_001_231)
        if days and re.fullmatch(_DATE_NAME, name):
            return Kind.DATE
        counts = len(levels) == len(cells) and np.all(levels == levels.round())
        return Kind.IDENTIFIER if counts and re.fullmatch(_COUNTER, name) else Kind.NUMBER
    words = [level for level in levels if not is_number(level)]
    if words and len(levels) - len(words) > 4 and present.isin(words).mean() < 0.5:
        return Kind.MIXED
    if all(re.fullmatch(_DATE, level) for level in levels[:200]):
        return Kind.DATE
    return Kind.IDENTIFIER if len(levels) > max(2, 0.7 * len(present)) else Kind.CATEGORY


def first_design(stored: Table, roles: Roles) -> Design:
    """The design that the first release made of this table, with its notes."""
    table, notes = _FirstReading(stored.cells), list[str]()
    id_column = table.find(roles.id) if roles.id else None
    taken = {id_column, *map(table.find, roles.exclude)}
    for text in filter(None, (roles.offset, roles.trials, roles.response)):
        taken.update(evaluate(text, table).sources)
    free = [name for name in table.columns if name not in taken]
    if roles.formula is not None:
        chosen = parse(roles.formula, _predictors(table, free, [], keep_constant=False))
    else:
        names = roles.predictors
        if names is None:
            names = _predictors(table, free, notes, keep_constant=not roles.intercept)
        chosen = Formula(str(roles.response), tuple((name,) for name in dict.fromkeys(names)))
    used = {chosen.response, roles.offset, roles.trials}.union(*chosen.terms)
    ids = [
        name
        for name, column in table.columns.items()
        if (column.kind, column.distinct) == (Kind.IDENTIFIER, len(table.frame))
        and name not in used
    ]
    ids.sort(key=lambda name: table.frame[name].dtype.kind == "f")
    return design_of(table, chosen, roles, id_column or next(iter(ids), None), notes)


def _predictors(table: Table, free: list[str], notes: list[str], keep_constant: bool) -> list[str]:
    kinds = [Kind.IDENTIFIER, Kind.DATE, *[Kind.CONSTANT] * (not keep_constant), Kind.EMPTY]
    for kind in kinds:
        if skipped := [name for name in free if table.columns[name].kind is kind]:
            notes.append(f"Not used as predictors ({kind}): {listing(skipped)}.")
    return [name for name in free if table.columns[name].kind not in kinds]
