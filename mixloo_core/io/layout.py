"""A table together with the way its file is laid out, for a user who corrects the guesses."""

from dataclasses import dataclass
from typing import Any

from mixloo_core.errors import InputError
from mixloo_core.io.files.found import Found
from mixloo_core.io.table import Table, read_noting


@dataclass(frozen=True)
class Layout:
    """Lines are numbered from 1, as an editor or a spreadsheet shows them."""

    options: tuple[str, ...]
    """The options of `read_table` that apply to the file's format."""
    sheets: tuple[str, ...]
    sheet: str | None
    """The one that was read."""
    lines: dict[int, list[str]]
    """The raw cells of the first and the last lines, and of those that are skipped or in doubt."""
    length: int
    """The number of the last line; 0 for a format without lines."""
    header_line: int | None
    skipped: dict[int, str]
    """Why a line below the header is left out: 'chosen', 'units', 'total' (any summary of the
    rows), 'remark' or 'repeated header'."""
    missing_words: tuple[str, ...]
    """The usual words for a missing value that the table holds, even if they are read as text."""


@dataclass(frozen=True)
class Reading:
    """Either a table or an error, and as much of the layout as is known."""

    table: Table | None
    error: str | None
    layout: Layout


def read_file(content: bytes, name: str, **options: Any) -> Reading:
    """As `read_table`, with its options, but a file that cannot be read raises nothing."""
    found, table, error = Found(), None, None
    try:
        table = read_noting(content, name, options, found)
    except InputError as refusal:
        error = str(refusal)
    layout = Layout(
        found.options,
        found.sheets,
        found.sheet,
        dict(sorted(found.lines.items())),
        found.length,
        found.header_line,
        dict(sorted(found.skipped.items())),
        tuple(sorted(found.words)),
    )
    return Reading(table, error, layout)
