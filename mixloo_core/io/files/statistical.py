"""The data files of R, Stata, SPSS and SAS, with their value labels."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mixloo_core.errors import InputError, citing, counted, listing, unknown
from mixloo_core.io import limits
from mixloo_core.io.files.found import Found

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
        return _by_readstat(program, content, encoding, found.notes)


def _by_readstat(
    program: str, content: bytes, encoding: str | None, notes: list[str]
) -> pd.DataFrame:
    import pyreadstat

    read, options = (
        getattr(pyreadstat, _READERS[program]),
        {"encoding": encoding} if encoding else {},
    )
    about = read(io.BytesIO(content), metadataonly=True, **options)[1]
    limits.check_table(about.number_rows or 0, about.number_columns)
    frame, about = read(io.BytesIO(content), **options)
    ranked = [name for name, measure in about.variable_measure.items() if measure == "ordinal"]
    return _labelled(frame, about.variable_value_labels, notes, ranked)


def _parsed(content: bytes) -> Any:
    from rdata.parser import parse_data

    return parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")


def r_objects(content: bytes) -> dict[str, Any]:
    """What an .RData file holds, by name. The one object of an .rds file is named ''."""
    from rdata.conversion import convert

    with _reading("R"):
        found = convert(_parsed(content))
    return {str(k): item for k, item in found.items()} if content.startswith(b"RD") else {"": found}


def _r_frame(content: bytes, chosen: str | None, found: Found) -> pd.DataFrame:
    from mixloo_core.io.files.r_data import RFile

    file = RFile(_parsed(content))
    if not (names := list(file.frames)):
        raise InputError(
            "The R file holds no data frame. Save one: saveRDS(as.data.frame(x), file)."
        )
    found.sheets = tuple(names) if len(names) > 1 else ()
    if chosen is not None and chosen not in names:
        raise InputError(citing(str(unknown("data frame", chosen, names)), "sheet"))
    name = chosen or names[0]
    if len(names) > 1:
        found.sheet = name
        note = f"Read '{name}' of {counted(len(names), 'data frame')}: {listing(names)}."
        found.notes.append(citing(note, "sheet"))
    return _labelled(*file.frame(name, found.notes), found.notes)


def _labelled(
    frame: pd.DataFrame, labels: Labels, notes: list[str], ranked: Sequence[str] = ()
) -> pd.DataFrame:
    """Labels replace a column's numbers only if every value has one. A scale labels its ends."""
    import pandas as pd

    from mixloo_core.io.values.frames import CODES

    codes = {}
    for name in (name for name in labels if name in frame):
        present = sorted(set(frame[name].dropna()))
        if present and set(present) <= set(labels[name]):
            words = {value: labels[name][value].strip() or str(value) for value in present}
            order = list(dict.fromkeys(words.values()))
            frame[name] = pd.Categorical(frame[name].map(words), order, name in ranked)
            codes[name] = {w: float(v) for v, w in words.items() if not isinstance(v, str)}
        elif some := [f"{v} is '{label}'" for v, label in labels[name].items() if v in present]:
            note = (
                f"'{name}' keeps its numbers, since only some have labels: {listing(some)}. "
                "Declare as missing those that mean no answer."
            )
            notes.append(citing(note, "missing"))
    if codes:
        notes.append(citing(f"Used the value labels of {listing(list(codes))}.", "types"))
        frame.attrs[CODES] = codes
    return frame
