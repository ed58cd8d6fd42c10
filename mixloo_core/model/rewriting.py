"""A model's formula with a term added or taken away, as the dashboard and the remedies offer it."""

from collections.abc import Sequence
from dataclasses import replace

from mixloo_core.data.design import Design
from mixloo_core.data.r_syntax import backticked
from mixloo_core.data.special_terms import arguments, extract, split
from mixloo_core.model.spec import ModelSpec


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
    left, right = split(spec.formula, "~")
    parts = (part for part in split(right, "+-", keep=True) if part)
    return left, [part if part[0] in "+-" else f"+ {part}" for part in parts]


def with_sides(spec: ModelSpec, left: str, parts: Sequence[str]) -> ModelSpec:
    """The spec whose formula has these."""
    right = " ".join(parts).removeprefix("+").strip() or "1"
    return replace(spec, formula=f"{left} ~ {right}", response=None, predictors=None)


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


def with_groups(
    spec: ModelSpec, design: Design, column: str, slopes: Sequence[str] | None = ()
) -> ModelSpec:
    """With an intercept and these slopes for each group of the column; with None, without any."""
    left, parts = sides(spec, design)

    def is_its_term(part: str) -> bool:
        return any(
            term.factors[0] == column and len(term.factors) == 1 for term in extract(part)[1]
        )

    kept = [part for part in parts if not (_is_column(part, column) or is_its_term(part))]
    if slopes is None:
        fewer = with_sides(spec, left, kept)
        return fewer if "|" in str(fewer.formula) else replace(fewer, group_scale=None)
    varying = " + ".join(["1", *(quoted(slope, design) for slope in slopes)])
    return with_sides(spec, left, [*kept, f"+ ({varying} | {quoted(column, design)})"])
