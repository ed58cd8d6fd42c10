"""Numbers that are written with a sign of their unit: 27%, $1,200, (3.50), 12 kg."""

import re
from collections import Counter
from collections.abc import Sequence

_CURRENCY = (
    r"(?:US|AU?|CA?|NZ|HK|R|S)?\$|[€£¥￥₹₩₽₺₪₫฿₦¢]|Rs\.?|kr\.?|zł|"
    r"USD|EUR|GBP|JPY|CHF|CAD|AUD|INR|CNY|RMB|SEK|NOK|DKK|BRL|ZAR"
)
_UNITS = (
    r"[%‰]|[°º][CF]?|[kmµμn]g|lbs?|oz|[kcmµμn]m|ft|mi|in|[mdcµμ][lL]|ms|sec|min|hrs?|yrs?|mph|kph|"
    r"km/h|m²|m2|mmHg|bpm|ppm|kWh?|kcal|[kKMGT]B|[kMG]?Hz|[gmshkKM]"
)
"""What may follow a number without a space. Other letters make a label, such as 1a or 2nd."""
_DECORATED = (
    rf"(?P<open>\()?(?P<sign>[-+−])?\s*(?P<before>{_CURRENCY}|%)?\s*(?P<inner>\()?"
    r"(?P<number>[-+−]?(?:\d[\d.,'’ \u00a0\u202f\u2009]*\d|\d|[.,]\d+)(?:[eE][-+]?\d+)?)"
    rf"(?:\s*(?P<close_up>{_CURRENCY}|{_UNITS})|\s+(?P<word>[^\W\d][\w/²³]*\.?))?\s*(?P<close>\))?"
    r"(?P<minus>-)?"
)
"""Compiled on first use, as that takes longer than reading a small table."""


def undress(cell: str) -> tuple[str, str] | None:
    """The number as it is written, and its unit. Brackets are an accountant's minus sign."""
    found = re.fullmatch(_DECORATED, cell)
    if not found or bool(found["open"] or found["inner"]) != bool(found["close"]):
        return None
    word = (found["word"] or "").rstrip(".")
    unit = (found["before"] or "") + (found["close_up"] or word)
    plural = len(unit) > 2 and unit.endswith("s")
    sign = "-" if found["close"] or found["minus"] else found["sign"] or ""
    return sign + found["number"], unit[:-1] if plural else unit


def goes_without_saying(unit: str, number: str) -> bool:
    """Whether a bare number may stand among these. Beside 5%, 0.05 could mean either."""
    return bool(re.fullmatch(_CURRENCY, unit)) or not number.strip("0.,")


def common_unit(cells: Sequence[str]) -> tuple[str, list[str | None]]:
    """The commonest unit, and each cell's number; None for a cell that does not have that unit."""
    parts = [undress(cell) for cell in cells]
    units = Counter(part[1] for part in parts if part)
    named = [unit for unit, _ in units.most_common() if unit]
    unit = named[0] if named and 4 * units[named[0]] >= units[""] else ""
    return unit, [
        part[0]
        if part and (part[1] == unit or (not part[1] and goes_without_saying(unit, part[0])))
        else None
        for part in parts
    ]
