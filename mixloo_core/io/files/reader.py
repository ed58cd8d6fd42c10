"""From a file's bytes to typed columns, by the way that suits its format."""

import codecs
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

from mixloo_core.errors import InputError, citing, counted, listing, options_in
from mixloo_core.io import limits
from mixloo_core.io.cells import Cells
from mixloo_core.io.files import grid, long_text, statistical, summaries, text
from mixloo_core.io.files.found import Found, Row
from mixloo_core.io.files.read_options import FOR_TEXT, FOR_WORKBOOKS, ReadOptions
from mixloo_core.io.values import numbers, typed

Columns = dict[str, Cells]
Reader = Callable[[bytes, ReadOptions, Found], Columns]
_MOST_SHOWN = 500  # lines that are kept for display, besides the first and the last


def read(content: bytes, given: Mapping[str, Any], found: Found) -> tuple[Columns, dict[str, Any]]:
    """The columns, and the options that were set, in their standard form."""
    kind, found.options, reader = _format(content)
    options = ReadOptions.of(**given)
    options.check_format(found.options, kind)
    return reader(content, options, found), options.given


def _format(content: bytes) -> tuple[str, tuple[str, ...], Reader]:
    """What the file is, which options apply to it, and what reads it."""
    if content.startswith(b"PAR1"):
        return "a Parquet file", ("not_missing",), _parquet
    if program := statistical.program_of(content):
        own = "sheet" if program == "R" else "encoding"
        return f"{program} data", (own, "not_missing"), partial(_statistical, program)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "a workbook", FOR_WORKBOOKS, _workbook
    return "text", FOR_TEXT, _text


def _parquet(content: bytes, options: ReadOptions, found: Found) -> Columns:
    from mixloo_core.io.files.parquet import parquet_frame

    return _from_frame(parquet_frame(content), options, found)


def _statistical(program: str, content: bytes, options: ReadOptions, found: Found) -> Columns:
    frame = statistical.read_frame(program, content, options.sheet, options.encoding, found)
    return _from_frame(frame, options, found)


def _from_frame(frame: Any, options: ReadOptions, found: Found) -> Columns:
    from mixloo_core.io.values.frames import from_frame

    columns = from_frame(frame, options.not_missing, found)
    if suspects := summaries.among(columns):
        named = listing([f"row {place + 1} ('{name[:40]}')" for place, name in suspects.items()])
        note = f"Kept rows with the name of a summary: {named}. Drop any that sums up other rows."
        found.notes.append(citing(note, "drop_rows"))
    return columns


def _workbook(content: bytes, options: ReadOptions, found: Found) -> Columns:
    from mixloo_core.io.files.workbook import sheet_rows

    rows = sheet_rows(content, options, found)
    try:
        return _from_rows(rows, options, found, lambda _: found.decimal)
    except InputError as error:
        if len(found.sheets) < 2:
            raise
        cause, cited = re.findall(r"(?s)^(.*?)( \(--[^()]*\))?$", str(error))[0]
        sheets = f"That is sheet '{found.sheet}'. The sheets are: {listing(found.sheets, 14)}."
        raise InputError(citing(f"{cause} {sheets}", *options_in(cited), "sheet")) from None


def _text(content: bytes, options: ReadOptions, found: Found) -> Columns:
    limits.check_lines(content, limits.MOST_COLUMNS)
    if long := _long_text(content, options, found):
        columns, delimiter = long
        encoding = "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else "utf-8"
    else:
        decoded, encoding = text.decode(content, options.encoding)
        rows, delimiter = text.split(decoded, options.delimiter, options.header_line or 1)
        detect = partial(numbers.detect_decimal, delimiter=delimiter)
        columns = _from_rows(rows, options, found, detect)
    note = f"Read as {delimiter}-separated {encoding} text with a decimal {found.decimal}."
    found.notes.insert(0, citing(note, "delimiter", "encoding", "decimal"))
    return columns


def _long_text(content: bytes, options: ReadOptions, found: Found) -> tuple[Columns, str] | None:
    """The columns and the delimiter. If the quick way declines, `found` is as it was."""
    if not (tidy := long_text.tidy_columns(content, options)):
        return None
    raw, delimiter, seen = tidy
    columns = typed.columns(raw, (), seen)
    long_text.release_memory()
    if suspects := summaries.among(columns):
        if seen.length != len(next(iter(columns.values()))) + 1:
            return None  # only the usual reader knows which line a row is on
        _note_summaries({place + 2: label for place, label in suspects.items()}, seen)
    vars(found).update(vars(seen), options=found.options)
    return columns, delimiter


def _from_rows(
    rows: list[Row],
    options: ReadOptions,
    found: Found,
    detect_decimal: Callable[[dict[str, Sequence[str]]], str],
) -> Columns:
    found.length = len(rows)
    try:
        raw, lines = grid.to_columns(rows, options, found)
        found.decimal = options.decimal or detect_decimal(raw)
        columns, kept = typed.columns(raw, options.not_missing, found), set(options.keep_lines)
        suspects = ((lines[place], label) for place, label in summaries.among(columns).items())
        _note_summaries({line: label for line, label in suspects if line not in kept}, found)
        return columns
    finally:
        top = found.header_line or 1
        guessed = (line for line, reason in found.skipped.items() if reason != "chosen")
        marked = chain(guessed, options.keep_lines, found.named, options.skip_lines)
        found.show(rows, [*found.ends, *range(top - 2, top + 10), *islice(marked, _MOST_SHOWN)])


def _note_summaries(labels: dict[int, str], found: Found) -> None:
    if labels:
        found.named += labels
        named = listing([f"line {line} ('{label[:40]}')" for line, label in labels.items()])
        note = (
            f"Kept {counted(len(labels), 'row')} with the name of a summary: {named}. "
            "Skip any that sums up other rows."
        )
        found.notes.append(citing(note, "skip_lines", "keep_lines"))
