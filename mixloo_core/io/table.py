"""The user's table, and the one reader that the dashboard and the command line share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mixloo_core.arrays import digest
from mixloo_core.errors import citing, counted, unknown
from mixloo_core.io import limits
from mixloo_core.io.cells import Cells, is_numeric, missing
from mixloo_core.io.columns import Column, Kind, describe
from mixloo_core.io.files import grid, reader
from mixloo_core.io.files.found import Found
from mixloo_core.io.values import missing_codes, numbers, typed

if TYPE_CHECKING:
    import pandas as pd


class _Frame:
    """A table's `frame`. If it is given as a dictionary of cells, it is made on first use."""

    def __get__(self, table: Table | None, owner: type) -> pd.DataFrame:
        if table is None:
            raise AttributeError("frame")  # which tells the dataclass that it has no default
        if "frame" not in vars(table):
            import pandas as pd

            data = {k: v if is_numeric(v) else pd.array(v, "str") for k, v in table.cells.items()}
            vars(table)["frame"] = pd.DataFrame(data, pd.RangeIndex(1, table.length + 1))
        return vars(table)["frame"]

    def __set__(self, table: Table, value: pd.DataFrame | dict[str, Cells]) -> None:
        vars(table)["cells" if isinstance(value, dict) else "frame"] = value


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns, each of floats or of text, indexed by row number from 1."""

    frame: _Frame = _Frame()
    name: str = "table"
    notes: tuple[str, ...] = ()
    """What the reader detected or skipped."""
    options: dict[str, Any] | None = None
    """The arguments that `read_table` was given; None if the table came from no file."""
    sheets: tuple[str, ...] = ()
    decimal: str = "point"
    """The decimal mark of any numbers in the columns of text."""

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str = "table") -> Table:
        """A table from any data frame. The frame's index is not used."""
        found = Found()
        return cls(typed.from_frame(frame, (), found), name, tuple(found.notes))

    @cached_property
    def cells(self) -> dict[str, Cells]:
        """Each column as an array."""
        return {
            str(name): v.to_numpy() if v.dtype.kind == "f" else v.to_numpy(object, na_value=None)
            for name, v in self.frame.items()
        }

    @property
    def length(self) -> int:
        """The number of rows."""
        return len(next(iter(self.cells.values())))

    @cached_property
    def columns(self) -> dict[str, Column]:
        """What each column holds."""
        found, leads = {}, True
        for place, (name, cells) in enumerate(self.cells.items()):
            found[name] = describe(name, cells, leads and place < len(self.cells) - 2)
            leads &= found[name].kind is Kind.IDENTIFIER
        return found

    def with_missing(self, codes: missing_codes.Codes) -> Table:
        """With these numbers or words as missing values, in every column."""
        words = missing_codes.as_words(codes)
        values = [v[0] for word in words if (v := numbers.parse([word], "point")) is not None]
        folded, cells, notes = {word.casefold() for word in words}, dict(self.cells), list[str]()
        for name, column in self.cells.items():
            if is_numeric(column):
                coded = np.isin(column, values)
            else:
                coded = np.array([str(cell).casefold() in folded for cell in column])
            if not (coded := coded & ~missing(column)).any():
                continue
            note = f"In '{name}', took {counted(coded.sum(), 'value')} as missing."
            notes.append(citing(note, "missing"))
            if is_numeric(column):
                cells[name] = np.where(coded, np.nan, column)
            else:
                rest = np.where(coded | missing(column), "", column).tolist()
                # Any usual word for a missing value that is still here was read as text on purpose.
                cells[name] = typed.column(name, rest, self.decimal, notes, typed.SPELLINGS)
        if not notes:
            return self
        return Table(
            cells, self.name, (*self.notes, *notes), self.options, self.sheets, self.decimal
        )

    @cached_property
    def digest(self) -> str:
        """A hash of every name and every cell."""
        parts = (
            v if is_numeric(v) else np.where(missing(v), np.nan, v).tolist()
            for v in self.cells.values()
        )
        return digest(list(self.cells), *parts)

    def __getstate__(self) -> dict[str, object]:
        """The frame would only repeat the cells."""
        return {k: v for k, v in vars(self).items() if k != "frame"} | {"cells": self.cells}

    def find(self, name: str) -> str:
        """The column that the user means by `name`; letter case matters only if it must."""
        name = grid.clean_name(name)
        if name in self.columns:
            return name
        alike = [column for column in self.columns if column.casefold() == name.casefold()]
        if len(alike) != 1:
            raise unknown("column", name, self.columns)
        return alike[0]


def read_table(
    source: str | Path | bytes,
    *,
    name: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
    skip_lines: Sequence[int] = (),
    keep_lines: Sequence[int] = (),
    not_missing: Sequence[str] = (),
) -> Table:
    """Read text, a workbook, Parquet, or a file of R, Stata, SPSS or SAS, detecting the details.

    Parameters
    ----------
    source
        The file's path, or its bytes.
    name
        What results call the table. By default, the file's name.
    delimiter
        'comma', 'semicolon', 'tab', 'pipe' or 'space'.
    decimal
        'point' or 'comma'.
    encoding
        Such as 'cp1251'.
    sheet
        Of a workbook, or a data frame of an .RData file. By default, the first table.
    header_line
        The line that names the columns. Lines count from 1, as in an editor or a spreadsheet.
    skip_lines
        Further lines to leave out.
    keep_lines
        Lines to read as data, although they look like units, remarks, totals or a second header.
    not_missing
        Usual words for a missing value, such as 'NA' or '-', to read as ordinary text.

    Returns
    -------
    Table
        Its `notes` say what was detected and what was skipped.

    Raises
    ------
    InputError
        The file cannot be read, is ambiguous, is over a limit, or has no use for an option.

    Examples
    --------
    >>> ml.read_table(b"dose;effect\\n1,5;2\\n2,5;3").frame["dose"].tolist()
    [1.5, 2.5]
    """
    options = {
        "delimiter": delimiter,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "header_line": header_line,
        "skip_lines": skip_lines,
        "keep_lines": keep_lines,
        "not_missing": not_missing,
    }
    name = name or ("table" if isinstance(source, bytes) else Path(source).name)
    return read_noting(source, name, options, Found())


def read_noting(
    source: str | Path | bytes, name: str, options: Mapping[str, Any], found: Found
) -> Table:
    """`read_table`, which leaves in `found` what it learns about the file, even if it fails."""
    cells, given = reader.read(limits.unpacked(limits.file_bytes(source)), options, found)
    return Table(cells, name, tuple(found.notes), given, found.sheets, found.decimal)
