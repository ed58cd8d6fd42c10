"""A formula's group terms as arrays: which group each row is in, and the columns that vary."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import InputError, citing
from mixloo_core.formula import formula
from mixloo_core.formula.expressions import Factor, evaluate
from mixloo_core.formula.formula import Formula
from mixloo_core.formula.special_terms import GroupTerm, split
from mixloo_core.io.cells import Cells, as_text
from mixloo_core.io.table import Table

INTERCEPT = "Intercept"
EACH_ROW = ".row"
"""As a grouping factor, it makes each row a group of its own."""
MOST_SLOPES = 12


@dataclass(frozen=True, eq=False)
class GroupColumns:
    """One group term, in the user's own units."""

    factor: str
    """Such as 'school:room'."""
    levels: tuple[str, ...]
    index: Index
    """Each row's level, from 0."""
    columns: Array
    """Shape (rows, effects of a group). The intercept, if there is one, is the first."""
    names: tuple[str, ...]
    correlated: bool


def labels_of(text: str, table: Table) -> Factor:
    """A grouping factor as text. Any column will do: numbers, words, or a mix of them."""
    if text == EACH_ROW and text not in table.columns:
        return Factor(as_text(np.arange(1.0, table.length + 1)), ())
    try:
        name = table.find(text)
    except InputError:
        factor = evaluate(text, table)
        return Factor(as_text(factor.values), factor.sources)
    return Factor(as_text(table.cells[name]), (name,))


def sources_of(factor: str, table: Table) -> list[str]:
    """The columns behind a grouping factor such as 'school:room'."""
    parts = [factor] if factor in table.columns else split(factor, ":")
    return [name for part in parts for name in labels_of(part, table).sources]


def number_groups(factors: Sequence[Cells]) -> tuple[Index, tuple[str, ...]]:
    """Each row's combination of labels, numbered by first appearance; and their names."""
    places: dict[tuple[str, ...], int] = {}
    index = [places.setdefault(key, len(places)) for key in zip(*factors, strict=True)]
    return np.array(index, np.intp), tuple(":".join(key) for key in places)


def is_nested(inner: Index, outer: Index) -> bool:
    """Whether each inner group lies within one outer group."""
    home = np.zeros(inner.max() + 1, np.intp)
    home[inner] = outer
    return bool((home[inner] == outer).all())


def group_columns(
    term: GroupTerm, slopes: Formula, values: dict[str, Cells], labels: dict[str, Cells]
) -> GroupColumns:
    """Raises InputError if the data cannot tell the term's effects from the other coefficients."""
    factor = ":".join(term.factors)
    index, levels = number_groups([labels[name] for name in term.factors])
    if len(levels) < 2:
        raise InputError(
            f"'{factor}' is {levels[0]} in every row, and group effects need at least two groups. "
            "Remove its term."
        )
    columns = {INTERCEPT: np.ones(len(index))} if slopes.intercept else {}
    firsts = np.unique(index, return_index=True)[1]
    for name in slopes.factors:
        if slopes.intercept and (values[name] == values[name][firsts][index]).all():
            raise InputError(
                f"'{name}' is constant within every group of '{factor}', so its slope cannot vary "
                f"between them. Make it a plain predictor: {name} + (1 | {factor})."
            )
    expanded = formula.expand(slopes.terms, values, slopes.intercept)
    columns |= {formula.column_name(coding): x for coding, x in expanded.items() if x.any()}
    if not 1 <= len(columns) <= MOST_SLOPES:
        raise InputError(
            f"({term.slopes} | {factor}) gives each group {len(columns)} effects. It must give "
            f"from 1 to {MOST_SLOPES}, as (1 | {factor}) does."
        )
    stacked = np.column_stack(list(columns.values()))
    return GroupColumns(factor, levels, index, stacked, tuple(columns), term.correlated)


def check_together(groups: Sequence[GroupColumns], notes: list[str]) -> None:
    """Refuse an effect that is given twice, and say how factors that share rows were read."""
    for first, second in combinations(groups, 2):
        a, b = first.factor, second.factor
        within, around = is_nested(second.index, first.index), is_nested(first.index, second.index)
        if within and around and (twice := [n for n in first.names if n in second.names]):
            cause = f"'{a}' has" if a == b else f"'{a}' and '{b}' make the same groups, which have"
            raise InputError(
                f"{cause} the effect '{twice[0]}' in two terms. Remove one. To add a slope "
                f"without an intercept, write (0 + x | {a})."
            )
        crossed = citing(
            f"The labels of '{b}' recur across '{a}', so the two are crossed: {b} "
            f"{second.levels[0]} has one effect, whichever {a} it is in. If each {a} has its own, "
            f"write (1 | {a}/{b}).",
            "formula",
        )
        if not (within or around or ":" in a + b or crossed in notes):
            notes.append(crossed)
