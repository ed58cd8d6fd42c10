"""The user's table, and the one reader that the dashboard and the command line share."""

from __future__ import annotations

import codecs
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mixloo_core.arrays import digest
from mixloo_core.data import grid, limits, long_text, missing_codes, numbers, statistical, text
from mixloo_core.data.cells import Cells, is_numeric, missing
from mixloo_core.data.columns import Column, Kind, describe, to_labels
from mixloo_core.errors import InputError, counted, unknown

if TYPE_CHECKING:
    import pandas as pd


class _Frame:
    """A table's `frame`. If it is given as a dictionary of cells, it is made on first use."""

    def __get__(self, table: Table | None, owner: type) -> pd.DataFrame:
        if table is None:
            raise AttributeError("frame")  # which tells the dataclass that it has no default
        if "frame" not in vars(table):
            import pandas as pd

            typed = {k: v if is_numeric(v) else pd.array(v, "str") for k, v in table.cells.items()}
            vars(table)["frame"] = pd.DataFrame(typed, pd.RangeIndex(1, table.length + 1))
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
    options: dict[str, str] | None = None
    """The arguments that `read_table` was given; None if the table came from no file."""
    sheets: tuple[str, ...] = ()
    decimal: str = "point"
    """The decimal mark of any numbers in the columns of text."""

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str = "table") -> Table:
        """A table from any data frame. The frame's index is not used."""
        import pandas as pd

        limits.check_table(*frame.shape)
        names = [grid.clean_name(column) for column in frame.columns]
        grid.refuse_repeated(names)
        if frame.empty:
            raise InputError("The table has no data.")
        columns: dict[str, Cells] = {}
        notes: list[str] = []
        for column, (_, values) in zip(names, frame.items(), strict=True):
            if values.dtype == object:
                values = values.infer_objects()
            if values.dtype.kind in "iuf":
                columns[column] = values.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
            else:
                cells = ["" if pd.isna(value) else str(value).strip() for value in values]
                columns[column] = _typed(column, cells, "point", notes)
        return cls(columns, name, tuple(notes))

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
            notes.append(f"In '{name}', took {counted(coded.sum(), 'value')} as missing.")
            if is_numeric(column):
                cells[name] = np.where(coded, np.nan, column)
            else:
                rest = np.where(coded | missing(column), "", column).tolist()
                cells[name] = _typed(name, rest, self.decimal, notes)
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
        Of a workbook, or a data frame of an .RData file. By default, the first with data.

    Returns
    -------
    Table
        Its `notes` say what was detected and what was skipped.

    Raises
    ------
    InputError
        The file cannot be read, is ambiguous, or is over a limit.

    Examples
    --------
    >>> ml.read_table(b"dose;effect\\n1,5;2\\n2,5;3").frame["dose"].tolist()
    [1.5, 2.5]
    """
    if delimiter not in (None, *text.DELIMITERS):
        raise unknown("delimiter", str(delimiter), text.DELIMITERS)
    if decimal not in (None, *numbers.DECIMALS):
        raise unknown("decimal mark", str(decimal), numbers.DECIMALS)
    content = limits.unpacked(limits.file_bytes(source))
    name = name or ("table" if isinstance(source, bytes) else Path(source).name)
    given = {"delimiter": delimiter, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    options, sheets = {option: value for option, value in given.items() if value}, list[str]()
    if content.startswith(b"PAR1"):
        from mixloo_core.data.binary import parquet_frame

        return replace(Table.from_frame(parquet_frame(content), name), options=options)
    notes: list[str] = []
    if program := statistical.program_of(content):
        frame, sheets = statistical.read_frame(program, content, sheet, encoding, notes)
        table = Table.from_frame(frame, name)
        return Table(table.cells, name, (*notes, *table.notes), options, tuple(sheets))
    long = len(content) > long_text.LONG_BYTES and not encoding and decimal != "comma"
    if long and (tidy := long_text.tidy_columns(content, delimiter)):
        cells, delimiter = tidy
        encoding = "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else "utf-8"
        notes.append(f"Read as {delimiter}-separated {encoding} text with a decimal point.")
        for column, values in cells.items():
            if not isinstance(values, np.ndarray):
                cells[column] = _typed(column, list(values), "point", notes)
        long_text.release_memory()
        return Table(cells, name, tuple(notes), options)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from mixloo_core.data.binary import sheet_rows

        rows, sheets = sheet_rows(content, sheet, notes)
        columns = grid.to_columns(rows, notes)
        decimal = decimal or "point"
    else:
        decoded, encoding = text.decode(content, encoding)
        rows, delimiter = text.split(decoded, delimiter)
        columns = grid.to_columns(rows, notes)
        decimal = decimal or numbers.detect_decimal(columns, delimiter)
        notes.insert(0, f"Read as {delimiter}-separated {encoding} text with a decimal {decimal}.")
    typed = {column: _typed(column, cells, decimal, notes) for column, cells in columns.items()}
    return Table(typed, name, tuple(notes), options, tuple(sheets), decimal)


def _typed(name: str, cells: Sequence[str], decimal: str, notes: list[str]) -> Cells:
    if (values := numbers.parse(cells, decimal)) is not None:
        return values
    if not (decorated := numbers.parse_decorated(cells, decimal)):
        return to_labels(name, cells, notes)
    values, unit = decorated
    first = int(np.isnan(values).argmin())
    notes.append(
        f"Read '{name}' as numbers{f' in {unit}' * bool(unit)}: "
        f"'{cells[first]}' is {values[first]:.15g}."
    )
    return values
