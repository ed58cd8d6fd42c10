"""Dates as people write them, and as the number of days since 1 January 1970."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from mixloo_core.arrays import Array

UNIT = "days since 1970-01-01"
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = 25_569  # the serial number of that day
FIRST_SHORT_YEAR = 1935
"""A year of two digits lies in the century that begins here: more tables hold births than plans."""
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = (
    rf"(?P<name>{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?![a-z])\.?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_FULL_YEAR = r"(?P<year>(?:18|19|20)\d\d)"
_TIME = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_FORMS = [
    "(?ai)" + _WEEKDAY + (form if _TIME in form else form + _TIME)  # compiled on first use
    for form in (
        r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
        rf"(?!\d\.\d+\.\d\d$)(?P<first>\d\d?)(?P<mark>[-/.])(?P<other>\d\d?)(?P=mark){_YEAR}",
        rf"{_DAY}[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
        rf"{_MONTH}[-/ ]+{_DAY},?[-/ ]{_YEAR}",
        rf"{_MONTH} +{_DAY}{_TIME} (?P<year>\d{{4}})",
        rf"{_FULL_YEAR}[-/ ]{_MONTH}(?:[-/ ]{_DAY})?",
        rf"{_MONTH}(?:-|[/ ]?(?=\d{{4}})){_YEAR}",
        rf"{_FULL_YEAR}(?:[-/](?=\d\d)|[m年])(?P<month>\d\d?)月?",
        rf"(?P<month>\d\d?)[-/]{_FULL_YEAR}",
        rf"{_FULL_YEAR}[-/ ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_FULL_YEAR}",
        rf"{_FULL_YEAR}-?w(?P<week>\d\d)",
    )
]
_SEASON = re.compile(r"\d\d(\d\d)[-/](\d\d)")
_NAME = re.compile(r"(.*[ _.]|(?-i:.*[a-z](?=D)))?(date|datum|fecha|dob)([ _.].*)?", re.IGNORECASE)


def _parts(text: str) -> dict[str, str | None]:
    found = next(filter(None, (re.fullmatch(form, text) for form in _FORMS)), None)
    return found.groupdict() if found else {}


def day_number(text: str, day_first: bool = True) -> float:
    """NaN if the text is no date. A week, a month or a quarter is its first day."""
    if not (parts := _parts(text)):
        return np.nan

    def whole(name: str, default: int = 0) -> int:
        return int(parts.get(name) or default)

    day, month, year, hour = whole("day", 1), whole("month"), whole("year"), whole("hour")
    if parts.get("first"):
        day, month = (whole("first"), whole("other"))[:: 1 if day_first else -1]
    if name := parts.get("name"):
        month = _MONTHS.index(name.lower()) + 1
    if parts.get("quarter"):
        month = 3 * whole("quarter") - 2
    if len(parts["year"] or "") == 2:
        year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
    if half := parts["half"]:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    zone = 60 * whole("zone") + whole("zone_minutes") * (-1 if "-" in (parts["zone"] or "") else 1)
    try:
        if parts.get("week"):
            year, month, day = datetime.fromisocalendar(year, whole("week"), 1).timetuple()[:3]
        moment = datetime(year, month, day, hour, whole("minute")) - _EPOCH
    except ValueError:
        return np.nan
    return (moment.total_seconds() + float(parts["second"] or 0) - 60 * zone) / 86_400


def days(labels: Sequence[str], day_first: bool) -> Array:
    """Of each label."""
    return np.array([day_number(label, day_first) for label in labels])


def are_dates(labels: Sequence[str]) -> bool:
    """Whether nearly all are, in one order or the other. 2009-10 and 2010-11 are two seasons."""
    seasons = map(_SEASON.fullmatch, labels)
    if all(found and (int(found[1]) + 1) % 100 == int(found[2]) for found in seasons):
        return False
    return any(np.isfinite(days(labels, first)).mean() > 0.8 for first in (True, False))


def has_short_year(text: str) -> bool:
    """Whether its century is a guess."""
    return len(_parts(text).get("year") or "") == 2


def guess_order(labels: Sequence[str]) -> tuple[bool, bool]:
    """Whether the day stands before the month; and whether the other order would fit as well.

    If both fit, the one that leaves the smaller gaps, for its span, is taken.
    """
    if not (open_ones := [label for label in labels if _parts(label).get("first")]):
        return True, False
    ways = days(open_ones, True), days(open_ones, False)
    failures = [np.isnan(way).sum() for way in ways]
    if failures[0] != failures[1] or np.array_equal(*ways, equal_nan=True):
        return bool(failures[0] <= failures[1]), False
    gaps = [np.diff(np.unique(way[np.isfinite(way)]), append=np.nanmax(way) + 1) for way in ways]
    return "." in open_ones[0][:3] or bool(
        gaps[0].std() / gaps[0].mean() <= gaps[1].std() / gaps[1].mean()
    ), True


def holds_day_numbers(name: str, values: Array) -> bool:
    """Whether it holds the like of 20240131, or is called a date and holds a spreadsheet's days."""
    low, high, named = values.min(), values.max(), bool(_NAME.fullmatch(name))
    if not 18_000_101 <= low <= high <= 21_001_231:
        return named and bool(10_000 < low <= high < 80_000)
    fit = (np.isfinite(from_numbers(some)).all() for some in (values[:20], values))
    return named or bool(high - low > 31 and all(fit))


def from_numbers(values: Array) -> Array:
    """From either of those."""
    if not np.nanmax(values, initial=0) > 1e7:
        return values - _SPREADSHEET_EPOCH
    distinct, places = np.unique(values, return_inverse=True)
    texts = (f"{value:.0f}" for value in distinct.tolist())
    return days([f"{t[:4]}-{t[4:6]}-{t[6:]}" for t in texts], True)[places]


def hours(text: str) -> float:
    """Of a time such as 1:30 or 1:30:00. NaN if the text is none."""
    found = re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", text)
    return sum(float(v) / 60**k for k, v in enumerate(found.groups("0"))) if found else np.nan


def written(day: float) -> str:
    """As 2024-01-31, with the time if it has one."""
    return str(_EPOCH + timedelta(seconds=round(day * 86_400))).removesuffix(" 00:00:00")
