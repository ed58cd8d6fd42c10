"""The average slope of a predictor, or the contrasts between its levels, as functions of draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mixloo_core.arrays import Array, Index, Mask, Params
from mixloo_core.conclusions.altered import (
    Rescale,
    mean_responses,
    modelled,
    outcomes,
    weighted_sums,
    with_cell,
    with_numbers,
)
from mixloo_core.errors import InputError, counted, listing, number, unknown
from mixloo_core.formula.encoder import Encoded
from mixloo_core.formula.expressions import evaluate, sources
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.values import Value
from mixloo_core.io.types import Type
from mixloo_core.io.values import dates
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.groups import GroupEffects

SLOPE, CONTRAST = "slope", "contrast"
_STEP, _SMOOTH = 1e-5, 1e-3
_ALL_PAIRS, _FEW_VALUES, _FEW_SETS, _MOST_LEVELS = 6, 12, 6, 100


class Effect(NamedTuple):
    """The difference between two variants of the rows, in one outcome, averaged over one set."""

    name: str
    kind: str
    outcome: int
    high: int
    low: int
    among: int


@dataclass(frozen=True, eq=False)
class Variants:
    """The rows, at each of the values that are compared."""

    kind: str
    labels: list[str]
    rows: list[Model]
    factor: Array
    """For each row, what turns a difference into a slope."""

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each against the first; and of a few, each against each."""
        count = len(self.rows)
        found = [(high, low) for low, high in combinations(range(count), 2)]
        return found if count <= _ALL_PAIRS else found[: count - 1]


def predictors(model: Model) -> list[str]:
    """The columns that its predictions depend on, besides the groups."""
    design = model.design
    assert design.encoder and design.table
    scope = Scope(design.table, design.encoder.memory)
    return list(dict.fromkeys(c for text in design.encoder.variables for c in sources(text, scope)))


def written(value: Value, x: float) -> str:
    """One value of a column."""
    if value.has_levels:
        return value.levels[int(x)]
    return dates.written(x) if value.type is Type.DATE else number(x, 6)


class Predictor:
    """One column of a model with an encoder, or one transform of it that the formula holds."""

    def __init__(
        self,
        model: Model,
        of: str,
        by: str | None,
        *,
        typical: bool,
        rescale: Rescale | None = None,
    ) -> None:
        design, self.notes = model.design, list[str]()
        assert design.table and design.encoder
        self.model, self.typical, self.all = model, typical, np.arange(model.n)
        self.rescale = rescale
        self.own = with_numbers(model, self.all, {})
        self.name, self.column = self._resolved(of)
        self.value = self.own.scope.column(self.column)
        self.by = by and design.table.find(by)
        if not np.allclose(self._modelled(self.own).x, model.x):
            raise InputError(
                "The formula's columns depend on the order of the rows, so no predictor can be "
                "varied alone."
            )

    def _resolved(self, of: str) -> tuple[str, str]:
        scope, columns, encoder = self.own.scope, predictors(self.model), self.model.design.encoder
        assert encoder
        if (column := scope.table.match(of)) in columns:
            return column, column
        for text, value in self.own.values.items():
            if text.replace(" ", "") == of.replace(" ", "") and len(sources(text, scope)) == 1:
                (column,) = sources(text, scope)
                return column if value.has_levels or value.numbers.ndim > 1 else text, column
        if column in encoder.grouping:
            raise InputError(f"'{of}' only names groups. Their effects are in the group table.")
        if not columns:
            raise InputError("This model has no predictor.")
        raise unknown("predictor", of, columns)

    def _modelled(self, rows: Encoded, positions: Index | None = None) -> Model:
        positions = self.all if positions is None else positions
        return modelled(self.model, positions, rows, typical=self.typical)

    @cached_property
    def _uses(self) -> list[str]:
        return [text for text in self.own.values if self.column in sources(text, self.own.scope)]

    @cached_property
    def is_category(self) -> bool:
        """Whether the model knows only its levels, as in C(x) too."""
        distinct = len(np.unique(self.value.numbers))
        coded = (self.own.values[text] for text in self._uses)
        return self.value.has_levels or any(
            v.has_levels and len(np.unique(v.numbers)) == distinct for v in coded
        )

    @property
    def interacts(self) -> bool:
        """Whether some term holds both it and the second column."""
        terms = [[name for name, _ in column] for column in self.model.design.codings]
        for term in (t for t in self.model.effects if isinstance(t, GroupEffects)):
            terms += [[*term.factors, *(name for name, _ in column)] for column in term.codings]
        used = ({c for text in term for c in sources(text, self.own.scope)} for term in terms)
        return any({self.column, self.by} <= columns for columns in used)

    @property
    def axis(self) -> str:
        """What its values are."""
        dated = self.value.type is Type.DATE and self.name == self.column
        return "category" if self.is_category else "date" if dated else "number"

    @cached_property
    def variants(self) -> list[Variants]:
        """A slope where there is one. Contrasts where there is none, or only two values."""
        slope = None if self.is_category else self._slope()
        two = len(np.unique(self.value.numbers)) == 2
        return [v for v in (self._contrasts() if two or not slope else None, slope) if v]

    def _around(self, size: float) -> tuple[Encoded, Encoded, Array]:
        """The rows a little below and above their own values, and how far those lie apart."""
        x = self.value.numbers
        spread = np.nanstd(x)
        step = size * (np.clip(x, 1e-4 * spread, spread) if np.nanmin(x) > 0 else spread)
        ends = (np.clip(x + move, np.nanmin(x), np.nanmax(x)) for move in (-step, step))
        low, high = (with_numbers(self.model, self.all, {self.column: end}) for end in ends)
        run = evaluate(self.name, high.scope).numbers - evaluate(self.name, low.scope).numbers
        return low, high, run

    @np.errstate(all="ignore")
    def _slope(self) -> Variants | None:
        """By a small difference, which must agree with one twice as large."""
        near, far = self._around(_STEP), self._around(2 * _STEP)
        for text in self._uses:
            one, two = (
                np.nan_to_num((high.values[text].numbers - low.values[text].numbers).T / run)
                for low, high, run in (near, far)
            )
            if not np.abs(one - two).mean() < _SMOOTH * np.abs(one).mean():
                other = "" if self.own.values[text].has_levels else f" Or ask for {text} itself."
                self.notes.append(
                    f"{self.name} has no average slope, because {text} jumps or is infinitely "
                    f"steep somewhere. Some of its values are compared instead.{other}"
                )
                return None
        if self.axis == "date":
            self.notes.append("The slope is for each day.")
        low, high, run = near
        factor = np.nan_to_num(1 / run, posinf=0, neginf=0)
        return Variants(SLOPE, ["", ""], [self._modelled(low), self._modelled(high)], factor)

    @cached_property
    def lenders(self) -> Index:
        """A row with each of the values that are compared."""
        x = self.value.numbers
        known = np.flatnonzero(~np.isnan(x))
        distinct, firsts = np.unique(x[known], return_index=True)
        if self.is_category and len(distinct) > _MOST_LEVELS:
            raise InputError(
                f"'{self.column}' has {len(distinct):,} levels, and at most {_MOST_LEVELS} can be "
                "compared. Fit them as groups, as in (1 | g)."
            )
        if self.is_category:
            return known[firsts]
        uses = np.column_stack(
            [self.own.values[text].numbers[known[firsts]] for text in self._uses]
        )
        steps = np.split(known[firsts], 1 + np.flatnonzero(np.diff(uses, axis=0).any(axis=1)))
        middles = np.array([step[len(step) // 2] for step in steps])  # one where the model is flat
        if len(middles) <= _FEW_VALUES:
            return middles
        some = np.quantile(x[known], [0.1, 0.25, 0.5, 0.75, 0.9])
        some = np.append(some, distinct[[0, -1]]) if some[0] == some[-1] else some
        return middles[np.unique(x[middles].searchsorted(some).clip(max=len(middles) - 1))]

    def _contrasts(self) -> Variants:
        labels = [written(self.value, x) for x in self.value.numbers[self.lenders]]
        rows = [with_cell(self.model, self.all, self.column, k) for k in self.lenders.tolist()]
        encoder = self.model.design.encoder
        for term in encoder.crossed if encoder else ():
            seen, asked = (
                {
                    cell
                    for some in sets
                    for cell in zip(*(some.values[t].cells for t in term), strict=True)
                }
                for sets in ([self.own], rows)
            )
            if missing := asked - seen:
                self.notes.append(
                    f"No row has {counted(len(missing), 'combination')} of {' and '.join(term)} "
                    f"that this needs, such as {listing(min(missing))}: that is extrapolation."
                )
        return Variants(CONTRAST, labels, list(map(self._modelled, rows)), np.ones(self.model.n))

    def at(self, x: float, positions: Index) -> Model:
        """These rows, with the column set to a number."""
        replaced = {self.column: np.full(len(positions), x)}
        return self._modelled(with_numbers(self.model, positions, replaced), positions)

    @cached_property
    def sets(self) -> dict[str | None, Mask]:
        """All rows, under None; and those of each level of the second column, or of each third."""
        found: dict[str | None, Mask] = {None: np.ones(self.model.n, bool)}
        if not self.by:
            return found
        table, encoder = self.model.design.table, self.model.design.encoder
        assert table and encoder
        scope = Scope(table)
        value = scope.as_category(self.by) if self.by in encoder.grouping else scope.column(self.by)
        x = value.numbers[self.model.design.rows - 1]
        distinct = np.unique(x[~np.isnan(x)])
        if not 1 < len(distinct) <= (_MOST_LEVELS if value.has_levels else np.inf):
            raise InputError(
                f"--by needs a column with 2 to {_MOST_LEVELS} levels, or with numbers, but "
                f"'{self.by}' has {counted(len(distinct), 'value')}."
            )
        if lacking := int(np.isnan(x).sum()):
            self.notes.append(
                f"{counted(lacking, 'row')} without {self.by} count only in the whole."
            )
        if value.has_levels or len(distinct) <= _FEW_SETS:
            return found | {written(value, level): x == level for level in distinct}
        self.notes.append(f"{self.by} has many values, so its rows are taken in thirds.")
        third = np.where(np.isnan(x), -1, np.nanquantile(x, [1 / 3, 2 / 3]).searchsorted(x))
        for rows in (third == k for k in range(3) if (third == k).any()):
            ends = dict.fromkeys(written(value, end) for end in (x[rows].min(), x[rows].max()))
            found[" to ".join(ends)] = rows
        return found

    def effects(self, variants: Variants) -> Iterator[Effect]:
        """Each under the name by which `fragility` knows it."""
        for outcome, chance in enumerate(outcomes(self.model)):
            for among, level in enumerate(self.sets):
                for high, low in variants.pairs:
                    name = f"slope({self.name})"
                    if variants.kind == CONTRAST:
                        compared = f"{variants.labels[high]} - {variants.labels[low]}"
                        name = f"contrast({self.column}: {compared})"
                    name += "" if chance is None else f" on P({chance})"
                    name += "" if level is None else f" | {self.by} = {level}"
                    yield Effect(name, variants.kind, outcome, high, low, among)

    def weights(self, variants: Variants, kept: Mask | bool = True) -> Array:
        """What averages over each set, shape (sets, rows)."""
        members = np.array(list(self.sets.values())) & kept
        return variants.factor * members / np.maximum(members.sum(axis=1, keepdims=True), 1)


@dataclass(frozen=True, eq=False)
class Averaged:
    """One effect, averaged over whichever rows are kept."""

    predictor: Predictor
    variants: Variants
    effect: Effect

    @property
    def _pair(self) -> list[Model]:
        return [self.variants.rows[self.effect.high], self.variants.rows[self.effect.low]]

    def values(self, kept: Mask, params: Params) -> Array:
        """Shape (draws, 1)."""
        weights = self.predictor.weights(self.variants, kept)[[self.effect.among]]
        if not weights.any():
            raise InputError("No row is left to average over.")
        sums = weighted_sums(self._pair, weights, params)[:, self.effect.outcome]
        return sums[:, 0] - sums[:, 1]

    def reweighing(self, kept: Mask, centre: Params) -> Array:
        """How far the average moves as each row leaves it, with the fit held still."""
        high, low = (mean_responses(rows, centre, slice(None)) for rows in self._pair)
        own = (high - low)[self.effect.outcome, 0] * self.variants.factor
        members = list(self.predictor.sets.values())[self.effect.among]
        return members * (own[members & kept].mean() - own) / max((members & kept).sum() - 1, 1)
