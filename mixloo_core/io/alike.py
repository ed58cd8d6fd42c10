"""A new table's columns, held against those of the table that a model was fitted to."""

from collections.abc import Iterable

from mixloo_core.errors import InputError
from mixloo_core.io.cells import is_numeric, levels
from mixloo_core.io.series import Series
from mixloo_core.io.table import Table
from mixloo_core.io.types import DAY_FIRST, MONTH_FIRST, Type
from mixloo_core.io.values import dates


def read_like(new: Table, fitted: Table, names: Iterable[str], notes: list[str]) -> Table:
    """With doubtful dates in the fitted order. Raises InputError if a column has another unit."""
    orders = {}
    for name in (name for name in names if new.match(name)):
        own, other = new.series(new.find(name)), fitted.series(name)
        _check_unit(own, other.stated.unit, notes)
        were_dates = fitted.columns[name].type is Type.DATE or other.stated.day_first is not None
        if were_dates and not is_numeric(own.cells):
            day_first = _day_order(own, other.day_order[0], notes)
            if other.stated.type is Type.NUMBER:  # the encoder never saw them as dates
                orders[own.name] = DAY_FIRST if day_first else MONTH_FIRST
    return new.with_types(orders)


def _check_unit(own: Series, unit: str, notes: list[str]) -> None:
    if unit and own.stated.unit not in ("", unit):
        raise InputError(
            f"'{own.name}' is in {own.stated.unit}, but the model was fitted in {unit}. Convert it."
        )
    if unit and not own.stated.unit:
        notes.append(f"The numbers of '{own.name}' are taken to be in {unit}, as they were fitted.")


def _day_order(own: Series, fitted: bool, notes: list[str]) -> bool:
    """A note gives a date that could be read in the other order too, if there is one."""
    found, in_doubt = own.day_order
    day_first = fitted if in_doubt else found
    for text in levels(own.cells):
        taken, other = (dates.day_number(text, first) for first in (day_first, not day_first))
        if abs(taken - other) > 0:
            notes.append(
                f"In '{own.name}', '{text}' is taken as {dates.written(taken)}. If that is wrong, "
                "write the dates with the year first."
            )
            break
    return day_first
