"""Workbooks. They are compressed, so their size is checked first."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import islice
from xml.etree import ElementTree

from mixloo_core.errors import InputError, citing, counted, listing, unknown
from mixloo_core.io import limits
from mixloo_core.io.files.found import Found, Row
from mixloo_core.io.files.read_options import ReadOptions
from mixloo_core.io.values.numbers import detect_decimal, is_number

_PART_BYTES = 1 << 20
Merged = list[tuple[int, int, int]]
"""Each merged range's column, first row and last row, from 0."""


@dataclass(frozen=True)
class Sheet:
    """Nothing is read until it is asked for."""

    rows: Callable[[], Iterable[Sequence[object]]]
    merged: Callable[[], Merged]
    hidden: bool


Sheets = dict[str, Sheet]


def sheet_rows(content: bytes, options: ReadOptions, found: Found) -> list[Row]:
    """The cells of the named sheet, or of the first that holds a table.

    openpyxl streams a sheet, so a stray far cell costs nothing. But it knows xlsx alone, and
    refuses the styles that some programs write. calamine reads all the rest.
    """
    for sheets in (_by_openpyxl, _by_calamine):
        try:
            with warnings.catch_warnings(action="ignore"):
                return _chosen(sheets(content), options, found)
        except (InputError, MemoryError):
            raise
        except Exception:  # a damaged file can make these parsers raise anything
            continue
    raise InputError(
        "The file is not a readable xlsx, xls or ods workbook. If it has a password, remove that."
    )


def _by_openpyxl(content: bytes) -> Sheets:
    import openpyxl  # slow to import, and seldom needed

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_unpacked(limits.unpacked_size(archive))
        for member in archive.infolist():
            if re.search(r"worksheets/[^/]*\.xml$", member.filename):
                _count_cells(archive, member)
    pages = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    for page in pages:
        page.reset_dimensions()  # the declared size is often wrong, and sometimes enormous

    def merged(path: str) -> Merged:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            ranges = re.findall(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"', archive.read(path))
        return [(_column(at) - 1, int(first) - 1, int(last) - 1) for at, first, last in ranges]

    return {
        page.title: Sheet(
            partial(page.iter_rows, values_only=True),
            partial(merged, page._worksheet_path),
            page.sheet_state != "visible",
        )
        for page in pages
    }


def _count_cells(archive: zipfile.ZipFile, sheet: zipfile.ZipInfo) -> None:
    """Counting tags is far faster than parsing them. A great many stand for the whole sheet."""
    rows = cells = 0
    with archive.open(sheet) as file:
        root = re.search(rb"<(\w+:)?worksheet", part := file.read(_PART_BYTES))
        opening = b"<" + ((root and root[1]) or b"")
        while part:
            rows, cells = rows + part.count(opening + b"row"), cells + part.count(opening + b"c")
            limits.check_table(rows - 1, cells // max(rows, 1), "A sheet has at least")
            if cells > limits.MOST_TABLE_CELLS / 10:
                whole = int(0.9 * rows * sheet.file_size / file.tell())  # on the low side
                limits.check_table(whole, cells // max(rows, 1), "A sheet seems to have at least")
            part = file.read(_PART_BYTES)


def _by_calamine(content: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for name in (name for name in archive.namelist() if "worksheets/" in name):
                _check_extent(archive.read(name))
            if "content.xml" in archive.namelist():
                _check_repeats(archive.read("content.xml"))
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str) -> list[list[object]]:
        found = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return [[int(v) if isinstance(v, float) and v % 1 == 0 else v for v in r] for r in found]

    def merged(name: str) -> Merged:
        if (ranges := book.get_sheet_by_name(name).merged_cell_ranges) is None:
            return _merged_in_ods(content, name)
        return [(column, first, last) for (first, column), (last, _) in ranges]

    return {
        s.name: Sheet(
            partial(rows, s.name), partial(merged, s.name), s.visible != SheetVisibleEnum.Visible
        )
        for s in book.sheets_metadata
    }


def _merged_in_ods(content: bytes, name: str) -> Merged:
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return []
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_unpacked(limits.unpacked_size(archive))
        source = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if b"rows-spanned" not in source:
        return []
    of, found, row = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}", Merged(), 0
    tables = ElementTree.fromstring(source).iter(f"{of}table")
    for line in next(t for t in tables if t.get(f"{of}name") == name).iter(f"{of}table-row"):
        column = 0
        for cell in line:
            if (height := int(cell.get(f"{of}number-rows-spanned", 1))) > 1:
                found.append((column, row, row + height - 1))
            column += int(cell.get(f"{of}number-columns-repeated", 1))
        row += int(line.get(f"{of}number-rows-repeated", 1))
    return found


def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)


def _check_extent(sheet: bytes) -> None:
    """calamine makes room for the whole rectangle around the cells that hold values."""
    rows = columns = 0
    for cell in re.finditer(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>/]*>', sheet):
        rows, columns = max(rows, int(cell[2])), max(columns, _column(cell[1]))
    limits.check_table(rows, columns)


def _check_repeats(source: bytes) -> None:
    """An ods file can repeat a cell or a row without end, and calamine makes every copy."""
    for sheet in source.split(b"<table:table "):
        rows = columns = 0
        for row in sheet.split(b"<table:table-row"):
            if width := row.count(b"office:value-type"):
                repeats = re.findall(rb'<(?=[^>]*value-type)[^>]*columns-repeated="(\d+)"', row)
                width += sum(int(count) - 1 for count in repeats)
                height = re.match(rb'[^>]*?rows-repeated="(\d+)"', row)
                rows, columns = rows + (int(height[1]) if height else 1), max(columns, width)
        limits.check_table(rows - 1, columns)


def _chosen(sheets: Sheets, options: ReadOptions, found: Found) -> list[Row]:
    names = found.sheets = tuple(sheets)
    if options.sheet and options.sheet not in names:
        raise InputError(citing(str(unknown("sheet", options.sheet, names)), "sheet"))
    visible = {name: sheet for name, sheet in sheets.items() if not sheet.hidden} or sheets
    title = first = options.sheet or next(iter(visible))
    if not options.sheet and len(visible) > 1:
        title = _first_table(visible)
    found.sheet = title
    why = ", the first that holds a table" if title != first else ""
    listed = listing([name if name in visible else f"{name} (hidden)" for name in names])
    note = f"Read sheet '{title}'{why}, of {counted(len(names), 'sheet')}: {listed}."
    found.notes.append(citing(note, "sheet") if len(names) > 1 else note)
    cells = _trimmed(sheets[title].rows())
    _fill_down(cells, sheets[title].merged(), found.notes)
    return _as_text(cells, options.decimal, found)


def _first_table(sheets: Sheets) -> str:
    """A table has numbers in most lines, or labels that repeat. Notes have neither."""
    nearness = {}
    for title, sheet in sheets.items():
        rows = islice((row for row in sheet.rows() if any(c not in (None, "") for c in row)), 200)
        lines = [[str(cell) for cell in row if cell not in (None, "")][:100] for row in rows]
        numeric = sum(any(map(is_number, line)) for line in lines)
        cells = [cell for line in lines for cell in line]
        repeating = len(lines) >= 10 and 2 * len(set(cells)) < len(cells)
        if repeating or (numeric > 2 and 2 * numeric > len(lines)):
            return title
        nearness[title] = (numeric, len(cells))
    return max(nearness, key=nearness.__getitem__)


def _trimmed(sheet: Iterable[Sequence[object]]) -> list[list[object]]:
    """Of one width, without the empty cells to the right and below."""
    rows, width = [], 0
    for cells in sheet:
        rows.append(row := ["" if cell is None else cell for cell in cells])
        while row and row[-1] == "":
            row.pop()
        width = max(width, len(row))
        limits.check_table(len(rows), width if row else 0)
    while rows and not rows[-1]:
        rows.pop()
    return [row + [""] * (width - len(row)) for row in rows]


def _fill_down(rows: list[list[object]], merged: Merged, notes: list[str]) -> None:
    """A cell that is merged across rows holds for each of them that has cells of its own."""
    filled, own = 0, [any(cell != "" for cell in row) for row in rows] if merged else []
    for column, first, last in merged:
        for place in range(first + 1, min(last + 1, len(rows))):
            if own[place] and column < len(rows[place]) and rows[place][column] == "":
                rows[place][column] = rows[first][column]
                filled += rows[first][column] != ""
    if filled:
        notes.append(
            f"Repeated the values of merged cells in {counted(filled, 'cell')} below them."
        )


def _as_text(rows: list[list[object]], decimal: str | None, found: Found) -> list[Row]:
    """Only numbers that were typed as text have a decimal mark. The others are written with it."""
    if not decimal:
        columns = enumerate(zip(*rows, strict=True), 1)
        texts = {k: [c.strip() for c in cells if isinstance(c, str)] for k, cells in columns}
        named = {f"{next(filter(None, cells), k)}": cells for k, cells in texts.items()}
        decimal = detect_decimal(named, "")
    found.decimal, mark = decimal, "," if decimal == "comma" else "."
    return [
        [str(c).replace(".", mark) if isinstance(c, float) else str(c) for c in row] for row in rows
    ]
