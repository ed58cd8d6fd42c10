"""A model's own rows as they would be with one column changed, and their mean responses."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks
from mixloo_core.errors import InputError
from mixloo_core.formula.encoder import Encoded
from mixloo_core.formula.outcome import Response
from mixloo_core.formula.response import inverse
from mixloo_core.formula.scope import Scope
from mixloo_core.io.series import Series
from mixloo_core.io.table import Table
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.groups import GroupEffects

Rescale = Callable[[Array], Array]


class _Borrowing(Scope):
    """One column has the cells of other rows, and so keeps its type and its spelling."""

    column_name: str
    lender: Table

    def series(self, name: str) -> Series:
        return self.lender.series(name) if name == self.column_name else super().series(name)


def with_numbers(model: Model, positions: Index, replaced: dict[str, Array]) -> Encoded:
    """The rows at these positions, with some columns replaced."""
    table, encoder = model.design.table, model.design.encoder
    assert table and encoder
    return encoder.read(table.only(model.design.rows[positions] - 1), replaced)


def with_cell(model: Model, positions: Index, column: str, lender: int) -> Encoded:
    """The same, where a column has in every row the cell of the row at `lender`."""
    table, encoder, rows = model.design.table, model.design.encoder, model.design.rows - 1
    assert table and encoder
    scope = _Borrowing(table.only(rows[positions]), encoder.memory)
    scope.column_name, scope.lender = column, table.only(np.full(len(positions), rows[lender]))
    return Encoded(encoder, scope)


def modelled(model: Model, positions: Index, rows: Encoded, *, typical: bool = False) -> Model:
    """Each row stays in its own groups; or is in a `typical` one, whose effects are zero."""
    if len(rows.rows) < len(positions):
        raise InputError("The formula is undefined for some rows at the values that are compared.")
    moved, effects = model.on(rows), []
    for new, old in zip(moved.effects, model.effects, strict=True):
        if not (typical and isinstance(old, GroupEffects)):
            effects.append(replace(new, index=old.index[positions]))
    return replace(moved, effects=tuple(effects))


def outcomes(model: Model) -> list[str | None]:
    """What `mean_responses` gives: None for the mean, per trial; and the chance of each class."""
    mean: list[str | None] = [] if model.family.by_class else [None]
    return [*mean, *(model.design.levels if model.family.labelled else ())]


@np.errstate(over="ignore", invalid="ignore")
def mean_responses(rows: Model, params: Params, part: slice) -> Array:
    """Shape (outcomes, draws, rows)."""
    family, (eta, given) = rows.family, rows.family_inputs(params, part)
    if family.by_class:
        return family.chances(eta, given)
    mean = family.moments(Response(np.zeros(1)), eta, given)[0][None]
    return np.concatenate([mean, family.chances(eta, given)]) if family.labelled else mean


def back_transform(model: Model, column: str) -> Rescale:
    """From the formula's response to its column. It is read from a fine table, by a spline."""
    from scipy.interpolate import PchipInterpolator

    design = model.design
    assert design.table and design.observed is not None
    low, high = design.y.min(), design.y.max()
    grid = np.linspace(2 * low - high, 2 * high - low, 3001)
    table = np.arcsinh(
        inverse(design.response, Scope(design.table), column, grid)
        / (size := np.abs(design.observed).max() * 1e-9)
    )
    spline = PchipInterpolator(grid, table)
    return lambda values: size * np.sinh(spline(values.clip(grid[0], grid[-1])))


def weighted_sums(
    variants: Sequence[Model], weights: Array, params: Params, rescale: Rescale | None = None
) -> Array:
    """Of each variant's mean responses, shape (draws, outcomes, variants, sets).

    `weights` has shape (sets, rows).
    """
    count = len(params["beta"])
    sums = np.zeros((len(variants), len(outcomes(variants[0])), count, len(weights)))
    for total, rows in zip(sums, variants, strict=True):
        for part in blocks(rows.n, count):
            means = mean_responses(rows, params, part)
            total += (rescale(means) if rescale else means) @ weights[:, part].T
    return sums.transpose(2, 1, 0, 3)


def even_steps(column: Array, variable: Array, count: int) -> Array:
    """The column's values at even steps of the variable, if that only rises or only falls."""
    order = np.argsort(column)[: np.isfinite(column).sum()]
    for along in (variable[order], -variable[order]):
        if (np.diff(along) >= 0).all():
            return np.interp(np.linspace(along[0], along[-1], count), along, column[order])
    return np.linspace(column[order[0]], column[order[-1]], count)
