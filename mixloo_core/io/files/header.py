"""Which line of a file names the columns."""

from collections import Counter
from collections.abc import Sequence

from mixloo_core.io.files.found import Row
from mixloo_core.io.values.numbers import is_missing, is_number


def filled(row: Row) -> int:
    """The number of cells that are not empty."""
    return len(row) - row.count("")


def all_words(row: Row) -> bool:
    """Whether no cell is a number."""
    return not any(map(is_number, row))


def words_above_numbers(rows: Sequence[Row]) -> list[str]:
    """The first row's words that stand above a column of numbers, as names or units do."""
    return [
        cell
        for cell, column in zip(rows[0], zip(*rows[1:20], strict=False), strict=False)
        if not (is_missing(cell) or is_number(cell))
        and any(map(is_number, column))
        and all(is_number(other) or is_missing(other) for other in column)
    ]


def find(rows: Sequence[Row]) -> int:
    """The place of the first row that is about as full as the table: titles fill a cell or two."""
    usual = Counter(map(filled, rows[len(rows) // 3 :])).most_common(1)[0][0]

    def is_title(place: int) -> bool:
        row, below = rows[place], rows[place + 1 : place + 21]
        cells, words = filled(row), all_words(below[0])
        if row[0].startswith("#") and (below[0][0].startswith("#") or words):
            return True
        if cells >= usual:
            return False
        if cells == 1:  # or else it names the only column beside R's row names
            return usual > 2 or words or is_series(below) or bool(words_above_numbers(below))
        if cells < usual - 1:
            mostly_numbers = sum(map(is_number, below[0])) > max(1, filled(below[0]) / 2)
            return not mostly_numbers or is_series(below) or bool(words_above_numbers(below))
        return is_series(below) or (words and bool(words_above_numbers(below)))

    return next((p for p in range(len(rows) - 2) if not is_title(p)), max(0, len(rows) - 2))


def is_series(rows: Sequence[Row]) -> bool:
    """Whether the first row's numbers run as years or wavelengths do, and the next row's do not."""

    def runs(row: Row) -> bool:
        values = [float(cell) for cell in row if cell.replace(".", "", 1).isdecimal()]
        steady = sorted(set(values)) in (values, values[::-1])
        years = bool(values) and all(1800 <= v <= 2200 and v % 1 == 0 for v in values)
        return steady and (years or len(values) > 4)

    return runs(rows[0]) and not any(map(runs, rows[1:2]))


def doubt(rows: Sequence[Row], above: Row) -> str:
    """Why the first row may not be the header, if there is a reason."""
    header = rows[0]
    pairs = (pair for row in rows[1:20] for pair in zip(header[1:], row[1:], strict=False))
    if any(cell and not name for name, cell in pairs):
        return "it leaves some columns without a name"
    if not (all_words(header) or words_above_numbers(rows)):
        return "it holds numbers, as a row of data would"
    if filled(above) >= max(2, filled(header) - 1):
        return "the line above it could be one too"
    lower = (p for p in range(2, min(20, len(rows))) if all_words(rows[p]) and rows[p] != header)
    if any(len(words_above_numbers(rows[place:])) > 1 for place in lower):
        return "a line further down could be one too"
    return ""
