"""Dates as people write them, and as the number of days since 1 January 1970."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from mixloo_core.arrays import Array

UNIT = "days since 1970-01-01"
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = 25_569  # the serial number of that day
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"(?!\d\.\d+\.\d\d$)(?P<first>\d\d?)(?P<mark>[-/.])(?P<other>\d\d?)(?P=mark){_YEAR}",
        rf"(?P<day>\d\d?)[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
        rf"{_MONTH}[-/ ](?P<day>\d\d?),?[-/ ]{_YEAR}",
        rf"{_MONTH}[-/ ](?P<year>\d{{4}})",
        r"(?P<year>(?:18|19|20)\d\d)-(?P<month>\d\d)",
    )
]
_NAME = re.compile(r"(.*[ _.])?(date|datum|fecha|dob)([ _.].*)?", re.IGNORECASE)


def _parts(text: str) -> dict[str, str | None]:
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    return found.groupdict() if found else {}


def day_number(text: str, day_first: bool = True) -> float:
    """NaN if the text is no date. Two-digit years lie from 1969 to 2068."""
    if not (parts := _parts(text)):
        return np.nan

    def whole(name: str, default: int = 0) -> int:
        return int(parts.get(name) or default)

    day, month, year, hour = whole("day", 1), whole("month"), whole("year"), whole("hour")
    if parts.get("first"):
        day, month = (whole("first"), whole("other"))[:: 1 if day_first else -1]
    if name := parts.get("name"):
        month = _MONTHS.index(name.lower()) + 1
    if len(parts["year"] or "") == 2:
        year += 1900 if year > 68 else 2000
    if half := parts["half"]:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    zone = 60 * whole("zone") + whole("zone_minutes") * (-1 if "-" in (parts["zone"] or "") else 1)
    try:
        moment = datetime(year, month, day, hour, whole("minute")) - _EPOCH
    except ValueError:
        return np.nan
    return (moment.total_seconds() + float(parts["second"] or 0) - 60 * zone) / 86_400


def days(labels: Sequence[str], day_first: bool) -> Array:
    """Of each label."""
    return np.array([day_number(label, day_first) for label in labels])


def are_dates(labels: Sequence[str]) -> bool:
    """Whether nearly all are, in one order or the other."""
    return any(np.isfinite(days(labels, first)).mean() > 0.8 for first in (True, False))


def guess_order(labels: Sequence[str]) -> tuple[bool, bool]:
    """Whether the day stands before the month; and whether the other order would fit as well.

    If both fit, the one that leaves the smaller gaps, for its span, is taken.
    """
    if not (open_ones := [label for label in labels if _parts(label).get("first")]):
        return True, False
    ways = days(open_ones, True), days(open_ones, False)
    failures = [np.isnan(way).sum() for way in ways]
    if failures[0] != failures[1] or np.array_equal(*ways, equal_nan=True):
        return failures[0] <= failures[1], False
    gaps = [np.diff(np.unique(way[np.isfinite(way)]), append=np.nanmax(way) + 1) for way in ways]
    return "." in open_ones[0][:3] or bool(
        gaps[0].std() / gaps[0].mean() <= gaps[1].std() / gaps[1].mean()
    ), True


def holds_day_numbers(name: str, values: Array) -> bool:
    """Whether a column called a date holds a spreadsheet's serial days, or the like of 20240131."""
    low, high = values.min(), values.max()
    in_range = 10_000 < low <= high < 80_000 or 18_000_101 <= low <= high <= 21_001_231
    return bool(in_range and _NAME.fullmatch(name))


def from_numbers(values: Array) -> Array:
    """From either of those."""
    if not np.nanmax(values, initial=0) > 1e7:
        return values - _SPREADSHEET_EPOCH
    distinct, places = np.unique(values, return_inverse=True)
    texts = (f"{value:.0f}" for value in distinct.tolist())
    return days([f"{t[:4]}-{t[4:6]}-{t[6:]}" for t in texts], True)[places]


def written(day: float) -> str:
    """As 2024-01-31, with the time if it has one."""
    return str(_EPOCH + timedelta(seconds=round(day * 86_400))).removesuffix(" 00:00:00")
