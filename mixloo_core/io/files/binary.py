"""Workbooks and Parquet files. Both are compressed, so their size is checked first."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from itertools import islice

import pandas as pd

from mixloo_core.errors import InputError, citing, counted, listing, unknown
from mixloo_core.io import limits
from mixloo_core.io.files.found import Found, Row
from mixloo_core.io.files.read_options import ReadOptions
from mixloo_core.io.values.numbers import is_number


def parquet_frame(content: bytes) -> pd.DataFrame:
    """A named index becomes a column."""
    from pyarrow import ArrowException, parquet

    try:
        about = parquet.read_metadata(io.BytesIO(content))
        limits.check_table(about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        limits.check_unpacked(sum(group.total_byte_size for group in groups))
        frame = pd.read_parquet(io.BytesIO(content))
    except InputError:
        raise
    except (ArrowException, ValueError, KeyError, OSError) as error:
        raise InputError(f"The Parquet file is damaged: {error}") from None
    return frame.reset_index() if any(frame.index.names) else frame


Sheets = dict[str, Callable[[], Iterable[Sequence[object]]]]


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
    pages = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    for page in pages:
        page.reset_dimensions()  # the declared size is often wrong, and sometimes enormous
    return {page.title: partial(page.iter_rows, values_only=True) for page in pages}


def _by_calamine(content: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for name in (name for name in archive.namelist() if "worksheets/" in name):
                _check_extent(archive.read(name))
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str) -> list[list[object]]:
        found = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return [[int(v) if isinstance(v, float) and v % 1 == 0 else v for v in r] for r in found]

    return {name: partial(rows, name) for name in book.sheet_names}


def _check_extent(sheet: bytes) -> None:
    """calamine makes room for the whole rectangle around the cells that hold values."""
    rows = columns = 0
    for cell in re.finditer(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>/]*>', sheet):
        column = reduce(lambda number, letter: 26 * number + letter - 64, cell[1], 0)
        rows, columns = max(rows, int(cell[2])), max(columns, column)
    limits.check_table(rows, columns)


def _chosen(sheets: Sheets, options: ReadOptions, found: Found) -> list[Row]:
    names = found.sheets = tuple(sheets)
    if options.sheet and options.sheet not in names:
        raise InputError(citing(str(unknown("sheet", options.sheet, names)), "sheet"))
    title = options.sheet or names[0]
    if guessed := not options.sheet and len(names) > 1:
        title = _first_table(sheets)
    found.sheet = title
    why = ", the first that holds a table" if guessed and title != names[0] else ""
    note = f"Read sheet '{title}'{why}, of {counted(len(names), 'sheet')}: {listing(names)}."
    rows = _rows(sheets[title](), options.decimal)
    found.notes.append(citing(note, "sheet") if len(names) > 1 else note)
    return rows


def _first_table(sheets: Sheets) -> str:
    """A table has numbers in most lines, or labels that repeat. Notes have neither."""
    nearness = {}
    for title, sheet in sheets.items():
        rows = islice((row for row in sheet() if any(c not in (None, "") for c in row)), 200)
        lines = [[str(cell) for cell in row if cell not in (None, "")][:100] for row in rows]
        numeric = sum(any(map(is_number, line)) for line in lines)
        cells = [cell for line in lines for cell in line]
        repeating = len(lines) >= 10 and 2 * len(set(cells)) < len(cells)
        if repeating or (numeric > 2 and 2 * numeric > len(lines)):
            return title
        nearness[title] = (numeric, len(cells))
    return max(nearness, key=nearness.__getitem__)


def _rows(sheet: Iterable[Sequence[object]], decimal: str | None) -> list[Row]:
    """As text of one width. Numbers are written with the decimal mark that will read them."""
    rows, width = [], 0
    for cells in sheet:
        if decimal == "comma":
            cells = [str(c).replace(".", ",") if isinstance(c, float) else c for c in cells]
        rows.append(row := ["" if cell is None else str(cell) for cell in cells])
        while row and not row[-1]:
            row.pop()
        width = max(width, len(row))
        limits.check_table(len(rows), width if row else 0)
    while rows and not rows[-1]:
        rows.pop()
    return [row + [""] * (width - len(row)) for row in rows]
