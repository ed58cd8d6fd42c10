"""The data files of R, Stata, SPSS and SAS, with their value labels."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mixloo_core.errors import InputError, citing, counted, listing, unknown
from mixloo_core.io import limits
from mixloo_core.io.files.found import Found
from mixloo_core.io.files.grid import ROW_NAMES

if TYPE_CHECKING:
    import pandas as pd

_SIGNATURES = {
    "R": rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{40}ASCII SPSS PORT FILE",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
Labels = dict[str, dict[Any, str]]


def program_of(content: bytes) -> str | None:
    """Which program wrote the file, if one of these did."""
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, content, re.S)), None)


@contextmanager
def _reading(program: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file can make these parsers raise anything
        raise InputError(
            f"The {program} file cannot be read ({error or type(error).__name__}). Save it as CSV."
        ) from None


def read_frame(
    program: str, content: bytes, chosen: str | None, encoding: str | None, found: Found
) -> pd.DataFrame:
    """The table. Where the file holds several, they count as its sheets."""
    found.notes.append(f"Read as {program} data.")
    with _reading(program):
        if program == "R":
            return _r_frame(content, chosen, found)
        return _labelled(*_by_readstat(program, content, encoding), found.notes)


def _by_readstat(program: str, content: bytes, encoding: str | None) -> tuple[pd.DataFrame, Labels]:
    import pyreadstat

    read, options = (
        getattr(pyreadstat, _READERS[program]),
        {"encoding": encoding} if encoding else {},
    )
    about = read(io.BytesIO(content), metadataonly=True, **options)[1]
    limits.check_table(about.number_rows or 0, about.number_columns)
    frame, about = read(io.BytesIO(content), **options)
    return frame, about.variable_value_labels


def r_objects(content: bytes) -> dict[str, Any]:
    """What an .RData file holds, by name. The one object of an .rds file is named ''."""
    import rdata

    def with_labels(values: Any, attributes: dict[str, Any]) -> Any:
        """A column that haven has imported keeps its labels in an attribute."""
        import pandas as pd

        if (known := attributes.get("labels")) is None or not hasattr(known, "coords"):
            return values
        names = dict(zip(known.values.tolist(), known[known.dims[0]].values.tolist(), strict=True))
        whole = all(value in names for value in pd.Series(values).dropna())
        return pd.Series(values).map(names).array if whole else values

    def as_date(unit: str) -> Any:
        import pandas as pd

        return lambda values, _: pd.to_datetime(values, unit=unit).array

    classes: dict[Any, Any] = {
        "haven_labelled": with_labels,
        "Date": as_date("D"),
        "POSIXct": as_date("s"),
    }
    many = content.startswith(b"RD")
    with _reading("R"):
        parsed = rdata.parser.parse_data(content, extension=".rda" if many else ".rds")
        found = rdata.conversion.convert(parsed, {**rdata.conversion.DEFAULT_CLASS_MAP, **classes})
    return {str(name): item for name, item in found.items()} if many else {"": found}


def _r_frame(content: bytes, chosen: str | None, found: Found) -> pd.DataFrame:
    import pandas as pd

    objects = r_objects(content)
    objects = objects[""] if isinstance(objects.get(""), dict) else objects
    frames = {str(name): item for name, item in objects.items() if isinstance(item, pd.DataFrame)}
    if not frames:
        raise InputError(
            "The R file holds no data frame. Save one: saveRDS(as.data.frame(x), file)."
        )
    found.sheets = tuple(frames) if len(frames) > 1 else ()
    if chosen is not None and chosen not in frames:
        raise InputError(citing(str(unknown("data frame", chosen, frames)), "sheet"))
    frame = frames[name := chosen or next(iter(frames))]
    if len(frames) > 1:
        of = f"{counted(len(frames), 'data frame')}: {listing(list(frames))}"
        found.sheet = name
        found.notes.append(citing(f"Read '{name}' of {of}.", "sheet"))
    if frame.index.dtype.kind not in "iuf" and ROW_NAMES not in frame:
        frame = frame.rename_axis(ROW_NAMES).reset_index()
    return frame


def _labelled(frame: pd.DataFrame, labels: Labels, notes: list[str]) -> pd.DataFrame:
    """Labels replace a column's numbers only if every value has one. A scale labels its ends."""
    replaced = []
    for name in (name for name in labels if name in frame):
        present = set(frame[name].dropna())
        if present <= set(labels[name]):
            frame[name] = frame[name].map(labels[name])
            replaced.append(name)
        elif some := [f"{v} is '{label}'" for v, label in labels[name].items() if v in present]:
            note = (
                f"'{name}' keeps its numbers, since only some have labels: {listing(some)}. "
                "Declare as missing those that mean no answer."
            )
            notes.append(citing(note, "missing"))
    if replaced:
        notes.append(f"Used the value labels of {listing(replaced)}.")
    return frame
