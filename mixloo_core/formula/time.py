"""Rows in the order of time: what can give that order, and each row's place in its series."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.errors import InputError, citing, counted, number
from mixloo_core.formula.expressions import EACH_ROW, evaluate, sources
from mixloo_core.formula.groups import labels_of, number_groups
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.terms import Timing
from mixloo_core.formula.values import Order, Value
from mixloo_core.io.table import Table
from mixloo_core.io.types import Type
from mixloo_core.io.values import dates

APART = 2.0**31
"""A row's clock is its step, plus this for each series before its own."""
_MOST_OFFERED = 200
_UNEVEN = 1.5
"""The longest interval over the shortest. Months differ by less, and a skipped one by more."""


def times_of(text: str, scope: Scope, option: str) -> Value:
    """Raises InputError unless its values have an order that can be taken for time's."""
    value = evaluate(text, scope)
    by_year = all(level[:4].isdigit() for level in value.levels)  # such as 1990Q1
    if value.numbers.ndim > 1 or not (by_year or value.order is not Order.NONE):
        message = (
            f"'{text}' cannot put the rows in order: it holds labels, such as "
            f"'{value.labels.flat[0]}'. Time needs numbers, dates or an ordered category."
        )
        raise InputError(citing(message, option, "types"))
    return value


def time_columns(table: Table, response: str) -> list[str]:
    """Those that could give the order, the likeliest first; and the order of the rows."""
    scope, found = Scope(table), dict[str, tuple[bool, bool]]()
    for name in [name for name, c in table.columns.items() if c.distinct > 1][:_MOST_OFFERED]:
        with suppress(InputError):
            value = times_of(name, scope, "formula")
            found[name] = value.type is not Type.DATE, (np.diff(value.numbers) < 0).mean() > 0.25
    own = sources(response, scope)
    return [*(name for name in sorted(found, key=found.__getitem__) if name not in own), EACH_ROW]


def series_of(clock: Array) -> Index:
    """Each row's series, from 0."""
    return np.rint(clock / APART).astype(np.intp)


def written(value: Value, position: int) -> str:
    """One row's time, as people write it."""
    if value.type is Type.DATE:
        return dates.written(value.numbers[position])
    return str(value.labels[position])


@dataclass(frozen=True, eq=False)
class Timeline:
    """The table's rows that have a time and a series, whether or not they are fitted.

    So a row that is left out, for whatever reason, stays a gap between its neighbours.
    """

    timing: Timing
    value: Value
    names: tuple[str, ...]
    """Of the series."""
    positions: Index
    """In the table, series after series and in the order of time."""
    series: Index
    steps: Array

    @classmethod
    def of(cls, timing: Timing, scope: Scope, fitted: Index) -> "Timeline":
        """Raises InputError if two of the `fitted` rows are at one time in one series."""
        value = times_of(timing.time, scope, "formula")
        labels = [labels_of(factor, scope) for factor in timing.factors]
        known = np.flatnonzero(~np.any([v.missing for v in (value, *labels)], axis=0))
        series, names = number_groups([v.cells[known] for v in labels] or [np.full(len(known), "")])
        order = np.lexsort((value.numbers[known], series))
        known, series = known[order], series[order]
        intervals = np.diff(value.numbers[known], prepend=0) * (np.diff(series, prepend=-1) == 0)
        moves = intervals / timing.step if timing.step else np.sign(intervals)
        odd = (np.abs(moves - moves.round()) > 0.25) | ((moves > 0) & (moves < 0.5))
        if odd.any() or moves.sum() > APART / 8:
            place = int(odd.argmax() if odd.any() else moves.argmax())
            raise InputError(
                f"{timing} does not suit the times: rows {known[place - 1] + 1} and "
                f"{known[place] + 1} are {number(moves[place])} steps apart. Give a step that "
                "divides every interval, or none."
            )
        steps = moves.round().cumsum()
        line = cls(timing, value, names, known, series, steps - steps[series.searchsorted(series)])
        line._refuse_ties(fitted)
        return line

    def clock(self, rows: Index) -> Array:
        """Of the rows at these positions in the table."""
        whole = np.full(len(self.value.numbers), np.nan)
        whole[self.positions] = self.series * APART + self.steps
        return whole[rows]

    def _refuse_ties(self, fitted: Index) -> None:
        rows, time = fitted[np.argsort(self.clock(fitted), kind="stable")], self.timing.time
        intervals = np.diff(self.clock(rows))
        if len(tied := np.flatnonzero(intervals == 0)):
            first, second = rows[tied[0] : tied[0] + 2]
            within = f" in one series of {':'.join(self.timing.factors)}" * (len(self.names) > 1)
            raise InputError(
                f"{self.timing} needs a time of its own for each row, but rows {first + 1} and "
                f"{second + 1} both have {time} = {written(self.value, first)}{within}. If the "
                f"table holds several series, name what tells them apart: ar({time}, g), or "
                f"ar({time}, a:b)."
            )
        if not (intervals < APART / 2).any():
            raise InputError(f"{self.timing} needs a series with more than one row.")

    @property
    def _intervals(self) -> Array:
        found = np.diff(self.value.numbers[self.positions])[np.diff(self.series) == 0]
        return np.asarray(found[found > 0])

    def notes(self, fitted: Index) -> list[str]:
        """How the times were read, wherever there is more than one way."""
        timing, intervals, found = self.timing, self._intervals, []
        if not timing.step and intervals.max() > _UNEVEN * intervals.min():
            unit = " days" if self.value.type is Type.DATE else ""
            step = number(intervals.min(), 6)
            found.append(
                f"The intervals of '{timing.time}' run from {step} to {number(intervals.max(), 6)}"
                f"{unit}, and {timing} takes each as one step. For errors that fade further "
                f"over a longer interval, write {str(timing)[:-1]}, step = {step})."
            )
        gaps = np.diff(np.sort(self.clock(fitted)))
        if count := int(((gaps > 1) & (gaps < APART / 2)).sum()):
            found.append(
                f"{timing} has {counted(count, 'gap')} where rows are missing. Across k steps, "
                "the errors' correlation is ρ^k."
            )
        return [citing(note, "formula") for note in found]

    def clock_at(self, times: Array, names: list[str]) -> Array:
        """Of new rows; NaN in a new series. Beyond its ends, a series goes on at the usual pace."""
        pace = self.timing.step or float(np.median(self._intervals))
        clock, own = np.full(len(times), np.nan), np.array(names, object)
        for place, name in enumerate(self.names):
            if (new := own == name).any():
                known = self.value.numbers[self.positions[self.series == place]]
                beyond = (times[new] - times[new].clip(known[0], known[-1])) / pace
                steps = np.interp(times[new], known, self.steps[self.series == place]).round()
                steps += np.sign(beyond) * np.abs(beyond).round().clip(1, APART / 8)
                clock[new] = place * APART + steps
        return clock
