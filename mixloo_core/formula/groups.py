"""A formula's group terms as arrays: which group each row is in, and the columns that vary."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import InputError, citing
from mixloo_core.formula import coding
from mixloo_core.formula.coding import Coding
from mixloo_core.formula.expressions import evaluate
from mixloo_core.formula.functions import Site
from mixloo_core.formula.parser import parse
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.terms import GroupTerm, expand
from mixloo_core.formula.values import Value
from mixloo_core.io.cells import Cells
from mixloo_core.io.table import Table

MOST_SLOPES = 12


@dataclass(frozen=True, eq=False)
class GroupColumns:
    """One group term, in the user's own units."""

    factors: tuple[str, ...]
    levels: tuple[str, ...]
    index: Index
    """Each row's level, from 0."""
    columns: Array
    """Shape (rows, effects of a group). The intercept, if there is one, is the first."""
    codings: tuple[Coding, ...]
    correlated: bool

    @property
    def factor(self) -> str:
        """Such as 'school:room'."""
        return ":".join(self.factors)

    @property
    def names(self) -> tuple[str, ...]:
        """Of the effects."""
        return tuple(map(coding.column_name, self.codings))


def labels_of(text: str, scope: Scope) -> Value:
    """A grouping factor as a category. Any column will do: numbers, words, or a mix of them."""
    if name := scope.spelled(text):
        scope.remember(f"type of {name}", lambda: (str(scope.table.columns[name].type),))
        return scope.as_category(name)
    return Site(scope, text).category(evaluate(text, scope))


def factors_in(text: str, table: Table) -> tuple[str, ...]:
    """The variables behind a grouping such as 'school:room' or 'school/room'."""
    if name := table.match(text):
        return (name,)
    parts = re.split("[:/]", text)
    if all(names := [table.match(part.strip("` ")) for part in parts]):
        return tuple(filter(None, names))
    return tuple(expand(parse(text)).variables) if re.search("[(`]", text) else tuple(parts)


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
    term: GroupTerm, values: Mapping[str, Value], labels: Mapping[str, Value], rows: Index
) -> GroupColumns:
    """Raises InputError if the data cannot tell the term's effects from the other coefficients."""
    factor, slopes = ":".join(term.factors), term.slopes
    index, levels = number_groups([labels[name].cells[rows] for name in term.factors])
    if len(levels) < 2:
        raise InputError(
            f"'{factor}' is {levels[0]} in every row, and group effects need at least two groups. "
            "Remove its term."
        )
    firsts = np.unique(index, return_index=True)[1]
    for name in slopes.variables:
        numbers = values[name].numbers[rows]
        if slopes.intercept and (numbers == numbers[firsts][index]).all():
            raise InputError(
                f"'{name}' is constant within every group of '{factor}', so its slope cannot vary "
                f"between them. Make it a plain predictor: {name} + (1 | {factor})."
            )
    codings = coding.codings(slopes, values, rows)
    x = coding.matrix(codings, values, rows)
    kept = np.flatnonzero(x.any(axis=0))
    if not 1 <= len(kept) <= MOST_SLOPES:
        raise InputError(
            f"The term of '{factor}' gives each group {len(kept)} effects. It must give from 1 to "
            f"{MOST_SLOPES}, as (1 | {factor}) does."
        )
    own = tuple(codings[place] for place in kept)
    return GroupColumns(term.factors, levels, index, x[:, kept].copy(), own, term.correlated)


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
