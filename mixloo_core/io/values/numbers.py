"""From text cells to numbers, whichever way the decimal mark and the thousands are written."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import InputError, citing
from mixloo_core.io.values.decorated import common_unit, undress

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "#na", "missing"}
    | {"#div/0!", "#value!", "#num!", "#ref!", "#null!"}
    | {".", "-", "--", "–", "—", "?"}
)
DECIMALS = ("point", "comma")
_GAPS = " \u00a0\u202f\u2009'’"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{thousands}{_GAPS}]\d{{3}})+|[1-9]\d?(?:{thousands}\d\d)+,\d{{3}}"
    )
    body = rf"(?:{grouped}|\d+)(?:{decimal}\d*)?|{decimal}\d+"
    return re.compile(
        rf"[-+−–]?(?:(?:{body})(?:e[-+]?\d+)?|inf(?:inity)?)|(?:{body}) ?[-−]", re.I | re.ASCII
    )


_NUMBER = {"point": _pattern(r"\.", ","), "comma": _pattern(",", r"\.")}
_PLAIN = {
    "point": str.maketrans("−–", "--", "," + _GAPS),
    "comma": str.maketrans("−–,", "--.", "." + _GAPS),
}


_THOUSANDS = re.compile(r"-?\d{1,3},\d{3}")  # no price in dollars or pounds has a decimal comma


def is_missing(cell: str) -> bool:
    """Whether a stripped cell is one of the usual spellings of a missing value."""
    return cell.lower() in MISSING


def is_number(cell: str, decimal: str | None = None) -> bool:
    """Whether a cell is a number with the given decimal mark, or with either."""
    return any(_NUMBER[mark].fullmatch(cell) for mark in ([decimal] if decimal else DECIMALS))


def parse(cells: Sequence[str], decimal: str) -> Array | None:
    """The column as numbers with NaN for the missing, or None if any cell is something else."""
    if decimal == "point" and "_" not in "".join(cells):  # Python would read 1_2 as 12
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    for position, cell in enumerate(cells):
        if _NUMBER[decimal].fullmatch(cell):
            plain = cell.translate(_PLAIN[decimal])  # accounting systems put the minus sign last
            values[position] = -float(plain[:-1]) if plain.endswith("-") else float(plain)
        elif not is_missing(cell):
            return None
    return values


def parse_decorated(cells: Sequence[str], decimal: str) -> tuple[Array, str] | None:
    """The same for a column whose numbers all carry one unit, and that unit."""
    distinct = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    if not all(map(undress, distinct)):
        return None
    unit, bare = common_unit(distinct)
    written = {cell: number for cell, number in zip(distinct, bare, strict=True) if number}
    if len(written) < len(distinct):
        return None
    values = parse([written.get(cell, "") for cell in cells], decimal)
    return None if values is None else (values, unit)


def detect_decimal(columns: Mapping[str, Sequence[str]], delimiter: str) -> str:
    """The file's decimal mark, from the cells that can be read in one way only.

    '1,250' may be a thousand or a fraction. If no other cell settles it, the user must.
    """
    votes = dict.fromkeys(DECIMALS, 0)
    doubtful: tuple[str, str] | None = None
    for name, cells in columns.items():
        for cell in cells:
            if "," not in cell and "." not in cell:
                continue
            number, unit = undress(cell) or (cell, "")
            cell = number + ".0" * (unit in ("$", "£") and bool(_THOUSANDS.fullmatch(number)))
            fits = [mark for mark in DECIMALS if _NUMBER[mark].fullmatch(cell)]
            if len(fits) == 1:
                votes[fits[0]] += 1
                if votes[fits[0]] >= 20:
                    return fits[0]
            elif fits and ("," in cell or delimiter == "semicolon"):
                doubtful = doubtful or (name, cell)
    if doubtful and votes["point"] == votes["comma"]:
        message = (
            f"Column '{doubtful[0]}' holds '{doubtful[1]}', which may have a decimal mark or a "
            "thousands separator. Set the decimal mark to point or comma."
        )
        raise InputError(citing(message, "decimal"))
    return "comma" if votes["comma"] > votes["point"] else "point"
