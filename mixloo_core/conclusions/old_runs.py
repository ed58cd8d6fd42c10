"""A model from a run file of format 1 or 2, which stored its columns but not how they were made."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import InputError
from mixloo_core.formula.coding import Coding
from mixloo_core.formula.design import Design, build_design
from mixloo_core.io.cells import as_text
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.effects import Effects
from mixloo_core.model.terms.groups import GroupEffects
from mixloo_core.model.terms.smooth import Smooth, knots_of, pieces


class OutdatedRunError(InputError):
    """The run is whole, but must be fitted again before it applies to other rows."""


@lru_cache(maxsize=4)
def with_encoder(model: Model) -> Model:
    """Today's encoder serves an old model if it gives the very columns that were stored."""
    design = model.design
    if design.encoder:
        return model
    if not design.table:
        raise InputError("This model comes from no table, so it applies to no other rows.")
    try:
        spec = model.spec  # whichever columns were guessed then are named now
        fresh = build_design(
            design.table, spec if spec.formula else replace(spec, predictors=design.variables)
        )
        kept = fresh.rows.searchsorted(design.rows).clip(max=len(fresh.rows) - 1)
        if not np.array_equal(fresh.rows[kept], design.rows):
            raise InputError("It now has other complete rows.")
        codings = _codings(design.x, design.names, fresh.x[kept], fresh.codings)
        effects = tuple(_effects(term, fresh, kept) for term in model.effects)
    except InputError as error:
        raise OutdatedRunError(
            "An earlier release saved this run, without the way in which it made its columns, and "
            f"today's reading of its formula differs. {error} Fit the model again."
        ) from None
    levels = design.levels
    if not levels and not np.array_equal(fresh.y[kept], design.y):  # two numbers, taken as 0 and 1
        levels = fresh.levels or tuple(as_text(np.unique(fresh.y)))
    known = replace(
        design, encoder=fresh.encoder, codings=codings, extras=fresh.extras, levels=levels
    )
    return replace(model, design=known, effects=effects)


def _codings(
    stored: Array, names: tuple[str, ...], fresh: Array, codings: tuple[Coding, ...]
) -> tuple[Coding, ...]:
    found, count = [], fresh.shape[1]
    for place, (name, column) in enumerate(zip(names, stored.T, strict=True)):
        near = (k % count for k in range(place, place + count))
        tolerance = 1e-9 * np.abs(column).max()
        if (
            same := next((k for k in near if np.allclose(fresh[:, k], column, 0, tolerance)), None)
        ) is None:
            raise InputError(f"It no longer gives the column {name}.")
        found.append(codings[same])
    return tuple(found)


def _effects(term: Effects, fresh: Design, kept: Index) -> Effects:
    found = _smooth(term, fresh, kept) if isinstance(term, Smooth) else _groups(term, fresh, kept)
    if not found:
        raise InputError(f"It no longer gives the term {term.written}.")
    return found


def _smooth(term: Smooth, fresh: Design, kept: Index) -> Smooth | None:
    for name, x, count, *_ in fresh.smooths:
        if np.allclose(x[kept], term.values):
            places = (np.append(term.grid, term.values) - term.grid[0]) / np.ptp(term.grid)
            raw, wanted = (
                pieces(places, knots := knots_of(x, count)),
                np.vstack([term.basis, term.columns]),
            )
            weights = np.asarray(np.linalg.lstsq(raw, wanted)[0], np.float64)
            if np.allclose(raw @ weights, wanted, 0, 1e-6):
                return replace(term, factor=name, knots=knots, weights=weights)
    return None


def _groups(term: Effects, fresh: Design, kept: Index) -> GroupEffects | None:
    assert isinstance(term, GroupEffects)
    for given in fresh.groups:
        alike = given.levels == term.levels and given.columns.shape[1] == term.depth
        alike = alike and np.array_equal(given.index[kept], term.index)
        if alike and np.allclose(term.scaling.apply(given.columns[kept]), term.columns):
            return replace(term, factors=given.factors, codings=given.codings)
    return None
