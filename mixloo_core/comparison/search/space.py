"""What a search may choose from: its rows, its terms and its families."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from itertools import combinations

import numpy as np

from mixloo_core.arrays import Index
from mixloo_core.checks.leakage import leaking_columns
from mixloo_core.comparison.search.columns import Columns
from mixloo_core.comparison.search.options import SearchOptions
from mixloo_core.comparison.search.terms import (
    Term,
    lower,
    product,
    read_terms,
    right_side,
    sources_of,
    with_lower,
)
from mixloo_core.errors import InputError, citing, counted, flag, listing
from mixloo_core.formula.design import Design, Roles, build_design
from mixloo_core.formula.expressions import evaluate, node_of, sources
from mixloo_core.formula.groups import factors_in, is_nested
from mixloo_core.formula.outcome import EVENT
from mixloo_core.formula.roles import choose
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.tree import DOT, Call, Name, Part, walk
from mixloo_core.io.cells import missing
from mixloo_core.io.columns import Kind, repeats_labels
from mixloo_core.io.table import Table
from mixloo_core.io.types import Type
from mixloo_core.io.values.identifiers import counts_groups, counts_rows
from mixloo_core.model import rewriting
from mixloo_core.model.build import build_model, model_from_design
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import EMPIRICAL_BAYES, ModelSpec

Group = tuple[str, ...]
FEWEST_ROWS = 10
_MOST_MISSING = 0.1
"""A column that lacks a larger share of its values would cost every model those rows."""
_GROUPS_FROM, _MOST_LEVELS = 5, 20  # for group effects; and for a coefficient for each level
_MOST_DENSE_LEVELS = 200
_ROWS_PER_CODE = 3  # on average; below it, numbers repeat by chance
_CURVED_FROM = 10  # distinct values
_LOG_RATIO = 3  # of the largest value to the smallest; below it, a logarithm is nearly a line
_PAIR_CELLS = 1_000_000
_MEASURED = (Kind.NUMBER, Kind.DATE)
_COUNTS = ("poisson", "negative-binomial")
_INFLATED = tuple(f"zero-inflated-{name}" for name in _COUNTS)
_SYMMETRIC, _POSITIVE = ("gaussian", "student-t"), ("lognormal", "gamma", "beta")
RIVALS = (*_COUNTS, *_INFLATED, *_SYMMETRIC, *_POSITIVE, "weibull")
"""The families that a search may try by itself."""
_KEPT = {"family", "link", "levels", "sigma", "nu", "drop_rows", *(f.name for f in fields(Roles))}


@dataclass(frozen=True, eq=False, kw_only=True)
class Space:
    """The same for every fold."""

    spec: ModelSpec
    """Of the model with an intercept alone."""
    design: Design
    """Of that model, in the rows that are searched."""
    families: tuple[str, ...]
    """The first is taken unless another is clearly better."""
    columns: Columns
    predictors: tuple[str, ...]
    forced: tuple[Term, ...]
    barred: frozenset[Term]
    skip: Collection[str]
    first_terms: tuple[Term, ...]
    """Those that are on offer from the start."""
    blocked: Group
    """The groups whose effects are eliminated level by level, so that they may be very many."""
    codes: frozenset[Term]
    """Group effects of whole numbers that are on offer as measurements too."""
    notes: tuple[str, ...]

    @property
    def scope(self) -> Scope:
        """Of the table."""
        return self.columns.scope

    def sources(self, term: Term) -> set[str]:
        """The columns that it uses."""
        return self.columns.sources(term)

    def allows(self, term: Term) -> bool:
        """Whether it is not forced out, and has few enough columns and at least one."""
        if self.barred.intersection((term, *lower(term))):
            return False
        return 0 < self.columns.of(term).shape[1] < _MOST_LEVELS

    def twins(self, term: Term, among: Iterable[Term]) -> list[Term]:
        """Those that say the same in another way, so that no model takes them beside it.

        They are a category and its group effects; and one column's slopes in two of its forms.
        """
        if term.group and term.variables:
            slopes = (other for other in among if other.group == term.group and other.variables)
            return [other for other in slopes if self.sources(other) == self.sources(term)]
        names = (*term.variables, *term.group)
        column = self.scope.table.columns.get(names[0])
        if len(names) != 1 or not column or column.kind is not Kind.CATEGORY:
            return []
        return [product(*names) if term.group else Term(group=names)]

    def further_terms(self, terms: Sequence[Term], seen: Collection[Term]) -> Iterator[Term]:
        """Those that are on offer once a model has these: pairs, and slopes that vary by group."""
        names = [t.variables[0] for t in terms if len(t.variables) == 1 and not t.has_own_sd]
        for a, b in combinations(names, 2) if "interactions" not in self.skip else ():
            if (pair := product(a, b)) not in seen and len(self.sources(pair)) > 1:
                yield pair
        measured = {name for term in terms if not term.group for name in self.sources(term)}
        for group in (t.group for t in terms if t.group and not t.variables):
            if measured.intersection(group):
                continue
            level = self.columns.levels(group)
            firsts = np.unique(level, return_index=True)[1]
            for name in names if "groups" not in self.skip else ():
                x, slope = self.columns.of(product(name)), Term((name,), group=group)
                if slope not in seen and x.shape[1] == 1 and np.ptp(x - x[firsts][level]) > 1e-9:
                    yield slope

    def spec_of(self, terms: Sequence[Term], family: str) -> ModelSpec:
        """The ordinary model with these terms."""
        return _with_terms(replace(self.spec, family=family), terms, self.scope)


def space_of(table: Table, spec: ModelSpec, options: SearchOptions) -> Space:
    """Raises InputError for a choice that the search cannot honour."""
    _refuse_own_priors(spec)
    bare = _intercept_only(table, spec)
    base = build_model(table, bare)
    design, notes = base.design, [note for note in base.notes if not note.startswith("Guessed")]
    assert design.table
    scope = Scope(design.table)
    forced = with_lower(t for text in options.force_in for t in read_terms(text, scope, "force_in"))
    barred = {t for text in options.force_out for t in read_terms(text, scope, "force_out")}
    out = {t.variables[0] for t in barred if len(t.variables) == 1 and not t.has_own_sd}
    needed = {name for term in forced for name in sources_of(term, scope)}
    if both := [*(out & needed), *(n for t in barred & set(forced) for n in sources_of(t, scope))]:
        message = f"A term of {listing(both)} is forced both in and out."
        raise InputError(citing(message, "force_in", "force_out"))
    if forced:  # for the errors that any formula would give
        build_design(table, _with_terms(bare, forced, scope))
    asked = factors_in(options.group, design.table) if options.group else ()
    asked = tuple(map(design.table.find, asked))
    time = list(sources(options.future, scope)) if options.future else []
    if own := {*time, *asked} & {*sources(design.response, scope)}:
        raise InputError(f"'{own.pop()}' cannot divide the rows into folds: it is the response.")
    names = [name for name in _named(design, spec, scope, notes) if name not in out]
    names = _usable(design, names, needed | set(asked), time, notes)
    rows = _complete(design, [*names, *needed, *asked, *time], notes)
    columns = Columns(scope, design.rows[rows] - 1)
    lines = _lines(columns, [name for name in names if name not in asked], needed, notes)
    numbers = {(n,) for n in lines if design.table.columns[n].kind in _MEASURED}
    named = [term.group for term in forced if term.group]
    named += [asked] if asked and "groups" not in options.skip else []
    groups = _groups(columns, () if "groups" in options.skip else names, named, numbers)
    codes = numbers.intersection(groups).difference(named)
    blocked = asked or max(
        groups, key=lambda group: (group not in codes, columns.levels(group).max()), default=()
    )
    large = [g for g in groups if g != blocked and columns.levels(g).max() >= _MOST_DENSE_LEVELS]
    if untried := [":".join(group) for group in large if group not in codes]:
        message = (
            f"Beside {':'.join(blocked)}, the search takes factors of up to {_MOST_DENSE_LEVELS} "
            f"groups, so it does not try: {listing(untried)}."
        )
        notes.append(message)
    offered = [
        *(term for name in lines for term in _forms(name, columns, options.skip)),
        *(Term(group=group) for group in groups if group not in large),
        *(_pairs(lines, columns, notes) if "interactions" not in options.skip else ()),
    ]
    space = Space(
        spec=bare,
        design=design.only(rows),
        families=_families(base, notes),
        columns=columns,
        predictors=(),
        forced=forced,
        barred=frozenset(barred),
        skip=options.skip,
        first_terms=(),
        blocked=blocked,
        codes=frozenset(Term(group=group) for group in codes),
        notes=tuple(notes),
    )
    offered = [term for term in dict.fromkeys(offered) if space.allows(term)]
    used = {name for term in (*offered, *forced) for name in space.sources(term)}
    if not used:
        message = "No column is left that could predict the response. " + " ".join(notes)
        raise InputError(message.strip())
    predictors = tuple(name for name in design.table.cells if name in used)
    return replace(space, first_terms=tuple(offered), predictors=predictors)


def default_priors(spec: ModelSpec) -> ModelSpec:
    """Without the choices that the search does not take."""
    kept = {f.name: getattr(spec, f.name) for f in fields(spec) if f.name in _KEPT}
    sigma = None if spec.sigma == EMPIRICAL_BAYES else spec.sigma
    return replace(ModelSpec(**kept), intercept=True, sigma=sigma)


def _refuse_own_priors(spec: ModelSpec) -> None:
    usual = default_priors(spec)
    own = [f.name for f in fields(spec) if getattr(spec, f.name) != getattr(usual, f.name)]
    if own or not rewriting.has_intercept(spec) or rewriting.second_terms(spec)[0]:
        named = f" Leave out {listing([flag(name) for name in own])}." if own else ""
        raise InputError(
            f"The search fits one formula, with an intercept and the default priors.{named}"
        )


def _offsets(parts: Sequence[Part]) -> list[Part]:
    return [part for part in parts if getattr(part[1], "function", "") == "offset"]


def _with_terms(bare: ModelSpec, terms: Sequence[Term], scope: Scope) -> ModelSpec:
    typed = rewriting.typed_sides(bare)
    assert typed
    return rewriting.with_sides(bare, typed[0], [*right_side(terms, scope), *_offsets(typed[1])])


def _intercept_only(table: Table, spec: ModelSpec) -> ModelSpec:
    choose(Scope(table), spec)  # for its errors
    if typed := rewriting.typed_sides(spec):
        return rewriting.with_sides(spec, typed[0], _offsets(typed[1]))
    return rewriting.with_sides(spec, node_of(spec.response or "", Scope(table)), [])


def _named(design: Design, spec: ModelSpec, scope: Scope, notes: list[str]) -> list[str]:
    """The columns that the user allows, of any kind."""
    table, typed = scope.table, rewriting.typed_sides(spec)
    texts = spec.predictors if spec.predictors is not None else table.cells
    taken = [design.response, *design.extras.values(), *spec.exclude, *filter(None, [spec.id])]
    if typed:
        rest = (part for part in typed[1] if part not in _offsets(typed[1]))
        if shaped := [str(part) for _, part in rest if isinstance(part, Call)]:
            note = f"Of {listing(shaped)}, the search takes only the columns, and not the terms."
            notes.append(citing(note, "force_in"))
        named = [(sign, n) for sign, part in typed[1] for n in walk(part) if isinstance(n, Name)]
        taken += [name.text for sign, name in named if sign == "-"]
        texts = table.cells if ("+", DOT) in named else [name.text for _, name in named]
    others = {name for text in taken for name in sources(text, scope)}
    names = (name for text in texts for name in sources(text, scope))
    return [name for name in dict.fromkeys(names) if name not in others]


def _usable(
    design: Design, names: list[str], needed: set[str], time: list[str], notes: list[str]
) -> list[str]:
    """Without ids, leaks and columns with many gaps. Ids that repeat stay, as groups."""
    table = design.table
    assert table
    reasons: dict[str, list[str]] = {}
    leaks = leaking_columns(design)
    for name in names:
        cells, column = table.cells[name], table.columns[name]
        if name in leaks and name in needed:
            notes.append(f"'{name}' stays as you asked, but it looks like a leak: {leaks[name]}.")
        if name in needed or (name in time and column.kind in _MEASURED):
            continue
        if column.kind not in (Kind.NUMBER, Kind.CATEGORY):
            grouped = column.kind is Kind.IDENTIFIER and repeats_labels(cells, column)
            reason = None if grouped else str(column.kind)
        elif name in leaks:
            reason = f"a leak: {leaks[name]}"
        else:
            counter = column.kind is Kind.NUMBER and counts_rows(cells)
            reason = "counts the rows" if counter else None
        if not reason and missing(cells[design.rows - 1]).mean() > _MOST_MISSING:
            reason = f"over {_MOST_MISSING:.0%} missing"
        reasons.setdefault(reason or "", []).append(name)
    reasons.pop("", None)
    notes += [
        citing(f"Not searched ({reason}): {listing(some)}.", "force_in", "types")
        for reason, some in reasons.items()
    ]
    unusable = {name for some in reasons.values() for name in some}
    return [name for name in names if name not in unusable]


def _complete(design: Design, names: Sequence[str], notes: list[str]) -> Index:
    """Models can be compared only on the same rows."""
    assert design.table
    gaps = {name: missing(design.table.cells[name][design.rows - 1]) for name in names}
    lacking = np.any([np.zeros(len(design.rows), bool), *gaps.values()], axis=0)
    culprits = listing(sorted((n for n in gaps if gaps[n].any()), key=lambda n: -gaps[n].sum()))
    if (~lacking).sum() < FEWEST_ROWS:
        cause = f" Most values are missing in: {culprits}." if culprits else ""
        raise InputError(f"A search needs at least {FEWEST_ROWS} complete rows.{cause}")
    if culprits:
        note = (
            f"The search leaves out {counted(lacking.sum(), 'row')} with missing values in "
            f"{culprits}. A model that you open gets back the rows that it can use."
        )
        notes.append(citing(note, "force_out"))
    return np.flatnonzero(~lacking)


def _distinct(name: str, columns: Columns) -> int:
    return len(np.unique(evaluate(name, columns.scope).numbers[columns.rows]))


def _groups(
    columns: Columns, names: Sequence[str], named: Sequence[Group], numbers: Collection[Group]
) -> list[Group]:
    """Those that the user named; and labels that repeat, each way to divide the rows once."""
    found, table = list(dict.fromkeys(named)), columns.scope.table
    for name in sorted(names, key=lambda name: (name,) in numbers):
        if not repeats_labels(table.cells[name], table.columns[name]):
            continue
        count = (level := columns.levels((name,))).max() + 1
        if count < _GROUPS_FROM or ((name,) in numbers and len(level) < _ROWS_PER_CODE * count):
            continue
        known = map(columns.levels, found)
        if not any(other.max() + 1 == count and is_nested(level, other) for other in known):
            found.append((name,))
    return found


def _lines(columns: Columns, names: Sequence[str], needed: set[str], notes: list[str]) -> list[str]:
    """Those that may have coefficients of their own."""
    table = columns.scope.table
    kinds = {name: table.columns[name].kind for name in names}
    ids = [
        name
        for name in names
        if kinds[name] is Kind.NUMBER
        and name not in needed
        and counts_groups(name, table.cells[name])
    ]
    if ids:
        note = f"Tried only as groups, since the numbers count them: {listing(ids)}."
        notes.append(citing(note, "force_in"))
    return [
        name
        for name, kind in kinds.items()
        if (kind in _MEASURED and name not in ids)
        or (kind is Kind.CATEGORY and _distinct(name, columns) <= _MOST_LEVELS)
    ]


def _forms(name: str, columns: Columns, skip: Collection[str]) -> Iterator[Term]:
    """The column as it is, its logarithm, and a curve."""
    yield product(name)
    value = evaluate(name, columns.scope)
    if value.has_levels or (distinct := _distinct(name, columns)) < _GROUPS_FROM:
        return
    low, high = np.nanmin(value.numbers), np.nanmax(value.numbers)
    shift = float(low == 0)
    spans = value.type is Type.NUMBER and low >= 0 and high + shift > _LOG_RATIO * (low + shift)
    if spans and "logs" not in skip:
        yield product(str(Call("log1p" if shift else "log", (Name(name),))))
    if "smooths" not in skip and distinct >= _CURVED_FROM:
        yield Term((name,), bend=True)


def _pairs(names: Sequence[str], columns: Columns, notes: list[str]) -> list[Term]:
    """All of them, so that an interaction is found even if neither column helps by itself."""
    width = sum(columns.of(product(name)).shape[1] for name in names)
    if max(len(columns.rows), 500) * width**2 / 2 <= _PAIR_CELLS:
        return [product(a, b) for a, b in combinations(names, 2)]
    notes.append("The table is large, so interactions are tried only among a model's own columns.")
    return []


def _families(base: Model, notes: list[str]) -> tuple[str, ...]:
    """Those that allow every response. A probability cannot be compared with a density."""
    spec, design, own = base.spec, base.design, base.family.name
    if spec.family or spec.sigma or spec.nu or spec.link:
        return (own,)
    rivals: tuple[str, ...] = ()
    if own in _COUNTS:
        rivals = _COUNTS + (_INFLATED if design.y.min() == 0 else ())
    elif EVENT in design.extras:
        rivals = ("weibull", "lognormal")
    elif own == "gaussian":
        as_given = design.offset is None and not design.log_jacobian.any()
        rivals = _SYMMETRIC + (_POSITIVE if as_given else ())
    able = []
    for name in rivals:
        with suppress(InputError):
            able.append(model_from_design(design, replace(spec, family=name)).family.name)
    guess = next(note for note in base.notes if note.startswith("Guessed"))
    reason = guess.partition(", because ")[2]
    notes.append(f"Tries the families {listing(able)}, because {reason}" if able[1:] else guess)
    return tuple(able) or (own,)
