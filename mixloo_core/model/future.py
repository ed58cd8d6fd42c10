"""A regression whose rows are each predicted from the earlier ones alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral

import numpy as np

from mixloo_core.arrays import ALL, Array, Index, Params, Rows, blocks, digest
from mixloo_core.errors import InputError, citing, counted, listing
from mixloo_core.formula.expressions import sources
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.time import times_of, written
from mixloo_core.formula.values import Value
from mixloo_core.io.observations import Observations
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.stan_form import StanForm


@dataclass(frozen=True, eq=False, kw_only=True)
class Future(Problem):
    """Its rows are those that are forecast, in the table's order. Make one with `by_future`."""

    kind = "future"

    model: Model
    time: str
    known: Index
    """For each of the regression's rows, how many rows are earlier."""
    after: int
    """So many of the first rows are never forecast."""

    @property
    def regression(self) -> Model:
        return self.model

    @property
    def future(self) -> "Future":
        return self

    @property
    def stan_form(self) -> StanForm:
        return self.model.stan_form

    @cached_property
    def order(self) -> Index:
        """The positions of the regression's rows, from the earliest."""
        return np.argsort(self.known, kind="stable")

    @cached_property
    def forecast(self) -> Index:
        """The positions of its own rows among the regression's."""
        return np.flatnonzero(self.known >= self.after)

    def members(self, rows: Sequence[int]) -> Index:
        return self.forecast[list(rows)]

    @cached_property
    def scored(self) -> Model:
        """The regression with its own rows alone, to which forecasts are compared."""
        return self.model.only(self.forecast)

    @cached_property
    def stepwise(self) -> Model:
        """The regression, with each row's `log_lik` given the earlier rows alone."""
        return replace(self.model, looks_ahead=False)

    def powers(self, count: int, *also: int) -> Array:
        """1 for so many of the regression's first rows and for those at these positions; else 0."""
        powers = (self.known < count).astype(np.float64)
        powers[list(also)] = 1
        return powers

    def past(self, count: int, *also: int) -> Model:
        """The regression on those rows."""
        return self.model.only(self.powers(count, *also) > 0)

    def onward(self, params: Params, start: int) -> Iterator[tuple[Index, Array, Array]]:
        """Blocks of the regression's rows, in order, after the first `start`.

        With each come the log-likelihood of the earlier rows from `start` on, and its own. Both
        have shape (rows, draws).
        """
        size, by_row = len(params["beta"]), self.stepwise.log_lik_by_row(params)
        running = waiting = np.zeros((1, size))
        for part in blocks(self.model.n - start, size, 100_000):
            rows = self.order[start:][part]
            own = np.nan_to_num(by_row(rows), nan=-1e100, neginf=-1e100).astype(np.float64)
            sums = np.vstack([waiting, running, running + own.cumsum(axis=0)])
            earlier = sums[np.maximum(self.known[rows] - start - part.start + 1, 0)]
            running, waiting = sums[-1:], earlier[-1:]
            yield rows, earlier, own

    @cached_property
    def times(self) -> Value:
        """For each row of the table."""
        assert self.model.design.table
        return times_of(self.time, Scope(self.model.design.table), "future")

    @property
    def scheme(self) -> str:
        """How the rows are left out."""
        return f"Forecasts along {self.time}, after {counted(self.after, 'row')}"

    @property
    def width(self) -> int:
        return self.model.width

    @property
    def discrete(self) -> bool:
        return self.model.discrete

    @property
    def headline(self) -> str:
        return f"{self.model.headline}. {self.scheme}"

    @property
    def formula(self) -> str:
        return self.model.formula

    @property
    def caption(self) -> str:
        return f"{self.model.caption}. {self.scheme}"

    @property
    def question(self) -> str:
        return "How well is the next row forecast from the earlier ones?"

    @cached_property
    def digest(self) -> str:
        return digest(self.model.digest, self.known, self.scheme)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.model.parameter_names

    def trace(self, params: Params, position: int) -> Array:
        return self.model.trace(params, position)

    def log_lik(self, params: Params, rows: Rows = ALL) -> Array:
        return self.model.log_lik(params, self.forecast[rows])


def usual_after(n: int) -> int:
    """It depends on the number of rows alone, so that models of one table share it."""
    return min(n // 2, max(10, n // 4))


def by_future(model: Model, column: str, after: int | None = None) -> Future:
    """Predict each row from the earlier ones alone: leave-future-out cross-validation.

    Parameters
    ----------
    model
        From `build_model`.
    column
        The time: numbers, dates or an ordered category; or '.row' for the order of the table. Rows
        that share a time are each predicted without the others.
    after
        So many of the first rows are only learnt from. By default a quarter of the rows; but at
        least ten, and at most half.

    Returns
    -------
    Future
        To pass to `analyse`. Its rows are those that are forecast, in the table's order.

    Raises
    ------
    InputError
        The column gives no order or has a missing value, or fewer than two rows would be forecast.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/sleepstudy.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(formula="reaction ~ days"))
    >>> ml.by_future(model, "days", after=90).n
    90
    """
    design, notes = model.design, list(model.notes)
    assert design.table
    column, scope = design.table.match(column) or column, Scope(design.table)
    value = times_of(column, scope, "future")
    if set(sources(column, scope)) & set(sources(design.response, scope)):
        raise InputError(f"'{column}' cannot put the rows in order: it is the response.")
    times = value.numbers[design.rows - 1]
    if absent := design.rows[np.isnan(times)].tolist():
        message = (
            f"The time '{column}' is missing in row {listing(absent)}. Give it, or drop the row."
        )
        raise InputError(citing(message, "drop_rows"))
    known = np.sort(times).searchsorted(times)
    asked = usual_after(model.n) if after is None else after
    if not (isinstance(asked, Integral) and asked >= 1 and (known >= asked).sum() > 1):
        most = np.sort(known)[-2]
        raise InputError(
            f"--after must be from 1 to {most:,} here, not {asked}: two rows must be left."
            if most
            else f"'{column}' has too few distinct times to forecast two rows from earlier ones."
        )
    first = int(np.where(known >= asked, known, model.n).argmin())
    start = int(known[first])
    note = (
        f"The first {counted(start, 'row')} in the order of {column} are only "
        f"learnt from{f' (more than {asked:,}, so as to split no time)' if start > asked else ''}. "
        f"Forecasts start at {column} = {written(value, design.rows[first] - 1)}."
    )
    notes.append(citing(note, "after"))
    if len(np.unique(known)) < model.n:
        notes.append(f"Rows that share their {column} are each forecast without the others.")
    _check_series(model, known, column)
    future = in_time(model, column, known, start, tuple(notes))
    model.check_without(future.forecast.tolist())
    return future


def in_time(model: Model, time: str, known: Index, after: int, notes: tuple[str, ...]) -> Future:
    """With nothing checked."""
    kept = model.design.only(known >= after)
    rows = Observations(
        response=kept.response,
        rows=kept.rows,
        labels=kept.labels,
        observed=kept.observed,
        table=kept.table,
    )
    return Future(design=rows, notes=notes, model=model, time=time, known=known, after=after)


def _check_series(model: Model, known: Index, column: str) -> None:
    if model.serial:
        before, follows = model.neighbours.places[0], model.neighbours.gaps[0] > 0
        if len(wrong := np.flatnonzero(follows & (known[before] >= known))):
            row, other = model.design.rows[[wrong[0], before[wrong[0]]]]
            raise InputError(
                f"Row {row} follows row {other} in {model.design.timing}, but not in '{column}'. "
                "Give --future the same time."
            )
