"""The user's table, and the one reader that the dashboard and the command line share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mixloo_core.arrays import Index, digest
from mixloo_core.errors import citing, counted, unknown
from mixloo_core.io import limits
from mixloo_core.io.cells import Cells, is_numeric, missing
from mixloo_core.io.columns import Column, Kind, describe
from mixloo_core.io.files import grid, reader
from mixloo_core.io.files.found import Found
from mixloo_core.io.series import Series
from mixloo_core.io.types import Stated, Types, as_pairs
from mixloo_core.io.values import missing_codes, numbers, typed

if TYPE_CHECKING:
    import pandas as pd


_NOTHING = Stated()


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
    stated: Mapping[str, Stated] = field(default_factory=dict)
    """What the file or the user says of some columns: their types, and their levels' order."""
    made_from: str | None = None
    """If types or missing codes were applied to a table, the digest that it had before."""

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str = "table") -> Table:
        """A table from any data frame. The frame's index is not used."""
        from mixloo_core.io.values.frames import from_frame

        cells = from_frame(frame, (), found := Found())
        return cls(cells, name, tuple(found.notes), stated=found.stated)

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
            stated = self.stated.get(name, _NOTHING)
            found[name] = describe(name, cells, leads and place < len(self.cells) - 2, stated)
            leads &= found[name].kind is Kind.IDENTIFIER
        return found

    def series(self, name: str) -> Series:
        """One column, to be read as labels or as numbers."""
        return Series(name, self.cells[name], self.stated.get(name, _NOTHING), self.decimal)

    def _with(self, changed: Sequence[Series], notes: Sequence[str]) -> Table:
        if not changed:
            return self
        cells = self.cells | {series.name: series.cells for series in changed}
        stated = {**self.stated, **{series.name: series.stated for series in changed}}
        notes = tuple(dict.fromkeys([*self.notes, *notes]))
        about = self.options, self.sheets, self.decimal
        return Table(cells, self.name, notes, *about, stated, self.origin)

    def with_missing(self, codes: missing_codes.Codes) -> Table:
        """With these numbers or words as missing values, in every column."""
        words = missing_codes.as_words(codes)
        values = [v[0] for word in words if (v := numbers.parse([word], "point")) is not None]
        folded, changed, notes = {word.casefold() for word in words}, list[Series](), list[str]()
        for name, cells in self.cells.items() if words else ():
            stated = self.stated.get(name, _NOTHING)
            if is_numeric(cells):
                coded = np.isin(cells, values)
            else:
                pairs = zip(stated.levels, stated.codes, strict=False)
                gone = folded | {level.casefold() for level, code in pairs if code in values}
                coded = np.array([str(cell).casefold() in gone for cell in cells])
            if not (coded := coded & ~missing(cells)).any():
                continue
            note = f"In '{name}', took {counted(coded.sum(), 'value')} as missing."
            notes.append(citing(note, "missing"))
            cells = np.where(coded, np.nan if is_numeric(cells) else np.array(None), cells)
            if not (is_numeric(cells) or stated.type):
                # Any usual word for a missing value that is still here was read as text on purpose.
                rest = [cell or "" for cell in cells.tolist()]
                cells, stated = typed.column(name, rest, self.decimal, notes, typed.SPELLINGS)
            changed.append(Series(name, cells, stated, self.decimal))
        return self._with(changed, notes)

    def with_types(self, types: Types) -> Table:
        """With these columns as numbers, dates, logicals or categories, whatever they were."""
        chosen = {self.find(name): choice for name, choice in as_pairs(types)}
        changed = [self.series(k).retyped(self.columns[k].type, v) for k, v in chosen.items()]
        return self._with(changed, ())

    @cached_property
    def digest(self) -> str:
        """A hash of every name and every cell, and of whatever else decides how they are fitted."""
        parts = (
            v if is_numeric(v) else np.where(missing(v), np.nan, v).tolist()
            for v in self.cells.values()
        )
        stated = (
            (name, sorted(vars(known).items()))
            for name, known in sorted(self.stated.items())
            if known.type or self.series(name).is_spelled
        )
        return digest(list(self.cells), *parts, *stated)

    @property
    def origin(self) -> str:
        """A hash that is the same whichever types and missing codes are chosen."""
        return self.made_from or self.digest

    @cached_property
    def as_written(self) -> pd.DataFrame:
        """The frame, with the cells' own text where numbers would change an id, such as 017."""
        spelled = (series for series in map(self.series, self.stated) if series.is_spelled)
        frame = self.frame.copy(deep=False)
        for series in spelled:
            frame[series.name] = series.text
        return frame

    def __getstate__(self) -> dict[str, object]:
        """The frames would only repeat the cells."""
        kept = {k: v for k, v in vars(self).items() if k not in ("frame", "as_written")}
        return kept | {"cells": self.cells}

    def match(self, name: str) -> str | None:
        """The column that the user means by `name`; letter case matters only if it must."""
        if name in self.cells or (name := grid.clean_name(name)) in self.cells:
            return name
        alike = self._folded.get(name.casefold(), [])
        return alike[0] if len(alike) == 1 else None

    @cached_property
    def _folded(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in self.cells:
            found.setdefault(name.casefold(), []).append(name)
        return found

    def find(self, name: str) -> str:
        """The same, but a name that means none raises InputError."""
        if (found := self.match(name)) is None:
            raise unknown("column", grid.clean_name(name), self.cells)
        return found

    def only(self, rows: Index) -> Table:
        """The rows at these positions, numbered anew."""
        cells = {name: values[rows] for name, values in self.cells.items()}
        stated = {
            name: replace(
                known,
                spellings={
                    k: known.spellings[row]
                    for k, row in enumerate(rows.tolist())
                    if row in known.spellings
                },
            )
            for name, known in self.stated.items()
        }
        return Table(cells, self.name, (), self.options, self.sheets, self.decimal, stated)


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
    return Table(cells, name, tuple(found.notes), given, found.sheets, found.decimal, found.stated)
