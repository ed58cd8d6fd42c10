"""Which columns of a table play which part: as the user chose, and otherwise by a guess."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mixloo_core.errors import InputError, citing, counted, listing
from mixloo_core.formula import formula, r_syntax
from mixloo_core.formula.expressions import evaluate, stray_cell
from mixloo_core.formula.formula import Formula
from mixloo_core.formula.groups import EACH_ROW
from mixloo_core.formula.special_terms import extract, split
from mixloo_core.io.cells import is_numeric
from mixloo_core.io.columns import Kind, repeats_labels
from mixloo_core.io.table import Table
from mixloo_core.io.values import missing_codes
from mixloo_core.io.values.identifiers import counts_rows

_NO_PREDICTORS = (Kind.IDENTIFIER, Kind.DATE, Kind.CONSTANT, Kind.EMPTY)


@dataclass(frozen=True, kw_only=True)
class Roles:
    """Which columns play which part."""

    response: str | None = None
    predictors: Sequence[str] | None = None
    """None means every usable column that has no other part and is not in `exclude`."""
    exclude: Sequence[str] = ()
    formula: str | None = None
    """Instead of `response` and `predictors`, as in 'y ~ a * b + log(c)'."""
    offset: str | None = None
    trials: str | None = None
    id: str | None = None
    intercept: bool = True
    missing: Sequence[str] = ()
    """Further codes for a missing value, such as '-999'. They apply to every column."""


def choose(table: Table, roles: Roles, notes: list[str]) -> tuple[Formula, Roles]:
    """The model's terms; and the roles, with any offset and trials that the formula holds."""
    if roles.formula is not None:
        if roles.response or roles.predictors is not None:
            message = "Give either a formula, or a response and predictors, not both."
            raise InputError(citing(message, "formula", "response", "predictors"))
        roles = _spelled_out(table, roles, notes)
        chosen = _from_formula(table, roles, notes)
    elif not roles.response:
        raise InputError(
            citing("Choose the response column, or give a formula.", "response", "formula")
        )
    else:
        names = roles.predictors
        if names is None:  # without an intercept, a constant column is the user's own
            names = _guessed(table, roles, [roles.response], notes, not roles.intercept)
        chosen = Formula(roles.response, tuple((name,) for name in dict.fromkeys(names)))
    for text in filter(None, dict.fromkeys([chosen.response, *chosen.factors, roles.offset])):
        _inspect(text, table, notes)
    return chosen, roles


def _spelled_out(table: Table, roles: Roles, notes: list[str]) -> Roles:
    found = r_syntax.spell_out(roles.formula or "", table, notes)
    for part in ("offset", "trials"):
        if getattr(found, part) and getattr(roles, part):
            message = f"The formula gives the {part} already. Give it in one place only."
            raise InputError(citing(message, part, "formula"))
    offset, trials = found.offset or roles.offset, found.trials or roles.trials
    return replace(roles, formula=found.formula, offset=offset, trials=trials)


def _from_formula(table: Table, roles: Roles, notes: list[str]) -> Formula:
    text = roles.formula or ""
    if r_syntax.has_dot(text):
        left, right = split(text, "~")
        taken = [
            left,
            *(
                factor
                for term in extract(right)[1]
                for factor in term.factors
                if factor != EACH_ROW
            ),
        ]
        text = r_syntax.with_dot(text, _guessed(table, roles, taken, notes))
    return formula.parse(text, [])


def _guessed(
    table: Table, roles: Roles, others: list[str], notes: list[str], keep_constant: bool = False
) -> list[str]:
    """The columns that could predict, and that neither the roles nor these `others` use."""
    given = filter(None, (*others, roles.offset, roles.trials))
    taken = {source for text in given for source in evaluate(text, table).sources}
    taken |= {table.find(name) for name in (*roles.exclude, roles.id) if name}
    names = [name for name in table.columns if name not in taken]
    chooser = "predictors" if roles.formula is None else "formula"
    for kind in _NO_PREDICTORS:
        of_kind = [name for name in names if table.columns[name].kind is kind]
        if of_kind and not (keep_constant and kind is Kind.CONSTANT):
            notes.append(citing(f"Not used as predictors ({kind}): {listing(of_kind)}.", chooser))
            names = [name for name in names if name not in of_kind]
        notes += [
            citing(
                f"Rows share their '{name}', so they may belong to groups. To model that, add "
                f"(1 | {r_syntax.backticked(name)}) to a formula.",
                "formula",
            )
            for name in of_kind
            if kind is Kind.IDENTIFIER and repeats_labels(table.cells[name], table.columns[name])
        ]
    notes += [
        citing(
            f"'{name}' counts the rows, and is fitted as a trend. If it only numbers them, "
            "exclude it.",
            "exclude",
        )
        for name in names
        if len(names) > 1 and is_numeric(table.cells[name]) and counts_rows(table.cells[name])
    ]
    return names


def _inspect(text: str, table: Table, notes: list[str]) -> None:
    """Point out the cells that are probably no values. factor() accepts any mix of labels."""
    for name in evaluate(text, table).sources:
        column, cells = table.columns[name], table.cells[name]
        if column.stray and not re.search(r"(?<![\w.])(C|factor|relevel|interaction)\(", text):
            if column.kind is Kind.MIXED:
                raise InputError(stray_cell(name, table, f"For categories, write factor({name})."))
            note = stray_cell(name, table, "As it stands, the column is read as categories.")
        elif is_numeric(cells) and (codes := missing_codes.suspected(cells)):
            count = sum(int((cells == float(code)).sum()) for code in codes)
            note = citing(
                f"'{name}' is {' or '.join(codes)} in {counted(count, 'row')}, far from its other "
                "values, and was fitted so. If that means missing, declare it so.",
                "missing",
            )
        else:
            continue
        notes += [note] * (note not in notes)
