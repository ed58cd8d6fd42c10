"""From a table and a choice of columns to the arrays of a regression."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.errors import InputError, citing, counted, listing
from mixloo_core.formula import coding, parts, response
from mixloo_core.formula.coding import Coding
from mixloo_core.formula.encoder import Encoder
from mixloo_core.formula.expressions import evaluate, sources
from mixloo_core.formula.groups import GroupColumns, check_together, group_columns, labels_of
from mixloo_core.formula.outcome import CLOCK, EVENT, Response
from mixloo_core.formula.roles import Roles as Roles
from mixloo_core.formula.roles import choose, prepared
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.terms import MOST_CURVES, Formula, Timing
from mixloo_core.formula.time import Timeline
from mixloo_core.formula.values import Order, Value
from mixloo_core.io.columns import Kind
from mixloo_core.io.observations import Observations
from mixloo_core.io.table import Table

_FEW_NUMBERED = 12  # more labels that all hold digits are likely times, amounts or groups


class Smoothed(NamedTuple):
    """One curve, in the user's own units."""

    variable: str
    x: Array
    knots: int
    by: Coding
    """The level whose rows it bends; or nothing, for all rows."""
    within: Array
    """1 in those rows, and 0 in the others."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Design(Observations):
    """The complete rows of a table as arrays, in the user's own units."""

    y: Array
    x: Array
    """Shape (n, p). The intercept, if there is one, is the first column."""
    names: tuple[str, ...]
    intercept: bool
    offset: Array | None
    log_jacobian: Array
    notes: tuple[str, ...]
    parts: Mapping[str, Array] = field(default_factory=dict)
    """What is known beside the response, such as its trials."""
    extras: Mapping[str, str] = field(default_factory=dict)
    """The variables that give the offset and those parts."""
    codings: tuple[Coding, ...] = ()
    """What each column is made of, where it comes from a table."""
    encoder: Encoder | None = None
    """None if it comes from no table, or from a run file of format 1 or 2."""
    levels: tuple[str, ...] = ()
    """The labels of a response that has some, in the order of their numbers."""
    order: Order = Order.NONE
    """What the file says of that order."""
    groups: tuple[GroupColumns, ...] = ()
    smooths: tuple[Smoothed, ...] = ()
    """A model turns these two into its effects."""
    second: "Design | None" = None
    """Of a second formula, whose parameter is its `response`. A model turns it into terms."""
    timing: Timing | None = None
    """What gives the rows' clock, where the errors are AR(1)."""

    @property
    def outcome(self) -> Response:
        """The response, as a family takes it."""
        return Response(self.y, dict(self.parts))

    @property
    def trials(self) -> Array | None:
        """Of a binomial response."""
        return self.parts.get("trials")

    @property
    def censored(self) -> Mask:
        """The rows whose response is only a bound."""
        return self.outcome.sides != 0

    @property
    def variables(self) -> list[str]:
        """The columns and expressions that the fixed terms are made of."""
        return list(dict.fromkeys(name for column in self.codings for name, _ in column))

    @property
    def axes(self) -> list[str]:
        """What to plot the response against: each column, or its only transform."""
        uses: dict[str, list[str]] = {}
        for variable in self.variables:
            for name in sources(variable, self.table) if self.table else ():
                uses.setdefault(name, []).append(variable)
        found = (self.axis(some[0]) if len(some) == 1 else name for name, some in uses.items())
        return list(dict.fromkeys(found))

    def axis(self, variable: str) -> str:
        """The variable; but for a basis, a power or an event, the column behind it."""
        assert self.table
        if self.table.match(variable) or not (names := sources(variable, self.table)):
            return variable
        wide = evaluate(variable, self.table).numbers.ndim > 1
        return (
            names[0]
            if wide or (variable.startswith(("I(", "poly(")) and len(names) == 1)
            else variable
        )

    def only(self, kept: Mask | Index) -> "Design":
        """Some of the rows, which keep their numbers."""
        fields: dict[str, Any] = {
            k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        labels = tuple(np.array(self.labels, object)[kept])
        return replace(self, **fields, labels=labels, parts=self.outcome[kept].parts)

    def without_columns(self, places: Collection[int]) -> "Design":
        """The intercept may be among them."""
        kept = [place for place in range(len(self.names)) if place not in places]
        return replace(
            self,
            x=self.x[:, kept].copy(),
            names=tuple(self.names[place] for place in kept),
            codings=self.codings and tuple(self.codings[place] for place in kept),
            intercept=self.intercept and 0 in kept,
        )


def build_design(table: Table, roles: Roles) -> Design:
    """Evaluate the chosen columns, and drop the rows that lack any of them."""
    known, table = len(table.notes), prepared(table, roles)
    scope = Scope(table)
    scope.notes += table.notes[known:]
    formula, notes = parts.with_event_named(choose(scope, roles), scope), scope.notes
    values, grouping = _evaluated(formula, scope)
    rows = _with_trials(_complete_rows(values, grouping, notes), formula, values, notes)
    y, levels, order = response.encode(formula.response, values[formula.response], rows, notes)
    beside = {
        name: parts.numbers(way, text, values[text], rows)
        for name, (way, text) in parts.sources_of(formula.extras).items()
    }
    if formula.timing:
        line = Timeline.of(formula.timing, scope, rows)
        beside[CLOCK] = line.clock(rows)
        notes += line.notes(rows)
    column = response.transformed_column(formula.response, scope)
    observed, offset = (
        scope.column(column).numbers[rows] if column else y,
        formula.extras.get("offset"),
    )
    log_jacobian = np.zeros(len(y))
    if "cens" in beside:
        parts.note_censored(beside["cens"], formula.response, notes)
        if y[observed.argmax()] < y[observed.argmin()]:
            raise InputError(
                f"'{formula.response}' falls as {column} rises, so it is unclear which side is "
                "censored. Use a rising transform, such as the logarithm."
            )
    if column:  # a censored row has a probability, which no transform changes
        seen = Response(y, beside).sides == 0
        log_jacobian[seen] = response.log_jacobian(formula.response, scope, column, rows[seen])
    needed = (
        *formula.variables,
        *(text for name, text in formula.extras.items() if name == "offset"),
    )
    present = {
        text: coding.present_levels(values[text], rows)
        for text in needed
        if values[text].has_levels
    }
    _note_many_levels(formula, present, len(rows), scope)
    id_column = table.find(roles.id) if roles.id else _natural_id(table, values)
    crossed = _crossed(formula, present) + (
        _crossed(formula.second, present) if formula.second else ()
    )
    design = Design(
        response=formula.response,
        y=y,
        levels=levels,
        order=order,
        log_jacobian=log_jacobian,
        observed=observed,
        **_right_side(formula, values, grouping, rows, notes),
        offset=parts.numbers("offset", offset, values[offset], rows) if offset else None,
        parts=beside,
        extras=formula.extras,
        timing=formula.timing,
        encoder=Encoder(scope.memory, needed, present, _factors(formula), crossed),
        table=table,
        rows=rows + 1,
        labels=row_labels(table, id_column, rows),
        notes=tuple(notes),
    )
    if not formula.second:
        return design
    own = _right_side(formula.second, values, grouping, rows, notes)
    second = replace(design, response=formula.second.response, **own)
    return replace(design, second=second, notes=tuple(notes))


def _right_side(
    formula: Formula,
    values: dict[str, Value],
    grouping: dict[str, Value],
    rows: Index,
    notes: list[str],
) -> dict[str, Any]:
    """The fields of a design that one formula's terms decide."""
    codings, x = _columns(formula, values, rows, notes)
    groups = tuple(group_columns(term, values, grouping, rows) for term in formula.groups)
    check_together(groups, notes)
    smooths = (_smoothed(*key, knots, values, rows) for key, knots in formula.smooths.items())
    return {
        "x": x,
        "names": tuple(map(coding.column_name, codings)),
        "codings": codings,
        "intercept": formula.fixed.intercept,
        "groups": groups,
        "smooths": tuple(curve for some in smooths for curve in some),
    }


def _factors(formula: Formula) -> tuple[str, ...]:
    groups = (*formula.groups, *(formula.second.groups if formula.second else ()))
    return tuple(dict.fromkeys(factor for term in groups for factor in term.factors))


def _evaluated(formula: Formula, scope: Scope) -> tuple[dict[str, Value], dict[str, Value]]:
    """Every variable; and the grouping factors, as labels."""
    timing = formula.timing
    factors = [*_factors(formula), *(timing.factors if timing else ())]
    texts, own = (
        [*formula.variables, *formula.extras.values(), *([timing.time] if timing else [])],
        set(sources(formula.response, scope)),
    )
    if not own:
        raise InputError(f"The response '{formula.response}' uses no column.")
    for text in (*texts, *factors):
        used = set(sources(text, scope))
        total = text == formula.extras.get("trials") and len(used) > 1  # successes + failures
        limit = text in (formula.extras.get("cens"), formula.extras.get(EVENT))
        if used & own and not (total or (limit and text not in (*formula.variables, *factors))):
            raise InputError(f"'{text}' cannot help to predict the response: it is the response.")
    values = {text: evaluate(text, scope) for text in (formula.response, *texts)}
    return values, {text: labels_of(text, scope) for text in factors}


def _complete_rows(values: dict[str, Value], grouping: dict[str, Value], notes: list[str]) -> Index:
    gaps = {text: value.missing for text, value in (grouping | values).items()}
    incomplete = np.logical_or.reduce(list(gaps.values()))
    culprits = sorted((text for text in gaps if gaps[text].any()), key=lambda t: -gaps[t].sum())
    if (~incomplete).sum() < 2:
        cause = f" Most values are missing in: {listing(culprits)}." if culprits else ""
        message = f"Leave-one-out needs at least two complete rows.{cause}"
        raise InputError(citing(message, "missing", "not_missing") if culprits else message)
    if culprits:
        note = (
            f"Dropped {counted(incomplete.sum(), 'row')} with missing values in "
            f"{listing(culprits)}: {listing((np.flatnonzero(incomplete) + 1).tolist(), 20)}."
        )
        notes.append(citing(note, "missing", "not_missing"))
    return np.flatnonzero(~incomplete)


def _with_trials(
    rows: Index, formula: Formula, values: dict[str, Value], notes: list[str]
) -> Index:
    """No successes out of no trials say nothing about any model."""
    if not (text := formula.extras.get("trials")):
        return rows
    trials = parts.numbers("trials", text, values[text], rows)
    empty = (trials == 0) & (values[formula.response].numbers[rows] == 0)
    if not empty.any() or (~empty).sum() < 2:
        return rows
    dropped = (rows[empty] + 1).tolist()
    note = f"Dropped {counted(len(dropped), 'row')} with no trials: {listing(dropped, 20)}."
    notes.append(citing(note, "trials"))
    return rows[~empty]


def _columns(
    formula: Formula, values: dict[str, Value], rows: Index, notes: list[str]
) -> tuple[tuple[Coding, ...], Array]:
    codings = coding.codings(formula.fixed, values, rows)
    x = coding.matrix(codings, values, rows)
    idle = (x.min(axis=0) == x.max(axis=0)) & (formula.fixed.intercept | (x[0] == 0))
    idle[: formula.fixed.intercept] = False
    if idle.any():
        names = listing([coding.column_name(codings[place]) for place in np.flatnonzero(idle)])
        notes.append(citing(f"Left out because they never vary: {names}.", "predictors", "formula"))
    if idle.all():
        raise InputError(
            f"The formula of {formula.response} has neither an intercept nor a predictor."
        )
    kept = tuple(codings[place] for place in np.flatnonzero(~idle))
    return kept, x[:, ~idle].copy() if idle.any() else x


def _crossed(formula: Formula, levels: Collection[str]) -> tuple[tuple[str, ...], ...]:
    categories = (tuple(name for name in term if name in levels) for term in formula.fixed.terms)
    return tuple(dict.fromkeys(names for names in categories if len(names) > 1))


def _note_many_levels(
    formula: Formula, levels: Mapping[str, tuple[str, ...]], n: int, scope: Scope
) -> None:
    for text in formula.fixed.variables:
        found, column = levels.get(text, ()), scope.is_column(text)
        guessed = column and not scope.series(text).stated.type
        numbered = guessed and all(any(map(str.isdigit, level)) for level in found)
        if len(found) > max(4, min(n / 2, _FEW_NUMBERED) if numbered else n / 2):
            note = (
                f"'{text}' is a category with {len(found):,} levels in {n:,} rows, such as "
                f"'{found[0]}', and each gets a coefficient of its own. If it holds numbers or "
                "dates, correct its cells or its type. If it names groups, fit it as (1 | g)."
            )
            scope.note(citing(note, "types", "formula"))


def _smoothed(
    text: str, by: str | None, knots: int, values: dict[str, Value], rows: Index
) -> list[Smoothed]:
    x = values[text].numbers[rows]
    if values[text].has_levels or x.ndim > 1 or len(np.unique(x)) < 4:
        raise InputError(
            f"s({text}) needs numbers with at least 4 distinct values. Use {text} or C({text})."
        )
    if not by:
        return [Smoothed(text, x, knots, (), np.ones(len(x)))]
    if by not in values or not values[by].has_levels:
        raise InputError(f"s({text}, by = {by}) needs one category. For numbers, use factor({by}).")
    if len(levels := coding.present_levels(values[by], rows)) > MOST_CURVES:
        raise InputError(
            f"s({text}, by = {by}) would fit {len(levels):,} curves, over the limit of "
            f"{MOST_CURVES}. Try s({text}) + (1 + {text} | {by})."
        )
    columns = [((by, level),) for level in levels]
    members = coding.matrix(columns, values, rows).T
    return [Smoothed(text, x, knots, *pair) for pair in zip(columns, members, strict=True)]


def _natural_id(table: Table, used: Collection[str]) -> str | None:
    """The first unused column that gives every row a name of its own; words before numbers."""
    unique = [
        name
        for name, column in table.columns.items()
        if column.kind is Kind.IDENTIFIER and column.distinct == table.length and name not in used
    ]
    return min(unique, key=lambda name: table.cells[name].dtype.kind == "f", default=None)


def row_labels(table: Table, column: str | None, rows: Index) -> tuple[str, ...]:
    """What to call the rows at these positions: their cells in the column, or their numbers."""
    numbers = tuple(map(str, (rows + 1).tolist()))
    if column is None:
        return numbers
    names = table.series(column).labels[rows]
    return tuple(name or number for number, name in zip(numbers, names, strict=True))
