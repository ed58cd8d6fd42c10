"""From a table and a choice of columns to the arrays of a regression."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.errors import InputError, citing, counted, listing
from mixloo_core.formula import formula, response
from mixloo_core.formula.expressions import evaluate
from mixloo_core.formula.formula import Coding, Formula
from mixloo_core.formula.groups import (
    INTERCEPT,
    GroupColumns,
    check_together,
    group_columns,
    labels_of,
)
from mixloo_core.formula.roles import Roles as Roles
from mixloo_core.formula.roles import choose
from mixloo_core.io.cells import Cells, as_text, missing
from mixloo_core.io.columns import Kind
from mixloo_core.io.limits import MOST_DESIGN_CELLS
from mixloo_core.io.observations import Observations
from mixloo_core.io.table import Table


@dataclass(frozen=True, eq=False, kw_only=True)
class Design(Observations):
    """The complete rows of a table as arrays, in the user's own units."""

    y: Array
    x: Array
    """Shape (n, p). The intercept, if there is one, is the first column."""
    names: tuple[str, ...]
    intercept: bool
    offset: Array | None
    trials: Array | None
    log_jacobian: Array
    notes: tuple[str, ...]
    codings: tuple[Coding, ...] = ()
    """What each column is made of, where it comes from a table. The intercept's is empty."""
    offset_name: str = ""
    trials_name: str = ""
    levels: tuple[str, ...] = ()
    """The labels of a response that is written in words, in the order of their numbers."""
    groups: tuple[GroupColumns, ...] = ()
    smooths: tuple[tuple[str, Array, int], ...] = ()
    """Each smooth's name, values and knots. A model turns these two into its effects."""

    def only(self, kept: Mask) -> "Design":
        """Some of the rows, which keep their numbers."""
        arrays = {k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        fields: dict[str, Any] = arrays | {"labels": tuple(compress(self.labels, kept))}
        return replace(self, **fields)


def build_design(table: Table, roles: Roles) -> Design:
    """Evaluate the chosen columns, and drop the rows that lack any of them."""
    notes: list[str] = []
    if roles.missing:
        known, table = len(table.notes), table.with_missing(roles.missing)
        notes += table.notes[known:]
    for name in roles.exclude:
        table.find(name)
    id_column = table.find(roles.id) if roles.id else None
    chosen, roles = choose(table, roles, notes)
    used = {chosen.response, roles.offset, roles.trials, *chosen.factors}
    return design_of(table, chosen, roles, id_column or _natural_id(table, used), notes)


def design_of(
    table: Table, chosen: Formula, roles: Roles, id_column: str | None, notes: list[str]
) -> Design:
    """The design of columns that are already chosen. Nothing is guessed from here on."""
    extras = {text: evaluate(text, table) for text in (roles.offset, roles.trials) if text}
    outcome = evaluate(chosen.response, table)
    factors = {text: evaluate(text, table) for text in chosen.factors}
    grouping = {text: labels_of(text, table) for term, _ in chosen.groups for text in term.factors}
    for text, factor in (factors | extras | grouping).items():
        total = text == roles.trials and len(set(factor.sources)) > 1  # successes + failures
        if set(factor.sources) & set(outcome.sources) and not total:
            raise InputError(f"'{text}' cannot help to predict the response: it is the response.")
    used = {text: f.values for text, f in {chosen.response: outcome, **factors, **extras}.items()}
    rows = _complete_rows({text: f.values for text, f in grouping.items()} | used, notes)
    labels = {text: factor.values[rows - 1] for text, factor in grouping.items()}
    if len(rows) < table.length:
        used = {text: values[rows - 1] for text, values in used.items()}
    y, levels = response.encode(chosen.response, used[chosen.response], notes)
    intercept = roles.intercept and chosen.intercept
    _refuse_oversized(chosen, used, len(rows))
    columns = formula.expand(chosen.terms, used, intercept)
    codings, x = _assemble(columns, len(rows), intercept, notes)
    log_jacobian = response.log_jacobian(chosen.response, table, rows, y)
    groups = tuple(group_columns(term, slopes, used, labels) for term, slopes in chosen.groups)
    check_together(groups, notes)
    return Design(
        levels=levels,
        groups=groups,
        smooths=tuple((s.factor, _smoothed(s.factor, used), s.knots) for s in chosen.smooths),
        response=chosen.response,
        y=y,
        x=x,
        names=tuple(formula.column_name(coding) or INTERCEPT for coding in codings),
        codings=codings,
        intercept=intercept,
        offset=_numbers(roles.offset, used),
        offset_name=roles.offset or "",
        trials_name=roles.trials or "",
        trials=_numbers(roles.trials, used),
        log_jacobian=log_jacobian,
        observed=table.cells[outcome.sources[0]][rows - 1] if log_jacobian.any() else y,
        table=table,
        rows=rows,
        labels=_labels(table, id_column, rows),
        notes=tuple(notes),
    )


def _complete_rows(used: dict[str, Cells], notes: list[str]) -> Index:
    gaps = {text: missing(values) for text, values in used.items()}
    incomplete = np.logical_or.reduce(list(gaps.values()))
    index = np.arange(1, len(incomplete) + 1)
    culprits = sorted((text for text in gaps if gaps[text].any()), key=lambda t: -gaps[t].sum())
    if len(index) - incomplete.sum() < 2:
        cause = f" Most values are missing in: {listing(culprits)}." if culprits else ""
        message = f"Leave-one-out needs at least two complete rows.{cause}"
        raise InputError(citing(message, "missing", "not_missing") if culprits else message)
    if culprits:
        note = (
            f"Dropped {counted(incomplete.sum(), 'row')} with missing values in "
            f"{listing(culprits)}: {listing(index[incomplete].tolist(), 20)}."
        )
        notes.append(citing(note, "missing", "not_missing"))
    return index[~incomplete]


def _refuse_oversized(chosen: Formula, used: dict[str, Cells], n: int) -> None:
    width = {text: 1 if v.dtype.kind == "f" else len(set(v)) for text, v in used.items()}
    sizes = {":".join(t): float(np.prod([float(width[f]) for f in t])) for t in chosen.terms}
    if n * sum(sizes.values()) > MOST_DESIGN_CELLS:
        raise InputError(
            f"The design would have {n:,} rows and {sum(sizes.values()):,.0f} columns, over the "
            f"limit of {MOST_DESIGN_CELLS:,} cells. Its widest term is "
            f"'{max(sizes, key=sizes.__getitem__)}'."
        )


def _assemble(
    columns: dict[Coding, Array], n: int, intercept: bool, notes: list[str]
) -> tuple[tuple[Coding, ...], Array]:
    idle = {k: None for k, v in columns.items() if v.min() == v.max() and (intercept or not v[0])}
    if idle:
        names = listing(list(map(formula.column_name, idle)))
        notes.append(citing(f"Left out because they never vary: {names}.", "predictors", "formula"))
    kept = [(name, values) for name, values in columns.items() if name not in idle]
    if intercept:
        kept.insert(0, ((), np.ones(n)))
    if not kept:
        raise InputError("The model has neither an intercept nor a predictor.")
    return tuple(name for name, _ in kept), np.column_stack([values for _, values in kept])


def _numbers(text: str | None, used: dict[str, Cells]) -> Array | None:
    if text and used[text].dtype.kind != "f":
        raise InputError(f"Column '{text}' must hold numbers, but it holds text.")
    return used[text] if text else None


def _smoothed(text: str, used: dict[str, Cells]) -> Array:
    if used[text].dtype.kind != "f" or len(np.unique(used[text])) < 4:
        raise InputError(
            f"s({text}) needs numbers with at least 4 distinct values. Use {text} or C({text})."
        )
    return used[text]


def _natural_id(table: Table, used: set[str | None]) -> str | None:
    """The first unused column that gives every row a name of its own; words before numbers."""
    unique = [
        name
        for name, column in table.columns.items()
        if column.kind is Kind.IDENTIFIER and column.distinct == table.length and name not in used
    ]
    return min(unique, key=lambda name: table.cells[name].dtype.kind == "f", default=None)


def _labels(table: Table, column: str | None, rows: Index) -> tuple[str, ...]:
    if column is None:
        return tuple(map(str, rows.tolist()))
    names = as_text(table.cells[column][rows - 1])
    return tuple(name or str(row) for row, name in zip(rows.tolist(), names, strict=True))
