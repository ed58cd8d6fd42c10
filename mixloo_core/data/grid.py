"""From rows of cells to named columns: find the header, and drop what surrounds the table."""

import unicodedata
from collections import Counter
from collections.abc import Sequence

from mixloo_core.data.numbers import is_missing, is_number
from mixloo_core.errors import InputError, counted, listing

ROW_NAMES = "row name"
_PADDING = " \t\u00a0\u200b\ufeff\u3000"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def clean_name(name: object) -> str:
    """A column name without padding, and with its accents in one standard form."""
    return unicodedata.normalize("NFC", " ".join(plain(str(name)).split()))


def plain(cell: str) -> str:
    """Without padding, and with East Asian full-width digits and letters as their ASCII twins."""
    return (cell if cell.isascii() else cell.translate(_FULL_WIDTH)).strip(_PADDING)


def to_columns(rows: list[list[str]], notes: list[str]) -> dict[str, Sequence[str]]:
    """The cells under each name of the header. What is skipped is added to `notes`."""
    stripped = (list(map(plain, row)) for row in rows)
    lines = [(number, row) for number, row in enumerate(stripped, 1) if any(row)]
    if len(lines) < 2:
        raise InputError("The file has no data: it needs a header line and rows below it.")
    start = _find_header([row for _, row in lines[:200]])
    if start:
        notes.append(f"Skipped {counted(start, 'line')} above the header.")
    (_, header), *body = lines[start:]
    body = _without_units(_without_footer(body, len(header), notes), notes)
    if body and all(len(row) == len(header) + 1 and row[-1] for _, row in body[:50]):
        header = ["", *header]  # R's write.table gives the row names no heading
    cells = [_fit(row, header, number) for number, row in body if row != header]
    if not cells:
        raise InputError("The file has a header but no rows of data.")
    named = [
        (clean_name(name) or (ROW_NAMES if place == 0 else f"column {place + 1}"), column)
        for place, (name, column) in enumerate(zip(header, zip(*cells, strict=True), strict=True))
        if name or any(column)
    ]
    refuse_repeated([name for name, _ in named])
    _refuse_headless(header)
    return dict(named)


def refuse_repeated(names: Sequence[str]) -> None:
    """Columns are chosen by name, so no two may share one."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} columns are named '{name}'. Give each its own name.")


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _find_header(rows: list[list[str]]) -> int:
    """The first row that is about as full as the table: titles fill only a cell or two."""
    usual = Counter(map(_filled, rows[len(rows) // 3 :])).most_common(1)[0][0]

    def is_title(place: int) -> bool:
        row, below = rows[place], rows[place + 1]
        if row[0].startswith("#") and (below[0].startswith("#") or _all_words(below)):
            return True
        return _filled(row) < usual - 1 or (_filled(row) < usual and _all_words(below))

    place = 0
    while place < len(rows) - 2 and not _mostly_numbers(rows[place + 1]) and is_title(place):
        place += 1
    return place


def _all_words(row: list[str]) -> bool:
    return not any(is_number(cell) for cell in row)


def _mostly_numbers(row: list[str]) -> bool:
    return sum(map(is_number, row)) > max(1, _filled(row) / 2) and not _ascending(row)


def _ascending(row: list[str]) -> bool:
    """Whether a row's numbers rise steadily, as years or wavelengths do in a header."""
    values = [float(cell) for cell in row if cell.replace(".", "", 1).isdecimal()]
    return len(values) > 4 and values == sorted(set(values))


def _without_units(
    body: list[tuple[int, list[str]]], notes: list[str]
) -> list[tuple[int, list[str]]]:
    """Drop a line of units: no number in it, and words above several columns of numbers."""
    if len(body) < 3 or not _all_words(body[0][1]):
        return body
    number, first = body[0]
    below = zip(*(row for _, row in body[1:20]), strict=False)
    units = [
        cell
        for cell, column in zip(first, below, strict=False)
        if not is_missing(cell)
        and any(map(is_number, column))
        and all(is_number(other) or is_missing(other) for other in column)
    ]
    if len(units) < 2:  # one word alone may be a slip in the first row of data
        return body
    notes.append(f"Skipped line {number}, which holds units ({listing(units)}).")
    return body[1:]


def _without_footer(
    body: list[tuple[int, list[str]]], width: int, notes: list[str]
) -> list[tuple[int, list[str]]]:
    """Drop trailing remarks (one cell of words) and a last row that calls itself a total."""
    while len(body) > 1 and width > 1:
        number, row = body[-1]
        first = next(cell for cell in row if cell)
        remark = _filled(row) == 1 and " " in first and not is_number(first)
        if not (remark or first.lower().rstrip(":") in {"total", "totals", "sum", "grand total"}):
            break
        notes.append(f"Skipped line {number} below the table ('{first[:40]}').")
        body = body[:-1]
    return body


def _fit(row: list[str], header: list[str], number: int) -> list[str]:
    """The row at the header's width. Only empty cells may be added or cut."""
    width = len(header)
    if any(row[width:]) or any(header[len(row) :]):
        raise InputError(
            f"Line {number} has {counted(len(row), 'cell')} but the header has {width}. "
            "Check that line for a stray or missing separator, or choose another delimiter."
        )
    return row[:width] + [""] * (width - len(row))


def _refuse_headless(header: list[str]) -> None:
    if all(is_number(name) or is_missing(name) for name in header):
        raise InputError("The first line holds only numbers. Add a line of column names above it.")
