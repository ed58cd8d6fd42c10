"""What a change of one control does to the whole model.

No choice outlives its control, and going back to a control's earlier value brings back whatever
went with it.
"""

from contextlib import suppress
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

from mixloo_core import InputError, ModelSpec, Table
from mixloo_core.errors import listing
from mixloo_core.formula.expressions import sources
from mixloo_core.formula.parser import parse
from mixloo_core.formula.tree import ONE, Call, Name, backticked, text_of
from mixloo_core.io.columns import Kind
from mixloo_core.io.types import as_pairs
from mixloo_core.model import rewriting
from mixloo_core.model.families import FAMILIES, guess_family
from mixloo_core.model.families.base import Family
from mixloo_core.model.priors import PRIORS
from mixloo_core.model.spec import EMPIRICAL_BAYES, FAMILY_OPTIONS, PRIOR_OPTIONS
from pages.state.visit import Visit

ALL, CHOSEN, FORMULA = "All other columns", "Only some columns", "A formula"
_SPELLED_OUT = 30  # predictors; more are written as a dot
_COLUMNS = ("formula", "response", "predictors", "exclude", "intercept")


def _values(spec: ModelSpec, names: Any) -> dict[str, Any]:
    return {name: getattr(spec, name) for name in names}


def defaults(names: tuple[str, ...], kept: tuple[str, ...]) -> dict[str, Any]:
    """Of these fields, except the `kept`."""
    return _values(ModelSpec(), (name for name in names if name not in kept))


def _apply(visit: Visit, spec: ModelSpec) -> None:
    if not rewriting.has_groups(spec):
        spec = replace(spec, group_scale=None)
    if lost := [code for code in visit.lost_codes if code not in spec.missing]:
        raise InputError(
            f"This table came with a saved run, without the cells that held {listing(lost)}. "
            "Upload the file to have them back."
        )
    visit.change_spec(spec)
    if spec.family and not visit.run:  # naming the family that was guessed makes no new model
        visit.spec = replace(spec, family=None)
        if not (
            (run := visit.run) and run.rowwise and run.rowwise.model.family.name == spec.family
        ):
            visit.spec = spec


def switch(visit: Visit, control: str, old: object, new: object, spec: ModelSpec) -> None:
    """Move a control from `old` to `new`, which gives `spec` unless that is a way back."""
    before, memory = visit.spec, visit.about_table
    if left := memory.pop((control, new), None):
        was, became = left
        touched = [f.name for f in fields(spec) if getattr(was, f.name) != getattr(became, f.name)]
        touched = [name for name in touched if name != control]
        if _values(before, touched) == _values(became, touched):
            spec = replace(spec, **_values(was, touched))
    memory[control, old] = before, spec
    _apply(visit, spec)


def change(visit: Visit, **changes: Any) -> None:
    """Set fields that bear on no other."""
    _apply(visit, replace(visit.spec, **changes))


def mode(spec: ModelSpec) -> str:
    """How the predictors are given."""
    return FORMULA if spec.formula is not None else ALL if spec.predictors is None else CHOSEN


def set_mode(visit: Visit, new: str) -> None:
    """Give them in another way."""
    spec = visit.spec
    if new == FORMULA:
        changed = _typed(spec, formula_text(visit))
    else:
        typed = rewriting.typed_sides(spec)
        left = text_of(typed[0]) if typed else spec.response
        changed = replace(
            spec,
            formula=None,
            response=left if visit.table and left in visit.table.cells else None,
            predictors=() if new == CHOSEN else None,
            exclude=(),
            intercept=rewriting.has_intercept(spec),
        )
    switch(visit, "mode", mode(spec), new, changed)


def formula_text(visit: Visit) -> str:
    """All that the choices say of the terms, as a formula that can be edited."""
    spec = visit.spec
    removed = "".join(f" - {backticked(name)}" for name in spec.exclude)
    if spec.formula is not None:
        text = spec.formula
        if removed and rewriting.has_dot(spec) and (typed := rewriting.typed_sides(spec)):
            parts = [*typed[1], *(("-", Name(name)) for name in spec.exclude)]
            text = str(rewriting.with_sides(spec, typed[0], parts).formula)
    elif not spec.response:
        return ""
    else:
        terms = None if spec.predictors is None else list(map(backticked, spec.predictors))
        with suppress(InputError):
            if terms is None and len(found := visit.design.variables) <= _SPELLED_OUT:
                terms = list(map(backticked, found))
        right = f".{removed}" if terms is None else " + ".join(terms) or "1"
        text = f"{backticked(spec.response)} ~ {right}"
    without = replace(_typed(spec, text), intercept=False)
    return text if spec.intercept else str(rewriting.with_intercept(without, False).formula)


def _typed(spec: ModelSpec, text: str) -> ModelSpec:
    return replace(spec, formula=text, response=None, predictors=None, exclude=(), intercept=True)


def set_formula(visit: Visit, text: str) -> None:
    """A typed formula says everything about the terms."""
    _apply(visit, _typed(visit.spec, text))


def set_intercept(visit: Visit, wanted: bool) -> None:
    """In the formula, where there is one."""
    switch(visit, "has intercept", not wanted, wanted, rewriting.with_intercept(visit.spec, wanted))


def set_response(visit: Visit, name: str | None) -> None:
    """Another response may need another family, and can play no other part."""
    spec = visit.spec
    changed = replace(
        spec,
        response=name,
        predictors=spec.predictors and [other for other in spec.predictors if other != name],
        exclude=[other for other in spec.exclude if other != name],
        family=None,
        **defaults(FAMILY_OPTIONS, () if name == spec.trials else ("trials",)),
    )
    switch(visit, "response", spec.response, name, changed)


def family(visit: Visit) -> tuple[type[Family], str | None]:
    """The family; and the reason, where it is a guess. Raises InputError without a design."""
    spec = visit.spec
    return (FAMILIES[spec.family], None) if spec.family else guess_family(spec, visit.design)


def set_family(visit: Visit, name: str) -> None:
    """A column of trials that the family has no use for does not become a predictor."""
    spec = visit.spec
    changed = replace(spec, family=name, **defaults(FAMILY_OPTIONS, FAMILIES[name].options))
    if spec.sigma == EMPIRICAL_BAYES:
        changed = replace(changed, sigma=None)
    takes_all = mode(spec) == ALL or rewriting.has_dot(spec)
    if visit.table and spec.trials in visit.table.cells and not changed.trials and takes_all:
        changed = replace(changed, exclude=list(dict.fromkeys([*spec.exclude, spec.trials])))
    switch(visit, "family", family(visit)[0].name, name, changed)


def set_link(visit: Visit, name: str) -> None:
    """The family's own link is no choice. Another holds the family that it was chosen for."""
    chosen = family(visit)[0]
    other = replace(visit.spec, link=name, family=chosen.name)
    changed = replace(visit.spec, link=None) if name == chosen.link else other
    switch(visit, "link", visit.spec.link or chosen.link, name, changed)


def set_trials(visit: Visit, name: str | None) -> None:
    """Trials mean the binomial family, and without them it is guessed afresh."""
    spec = visit.spec
    changed = replace(
        spec,
        family=None,
        trials=name,
        exclude=[other for other in spec.exclude if other != name],
        predictors=spec.predictors and [other for other in spec.predictors if other != name],
        **defaults(FAMILY_OPTIONS, ("trials",)),
    )
    switch(visit, "trials", spec.trials, name, changed)


def offset(visit: Visit) -> tuple[str | None, bool]:
    """The offset's column or expression, and whether the log of that column is taken."""
    text, columns = visit.spec.offset, visit.table.cells if visit.table else {}
    with suppress(InputError):
        match parse(text or ""):
            case Call("log", (Name(inner),), ()) if inner in columns and text not in columns:
                return inner, True
    return text, False


def set_offset(visit: Visit, column: str | None, logged: bool) -> None:
    """The counterpart of `offset`."""
    change(visit, offset=f"log({backticked(column)})" if column and logged else column)


def set_prior(visit: Visit, name: str) -> None:
    """One prior's scale means little to another."""
    spec, presets = visit.spec, "preset" in PRIORS[name].options
    stale = defaults(PRIOR_OPTIONS, ("preset",) if presets else ())
    changed = replace(spec, prior=name, scale_by_sigma=spec.scale_by_sigma and presets, **stale)
    if spec.sigma == EMPIRICAL_BAYES and not PRIORS[name].conjugate:
        changed = replace(changed, sigma=None)
    switch(visit, "prior", spec.prior, name, changed)


def set_curves(visit: Visit, columns: list[str], by: str | None) -> None:
    """Exactly these have a smooth. Raises InputError, and changes nothing, if one cannot."""
    was, by = rewriting.curves(visit.spec), by if columns else None
    changed = rewriting.with_curves(visit.spec, visit.design, columns, by)
    visit.design_of(changed)
    switch(visit, "curves", (*was[0], was[1]), (*columns, by), changed)


def parameters(visit: Visit) -> list[str]:
    """Those of the family that could have a formula."""
    with suppress(InputError):
        own = visit.model.family
        return [] if own.has_cut_points or visit.design.timing else [q.name for q in own.sampled]
    return []


def set_second(visit: Visit, parameter: str, terms: list[str]) -> None:
    """The parameter's formula has these terms; with none, it has no formula."""
    was = rewriting.second_terms(visit.spec)[1]
    changed = rewriting.with_second(visit.spec, visit.design, parameter, terms)
    visit.design_of(changed)
    switch(visit, "second", tuple(was), tuple(terms), changed)


def series_columns(visit: Visit) -> list[str]:
    """Those that could tell series apart: the model's own groups first."""
    table, response = visit.prepared_table, sources(visit.design.response, visit.prepared_table)
    repeated = (name for name, c in table.columns.items() if 1 < c.distinct <= table.length / 2)
    names = dict.fromkeys([*rewriting.grouping(visit.spec), *repeated])
    return [name for name in names if name in table.cells and name not in response]


def set_timing(visit: Visit, time: str | None, series: str | None = None) -> None:
    """AR(1) errors, or none. Where times repeat, the first column that parts them is the series.

    Raises InputError, and changes nothing, if no column does.
    """
    was, tried = visit.design.timing, []
    guesses = series_columns(visit)[:_SPELLED_OUT] if time and not (was or series) else []
    for factor in (series, *guesses):
        changed = rewriting.with_timing(visit.spec, visit.design, time, factor)
        try:
            now = visit.design_of(changed).timing
        except InputError as error:
            tried.append(error)
        else:
            return switch(visit, "timing", was, now, changed)
    raise tried[0]


def set_slopes(visit: Visit, column: str, slopes: list[str]) -> None:
    """Give the column's groups an intercept each, and these slopes."""
    if column not in rewriting.grouping(visit.spec):
        visit.about_table["ungrouped", column] = visit.spec
    _apply(visit, rewriting.with_groups(visit.spec, visit.design, column, slopes))


def set_groups(visit: Visit, columns: list[str]) -> None:
    """A column that was a predictor before it had group effects becomes one again."""
    present = rewriting.grouping(visit.spec)
    for column in (column for column in present if column not in columns):
        _ungroup(visit, column)
    for column in (column for column in columns if column not in present):
        set_slopes(visit, column, [])


def _ungroup(visit: Visit, column: str) -> None:
    spec = rewriting.without_groups(visit.spec, column)
    if earlier := visit.about_table.pop(("ungrouped", column), None):
        with suppress(InputError):
            design = visit.design_of(earlier)
            spec = rewriting.without_groups(
                spec, column, rewriting.own_terms(earlier, design, column)
            )
            left, terms = rewriting.sides(earlier, design)
            now_left, now = rewriting.sides(spec, design)
            if left == now_left and {*terms, ("+", ONE)} == {*now, ("+", ONE)}:
                spec = replace(spec, **_values(earlier, _COLUMNS))
    _apply(visit, spec)


def type_of(visit: Visit, column: str) -> str:
    """As chosen; or else as the file states it, or as it was guessed."""
    assert visit.table
    if chosen := dict(as_pairs(visit.spec.types)).get(column):
        return chosen
    return str(_without_codes(visit.table, tuple(visit.spec.missing)).columns[column].type)


_without_codes = lru_cache(maxsize=4)(Table.with_missing)


def set_type(visit: Visit, column: str, choice: str) -> None:
    """Raises InputError if a cell does not fit. The column's own type is no choice."""
    assert visit.table
    others = {name: kind for name, kind in as_pairs(visit.spec.types) if name != column}
    table = _without_codes(visit.table, tuple(visit.spec.missing))
    own = choice == table.columns[column].type and table.columns[column].kind is not Kind.MIXED
    if not own:
        table.with_types({column: choice})
    _apply(visit, replace(visit.spec, types=others if own else others | {column: choice}))


def missing_words(visit: Visit) -> list[str]:
    """The usual words for a missing value that the file holds, and the codes that were added."""
    upload = visit.upload
    usual = upload.layout.missing_words if upload and upload.layout else ()
    literal = upload.options.get("not_missing", ()) if upload else ()
    return list(dict.fromkeys([*(w for w in usual if w not in literal), *visit.spec.missing]))


def set_missing_words(visit: Visit, words: list[str]) -> None:
    """Exactly these mean that a value is missing."""
    upload = visit.upload
    usual = upload.layout.missing_words if upload and upload.layout else ()
    change(visit, missing=[word for word in words if word not in usual])
    literal = [word for word in usual if word not in words]
    if upload and literal != list(upload.options.get("not_missing", ())):
        visit.read(upload.with_options(not_missing=literal))
