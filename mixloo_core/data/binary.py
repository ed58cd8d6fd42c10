"""Workbooks and Parquet files. Both are compressed, so their size is checked first."""

import io
import zipfile
import zlib

import pandas as pd

from mixloo_core.data import limits
from mixloo_core.errors import InputError, counted, listing, unknown

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, OSError, SyntaxError)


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


def sheet_rows(
    content: bytes, sheet: str | None, notes: list[str]
) -> tuple[list[list[str]], list[str]]:
    """The cells of the named sheet, or of the first with any; and the names of all sheets."""
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.check_unpacked(limits.unpacked_size(archive))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        names = [page.title for page in book.worksheets]
        if sheet is not None and sheet not in names:
            raise unknown("sheet", sheet, names)
        for title in [sheet] if sheet else names:
            page, rows, width = book[title], [], 0
            page.reset_dimensions()  # the declared size is often wrong, and sometimes enormous
            for cells in page.iter_rows(values_only=True):
                rows.append(row := ["" if cell is None else str(cell) for cell in cells])
                while row and not row[-1]:
                    row.pop()
                width = max(width, len(row))
                limits.check_table(len(rows), width if row else 0)
            while rows and not rows[-1]:
                rows.pop()
            if rows:
                of = f"{counted(len(names), 'sheet')}: {listing(names)}"
                notes.append(f"Read sheet '{title}' of {of}.")
                return [row + [""] * (width - len(row)) for row in rows], names
    except InputError:
        raise
    except _DAMAGE:
        raise InputError("The file is a zip archive, but not a readable xlsx workbook.") from None
    raise InputError("The sheet is empty.")
