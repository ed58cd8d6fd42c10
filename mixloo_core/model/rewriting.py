"""A model's formula with a term added or taken away, as the dashboard and the remedies offer it."""

from collections.abc import Sequence
from dataclasses import replace

from mixloo_core.formula.design import Design
from mixloo_core.formula.r_syntax import backticked, has_dot
from mixloo_core.formula.special_terms import arguments, extract, split
from mixloo_core.model.spec import ModelSpec

_SHOWN_TERMS = 10
_NO_INTERCEPT = ("+ 0", "- 1")


def quoted(name: str, design: Design) -> str:
    """A column's name as a formula needs it. An expression stays as it is."""
    is_column = design.table is not None and name in design.table.columns
    return backticked(name) if is_column else name


def factors(design: Design) -> list[str]:
    """The columns and expressions that the fixed terms are made of."""
    return list(dict.fromkeys(factor for coding in design.codings for factor, _ in coding))


def sides(spec: ModelSpec, design: Design) -> tuple[str, list[str]]:
    """The response and the signed terms, even if the spec names columns and has no formula."""
    if spec.formula is None:
        return quoted(design.response, design), [f"+ {quoted(f, design)}" for f in factors(design)]
    return _typed_sides(spec.formula)


def _typed_sides(formula: str) -> tuple[str, list[str]]:
    left, *right = split(formula, "~")
    parts = (part for part in split("".join(right), "+-", keep=True) if part)
    return left, [f"{'-' if p[0] == '-' else '+'} {p.lstrip('+-').strip()}" for p in parts]


def with_sides(spec: ModelSpec, left: str, parts: Sequence[str]) -> ModelSpec:
    """The spec whose formula has these. Only a dot has any use for columns to exclude."""
    formula = _joined(left, parts)
    exclude = spec.exclude if has_dot(formula) else ()
    return replace(spec, formula=formula, response=None, predictors=None, exclude=exclude)


def _joined(left: str, parts: Sequence[str]) -> str:
    return f"{left} ~ {' '.join(parts).removeprefix('+').strip() or '1'}"


def in_brief(spec: ModelSpec, design: Design, effects: Sequence[str]) -> str:
    """The formula for reading: with a dot spelled out, the offset, and the middle cut if long."""
    left, parts = sides(spec, design)
    if has_dot(spec.formula or ""):
        terms = (":".join(quoted(factor, design) for factor, _ in c) for c in design.codings if c)
        fixed = [f"+ {term}" for term in dict.fromkeys(terms) if f"s({term})" not in effects]
        kept = [part for part in parts if part in _NO_INTERCEPT or "offset(" in part]
        parts = [*fixed, *(f"+ {term}" for term in dict.fromkeys(effects)), *kept]
    if len(parts) > _SHOWN_TERMS:
        parts = [*parts[:4], f"+ ({len(parts) - 7:,} more terms)", *parts[-3:]]
    parts = parts if spec.intercept else ["0", *parts]
    parts += [f"+ offset({spec.offset})"] if spec.offset else []
    return _joined(f"{left} | trials({spec.trials})" if spec.trials else left, parts)


def has_intercept(spec: ModelSpec) -> bool:
    """Whether neither the option nor the formula takes it away."""
    return spec.intercept and not set(_typed_sides(spec.formula or "")[1]) & set(_NO_INTERCEPT)


def with_intercept(spec: ModelSpec, wanted: bool) -> ModelSpec:
    """Said in the formula, where there is one."""
    if "~" not in (spec.formula or ""):
        return replace(spec, intercept=wanted)
    left, parts = _typed_sides(spec.formula or "")
    parts = [part for part in parts if part not in (*_NO_INTERCEPT, "+ 1")]
    return with_sides(replace(spec, intercept=True), left, parts if wanted else ["0", *parts])


def _is_column(part: str, column: str) -> bool:
    term = part.removeprefix("+").strip()
    return (arguments(term, "C|factor|as.factor") or [term])[0].strip(
        "`"
    ).casefold() == column.casefold()


def with_term(spec: ModelSpec, design: Design, term: str, in_place_of: str = "") -> ModelSpec:
    """With one more term, which may replace a factor's own."""
    left, parts = sides(spec, design)
    kept = [part for part in parts if not _is_column(part, in_place_of)]
    implied = in_place_of and len(kept) == len(parts)  # by a dot, or by a product
    removal = [f"- {quoted(in_place_of, design)}"] if implied else []
    return with_sides(spec, left, [*kept, *removal, f"+ {term}"])


def with_smooth(spec: ModelSpec, design: Design, factor: str) -> ModelSpec:
    """With s(factor) in place of its straight line."""
    return with_term(spec, design, f"s({quoted(factor, design)})", factor)


def grouping(spec: ModelSpec) -> dict[str, list[str]]:
    """Each column that has a group term to itself, with the slopes that vary by it."""
    terms = extract(split(spec.formula, "~")[-1])[1] if spec.formula else []
    found: dict[str, list[str]] = {}
    for term in (term for term in terms if len(term.factors) == 1):
        slopes = (slope.strip("`") for slope in split(term.slopes, "+") if slope not in ("0", "1"))
        found.setdefault(term.factors[0], []).extend(slopes)
    return found


def own_terms(spec: ModelSpec, design: Design, column: str) -> list[str]:
    """The fixed terms that are this column by itself, which its group effects would replace."""
    return [part for part in sides(spec, design)[1] if _is_column(part, column)]


def with_groups(
    spec: ModelSpec, design: Design, column: str, slopes: Sequence[str] = ()
) -> ModelSpec:
    """With an intercept and these slopes for each group of the column, in place of its own term."""
    left, parts = sides(without_groups(spec, column) if spec.formula else spec, design)
    if column not in grouping(spec):
        parts = [part for part in parts if not _is_column(part, column)]
    varying = " + ".join(["1", *(quoted(slope, design) for slope in slopes)])
    parts = [part for part in parts if part != "+ 1"]
    return with_sides(spec, left, [*parts, f"+ ({varying} | {quoted(column, design)})"])


def without_groups(spec: ModelSpec, column: str, instead: Sequence[str] = ()) -> ModelSpec:
    """Without the column's group effects, and with these signed terms."""
    left, parts = _typed_sides(spec.formula or "")
    kept = [part for part in parts if all(t.factors != (column,) for t in extract(part)[1])]
    return with_sides(spec, left, list(dict.fromkeys([*kept, *instead])))
