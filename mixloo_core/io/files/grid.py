"""From rows of cells to named columns: find the header, and drop what surrounds the table."""

import unicodedata
from array import array
from collections import Counter
from collections.abc import Sequence

from mixloo_core.errors import InputError, citing, counted, listing
from mixloo_core.io.files import header, summaries
from mixloo_core.io.files.found import Found, Line, Row
from mixloo_core.io.files.read_options import ReadOptions
from mixloo_core.io.values.numbers import is_missing, is_number

ROW_NAMES = "row name"
_FOOT_LINES, _UNNAMED_LINES = 200, 3
_PADDING = " \t\u00a0\u200b\ufeff\u3000"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def clean_name(name: object) -> str:
    """A column name without padding, and with its accents in one standard form."""
    return unicodedata.normalize("NFC", " ".join(plain(str(name)).split()))


def plain(cell: str) -> str:
    """Without padding, and with East Asian full-width digits and letters as their ASCII twins."""
    return (cell if cell.isascii() else cell.translate(_FULL_WIDTH)).strip(_PADDING)


def to_columns(
    rows: list[Row], options: ReadOptions, found: Found
) -> tuple[dict[str, Sequence[str]], Sequence[int]]:
    """From a row for each line: the cells under each name, and the lines that they come from."""
    options.check_lines(len(rows))
    chosen, kept = set(options.skip_lines), set(options.keep_lines)
    stripped = enumerate((list(map(plain, row)) for row in rows), 1)
    lines = [(number, row) for number, row in stripped if any(row) and number not in chosen]
    (top, names), *body = lines[_header_place(lines, options, found) :]
    found.skipped |= {number: "chosen" for number in options.skip_lines if number > top}
    if chosen:
        message = f"Skipped {_lines(options.skip_lines)}, as you chose."
        found.notes.append(citing(message, "skip_lines"))
    if kept and min(kept) <= top:
        message = f"Line {min(kept)} cannot be kept as data, since the header is line {top}."
        raise InputError(citing(message, "keep_lines", "header_line"))
    _skip_surroundings(names, body, kept, found)
    body = [line for line in body if line[0] not in found.skipped] if found.skipped else body
    if not body:
        message = "The file has a header but no rows of data."
        raise InputError(citing(message, "header_line", "keep_lines"))
    if all(len(row) == len(names) + 1 and row[-1] for _, row in body[:50]):
        names = ["", *names]  # R's write.table gives the row names no heading
    cells = [_fit(row, names, number, number in kept, found) for number, row in body]
    named = [
        (clean_name(name) or (ROW_NAMES if place == 0 else f"column {place + 1}"), column)
        for place, (name, column) in enumerate(zip(names, zip(*cells, strict=True), strict=True))
        if name or any(column)
    ]
    if not options.header_line and all(is_number(name) or is_missing(name) for name in names):
        message = f"Line {top} holds only numbers. Add a line of column names, or name the header."
        raise InputError(citing(message, "header_line"))
    refuse_repeated([name for name, _ in named], "header_line")
    return dict(named), array("i", (number for number, _ in body))


def refuse_repeated(names: Sequence[str], *options: str) -> None:
    """Columns are chosen by name, so no two may share one."""
    for name, count in Counter(names).items():
        if count > 1:
            message = f"{count} columns are named '{name}'. Give each its own name."
            raise InputError(citing(message, *options) if options else message)


def _lines(numbers: Sequence[int]) -> str:
    return f"{'lines' if len(numbers) > 1 else 'line'} {listing(numbers)}"


def _header_place(lines: list[Line], options: ReadOptions, found: Found) -> int:
    if chosen := options.header_line:
        found.header_line = chosen
        place = next((p for p, (number, _) in enumerate(lines) if number == chosen), None)
        if place is None:
            message = f"Line {chosen} holds no cells, so it cannot be the header."
            raise InputError(citing(message, "header_line"))
        found.notes.append(citing(f"Line {chosen} is the header, as you chose.", "header_line"))
        return place
    if len(lines) < 2:
        message = "The file has no data: it needs a header line and rows below it."
        raise InputError(citing(message, "skip_lines") if options.skip_lines else message)
    rows = [row for _, row in lines[:200]]
    place = header.find(rows)
    found.header_line = lines[place][0]
    doubt = header.doubt(rows[place:], rows[place - 1] if place else [])
    if place or doubt:
        skipped = f", and skipped {counted(place, 'line')} above it" if place else ""
        caution = f" Check that: {doubt}." if doubt else ""
        message = f"Took line {found.header_line} as the header{skipped}.{caution}"
        found.notes.append(citing(message, "header_line"))
    return place


def _skip_surroundings(names: Row, body: list[Line], kept: set[int], found: Found) -> None:
    """Mark the lines below the header that are no rows of data, unless the user keeps them."""

    def skip(numbers: list[int], reason: str, note: str, *options: str) -> None:
        if numbers := [number for number in numbers if number not in kept]:
            found.skipped |= dict.fromkeys(numbers, reason)
            found.notes.append(citing(f"Skipped {_lines(numbers)}{note}.", "keep_lines", *options))

    if repeats := [number for number, row in body if row == names]:
        skip(repeats, "repeated header", ", where the header is repeated")
        body = [line for line in body if line[1] != names]
    rows = [row for _, row in body]
    end = foot(rows, len(names))
    # One word alone may be a slip in the first row of data.
    units = header.words_above_numbers(rows[: min(end, 20)]) if end > 2 else []
    if start := int(len(units) > 1 and header.all_words(rows[0])):
        skip([body[0][0]], "units", f", which holds units: {listing(units)}", "header_line")
    above, summing = rows[start:end], False
    for number, row in body[end:]:
        place = summaries.label_place(row, above)
        if _is_remark(row):
            skip([number], "remark", f", a remark below the table: '{max(row)[:40]}'")
        elif summaries.is_computed(row, above) or (
            place is not None and ((summing and row[place]) or summaries.sums_up(row, place, above))
        ):
            summing = True
            label = f": '{row[place][:40]}'" if place is not None and row[place] else ""
            skip([number], "total", f", which sums up the rows above it{label}")
        else:
            above.append(row)


def _is_remark(row: Row) -> bool:
    return header.filled(row) == 1 and " " in max(row) and not is_number(max(row))


def foot(rows: list[Row], width: int) -> int:
    """Where the last rows begin that are remarks, or have the names or numbers of summaries."""
    end = len(rows)
    while width > 1 and end > max(1, len(rows) - _FOOT_LINES):
        row = rows[end - 1]
        if not _is_remark(row) and summaries.label_place(row, rows[: end - 1]) is None:
            break
        end -= 1
    last = range(max(1, end - _UNNAMED_LINES), end)
    return next((k for k in last if summaries.is_computed(rows[k], rows[:k])), end)


def _fit(row: Row, names: Row, number: int, kept: bool, found: Found) -> Row:
    """The row at the header's width. Only empty cells may be cut, or added unless it is `kept`."""
    width = len(names)
    if any(row[width:]) or (any(names[len(row) :]) and not kept):
        found.named.append(number)
        message = (
            f"Line {number} has {counted(len(row), 'cell')} but the header has {width}. Check that "
            "line for a stray or missing separator, skip it, or choose another delimiter or header."
        )
        raise InputError(citing(message, "skip_lines", "delimiter", "header_line"))
    return row[:width] + [""] * (width - len(row))
