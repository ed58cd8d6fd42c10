"""Which rows each search of a validation learns from, and which it predicts.

A fold is predicted by a search that has not seen it. That search must also choose its own size,
which takes a validation of its own: its inner folds. A search without folds i and j serves as an
inner one of both, so K folds take K(K + 1)/2 searches. In time, the earlier folds' searches serve.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mixloo_core.arrays import Index
from mixloo_core.comparison.search.options import SearchOptions
from mixloo_core.comparison.search.space import FEWEST_ROWS, Space
from mixloo_core.errors import InputError, citing
from mixloo_core.formula.time import times_of
from mixloo_core.model.future import usual_after

Key = tuple[int, ...]
"""The folds that a search predicts."""
_USUAL, _ON_LONG_TABLES, _STRETCHES, _LONG = 10, 5, 30, 2000
_FEWEST_GROUPS = 4
_EARLY = 3  # stretches that end the first rows, by which the first fold's search chooses its size


@dataclass(frozen=True, eq=False)
class Folds:
    """A unit is what is predicted jointly: a row, or a group."""

    unit: Index
    """Of each row, from 0."""
    fold: Index
    """Of each unit. In time, the folds below zero are not part of the result."""
    in_time: bool
    question: str
    scheme: str

    @property
    def count(self) -> int:
        """Of the outer folds."""
        return int(self.fold.max()) + 1

    @property
    def keys(self) -> list[Key]:
        """All the searches, those of the outer folds first."""
        outer: list[Key] = [(fold,) for fold in range(self.count)]
        if self.in_time:
            return outer + [(fold,) for fold in range(self.fold.min() + 1, 0)]
        return outer + list(combinations(range(self.count), 2))

    def inner(self, fold: int) -> list[tuple[Key, int]]:
        """The searches that validate this fold's search, each with the fold that it predicts."""
        if self.in_time:
            return [((other,), other) for other in range(self.fold.min() + 1, fold)]
        return [(tuple(sorted((fold, k))), k) for k in range(self.count) if k != fold]

    def training(self, key: Key) -> Index:
        """The rows that the search learns from."""
        fold = self.fold[self.unit]
        return np.flatnonzero(fold < key[0] if self.in_time else ~np.isin(fold, key))

    def units(self, key: Key) -> Index:
        """Those that it predicts."""
        return np.flatnonzero(np.isin(self.fold, key))

    def held_out(self, key: Key) -> Index:
        """Their rows, sorted by unit."""
        rows = np.flatnonzero(np.isin(self.fold[self.unit], key))
        return rows[np.argsort(self.unit[rows], kind="stable")]


def folds_of(space: Space, options: SearchOptions) -> Folds:
    """Raises InputError if the table has too little to validate on."""
    n = len(space.design.rows)
    if options.future:
        return _in_time(space, options.future, options.after, options.folds or _STRETCHES)
    unit, question, noun = np.arange(n), "How well is a new row predicted?", "rows"
    if options.group:
        unit, name = space.columns.levels(space.blocked), ":".join(space.blocked)
        question = f"How well is a new group predicted, which means a new {name}?"
        noun = f"groups of {name}"
    if (units := int(unit.max()) + 1) < _FEWEST_GROUPS:
        message = f"A search needs at least {_FEWEST_GROUPS} {noun}, and there are {units}."
        raise InputError(citing(message, "group"))
    count = options.folds or min(_USUAL if n <= _LONG else _ON_LONG_TABLES, units)
    if count > units:
        raise InputError(f"--folds must be at most the {units:,} {noun}, not {count}.")
    fold = np.random.default_rng(options.seed).permutation(units) % count
    return Folds(unit, fold, False, question, f"{count} folds of the {units:,} {noun}")


def _in_time(space: Space, column: str, after: int | None, count: int) -> Folds:
    """Rows of one moment stay together."""
    times = times_of(column, space.scope, "future").numbers[space.columns.rows]
    n = len(times)
    earlier, after = np.sort(times).searchsorted(times), after or max(usual_after(n), FEWEST_ROWS)
    first = int(earlier[earlier >= after].min(initial=n))
    if after < FEWEST_ROWS or n - first < 2:
        raise InputError(
            f"--after must be at least {FEWEST_ROWS}, and leave at least two of the {n:,} rows "
            f"with a later {column} to predict. It is {after:,}."
        )
    early = np.linspace(first / 2, first, _EARLY, endpoint=False)
    cuts = np.append(early, np.linspace(first, n, count, endpoint=False))
    fold = np.unique(cuts.searchsorted(earlier, "right"), return_inverse=True)[1]
    fold -= fold[earlier == first][0]
    return Folds(
        np.arange(n),
        fold,
        True,
        f"How well is a row predicted from those of an earlier {column}?",
        f"{fold.max() + 1} stretches of the {n - first:,} rows after the first {first:,}",
    )
