"""The columns of a model's table: those that play a part in it, and those that are spare."""

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.formula.expressions import evaluate, sources
from mixloo_core.formula.groups import factors_in
from mixloo_core.io.cells import missing
from mixloo_core.io.columns import Kind
from mixloo_core.model import rewriting
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.groups import GroupEffects

FEW_LEVELS = 4
"""So few groups say little about a variance between them, and a plain term serves."""


def group_factors(model: Model) -> list[str]:
    """The variables whose groups have effects."""
    table = model.design.table
    terms = (term for term in model.mean_effects if isinstance(term, GroupEffects))
    return [name for term in terms for name in factors_in(term.factor, table)] if table else []


def predictors(model: Model) -> set[str]:
    """The columns that the first formula's terms are made of."""
    table, texts = model.design.table, [*model.design.variables, *group_factors(model)]
    texts += [model.design.timing.time] if model.design.timing else []
    return {name for text in texts for name in sources(text, table)} if table else set()


def unused(model: Model) -> list[str]:
    """Those that are neither among these nor on the left side, and that vary."""
    design, used = model.design, predictors(model)
    if not (table := design.table):
        return []
    used |= {
        name for text in (design.response, *design.extras.values()) for name in sources(text, table)
    }
    idle = (Kind.CONSTANT, Kind.EMPTY)
    return [k for k, column in table.columns.items() if k not in used and column.kind not in idle]


def excluded(model: Model) -> set[str]:
    """Those that the user took out by name."""
    table, sides = model.design.table, rewriting.typed_sides(model.spec)
    minus = [getattr(node, "text", "") for sign, node in (sides[1] if sides else []) if sign == "-"]
    return {table.match(name) or name for name in (*model.spec.exclude, *minus)} if table else set()


def blanks(model: Model, column: str) -> int:
    """How many of the model's rows lack it."""
    table = model.design.table
    assert table
    gaps = table.columns[column].missing
    return gaps and int(missing(table.cells[column][model.design.rows - 1]).sum())


def about_blanks(model: Model, column: str) -> str:
    """A sentence to add, if a model with this column would lose rows."""
    count = blanks(model, column)
    return f" A model with {column} loses the rows that lack it: {count:,}." if count else ""


def numbers(model: Model, variable: str) -> Array:
    """In the model's rows. A category gives its levels' places, and a date its days."""
    assert model.design.table
    return evaluate(variable, model.design.table).numbers[model.design.rows - 1]


def labels(model: Model, column: str) -> tuple[Array, Index]:
    """The column's distinct labels, and the place among them of each row; −1 if it has none."""
    assert model.design.table
    series = model.design.table.series(column)
    cells = (series.text if series.is_spelled else series.cells)[model.design.rows - 1]
    known, places = ~missing(cells), np.full(model.n, -1)
    present = cells[known] if cells.dtype.kind == "f" else cells[known].astype(str)
    names, places[known] = np.unique(present, return_inverse=True)
    return names, places


def blocks(model: Model) -> dict[str, list[int]]:
    """Each variable that has a term to itself, with the places of its columns in the design."""
    found: dict[str, list[int]] = {}
    for place, coding in enumerate(model.design.codings):
        if len(coding) == 1:
            found.setdefault(coding[0][0], []).append(place)
    return found
