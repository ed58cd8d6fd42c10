"""Which columns of a table play which part: as the user chose, and otherwise by a guess."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mixloo_core.errors import InputError, citing, listing
from mixloo_core.formula import cautions, terms
from mixloo_core.formula.expressions import CONSTANTS, sources
from mixloo_core.formula.outcome import PARTS
from mixloo_core.formula.parser import second, sides
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.terms import INTERCEPT, Formula, Terms
from mixloo_core.formula.tree import DOT, Call, Name, Node, Sum, backticked, parts_of, renamed, walk
from mixloo_core.io.cells import is_numeric
from mixloo_core.io.columns import Kind, repeats_labels
from mixloo_core.io.table import Table
from mixloo_core.io.types import Types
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
    types: Types = ()
    """Columns to take as another type, as in {'site': 'category'}: number, date, logical or
    category. 'date-dmy' and 'date-mdy' also say whether the day or the month stands first."""


def prepared(table: Table, roles: Roles) -> Table:
    """With the missing codes and the types that the user gave."""
    return table.with_missing(roles.missing).with_types(roles.types)


def choose(scope: Scope, roles: Roles) -> Formula:
    """All that the roles ask for, as one formula. Every guess goes into the scope's notes."""
    for name in roles.exclude:
        scope.table.find(name)
    if roles.formula is not None:
        if roles.response or roles.predictors is not None:
            message = "Give either a formula, or a response and predictors, not both."
            raise InputError(citing(message, "formula", "response", "predictors"))
        chosen = _from_formula(scope, roles)
    elif not roles.response:
        raise InputError(
            citing("Choose the response column, or give a formula.", "response", "formula")
        )
    else:
        names = roles.predictors
        if names is None:  # without an intercept, a constant column is the user's own
            names = _guessed(scope, roles, [roles.response], not roles.intercept)
        chosen = Formula(roles.response, Terms(tuple((name,) for name in dict.fromkeys(names))))
    given = {part: text for part in ("offset", *PARTS) if (text := getattr(roles, part, None))}
    for part in given.keys() & chosen.extras:
        message = f"The formula gives the {part} already. Give it in one place only."
        raise InputError(citing(message, part, "formula"))
    fixed = replace(chosen.fixed, intercept=chosen.fixed.intercept and roles.intercept)
    chosen = replace(chosen, fixed=fixed, extras=chosen.extras | given)
    for text in (chosen.response, *chosen.variables, *chosen.extras.values()):
        cautions.about_cells(text, scope)
    return chosen


def _from_formula(scope: Scope, roles: Roles) -> Formula:
    def spelled(name: str) -> str:
        """As the table spells it, so that x and X are one term."""
        return name if name in CONSTANTS else scope.spelled(name) or name

    def checked(right: Node) -> Node:
        right = renamed(right, spelled)
        if scope.is_column(INTERCEPT):
            return right
        own = Name(INTERCEPT), Call(INTERCEPT, ())
        return Sum(tuple((sign, own[1] if n == own[0] else n) for sign, n in parts_of(right)))

    left, right = sides(roles.formula or "")
    left, right = renamed(left, spelled), checked(right)
    chosen = terms.read(left, right, lambda taken: _guessed(scope, roles, taken))
    cautions.about_terms(right, scope)
    if not (found := second(roles.formula or "")):
        return chosen
    parameter, right = found[0], checked(found[1])
    other = terms.read(Name(parameter), right, lambda _: [])
    if other.extras or other.timing or DOT in walk(right):
        raise InputError(
            f"The formula of {parameter} takes no offset, no ar() and no dot. Name its terms."
        )
    cautions.about_terms(right, scope)
    fixed = replace(other.fixed, intercept=other.fixed.intercept and roles.intercept)
    return replace(chosen, second=replace(other, fixed=fixed))


def _guessed(
    scope: Scope, roles: Roles, others: list[str], keep_constant: bool = False
) -> list[str]:
    """The columns that could predict, and that neither the roles nor these `others` use."""
    table, notes = scope.table, scope.notes
    given = filter(None, (*others, roles.offset, roles.trials))
    taken = {source for text in given for source in sources(text, scope)}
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
                f"(1 | {backticked(name)}) to a formula.",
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
