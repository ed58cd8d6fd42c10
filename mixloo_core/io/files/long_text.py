"""A quick way through a long and tidy text file, which never holds a Python string for each cell.

It gives the very table that the usual reader would, or else declines.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import InputError
from mixloo_core.io import limits
from mixloo_core.io.files import grid, text
from mixloo_core.io.files.found import Found
from mixloo_core.io.files.read_options import ReadOptions
from mixloo_core.io.types import Stated
from mixloo_core.io.values import numbers, spellings

LONG_BYTES = 2_000_000
_SAMPLE_BYTES = 200_000


def tidy_columns(content: bytes, options: ReadOptions) -> tuple[dict[str, Any], str, Found] | None:
    """Each column as numbers or as lazy cells, the delimiter, and what else was found.

    The usual reader judges the first and the last lines, and must find nothing there to skip.
    """
    special = options.given.keys() - {"delimiter", "decimal"} or options.decimal == "comma"
    if len(content) <= LONG_BYTES or special:
        return None
    head = content[: content.rfind(b"\n", 0, _SAMPLE_BYTES) + 1]
    tail = content[content.find(b"\n", len(content) - _SAMPLE_BYTES) + 1 :]
    found = Found()
    try:
        both = (head + tail).decode("utf-8").lstrip("\ufeff")
        rows, delimiter = text.split(both, options.delimiter)
        sample, _ = grid.to_columns(rows, options, found)
        decimal = numbers.detect_decimal(sample, delimiter)
    except (InputError, UnicodeError):
        return None
    plain = [list(row) for row in zip(*sample.values(), strict=True)]
    surrounded = found.skipped or found.header_line != 1 or grid.foot(plain, 2) < len(plain)
    odd = b"\0" in content or decimal != "point" or delimiter == "space"
    if surrounded or odd or len(sample) != len(rows[0]):
        return None
    limits.check_table(content.count(b"\n", 0, len(content) - 1), len(sample))
    if (cells := _cells(content, text.DELIMITERS[delimiter], len(sample))) is None:
        return None
    columns = {name: _numbers(c, found.words) for name, c in zip(sample, cells, strict=True)}
    for name, values in columns.items():  # a word further down needs the usual reader's care
        if values is None and numbers.parse(sample[name], "point") is not None:
            return None
    numeric = [values for values in columns.values() if values is not None]
    if not numeric or np.logical_and.reduce([np.isnan(values) for values in numeric]).any():
        return None  # there may be a blank row, or a repeated header
    between = _line_ends(content, len(head), len(content) - len(tail))
    found.length, first = len(rows) + between, _line_ends(head, 0, len(head))
    found.show(rows[:first], found.ends)
    found.show(rows[first:], found.ends, first + between + 1)
    pairs = zip(columns.items(), cells, strict=True)
    lazy: dict[str, Any] = {}
    for (name, values), raw in pairs:
        lazy[name] = _words(raw) if values is None else values
        if values is not None and (lost := _spellings(raw, values)):
            found.stated[name] = Stated(spellings=lost)
    return lazy, delimiter, found


def _line_ends(content: bytes, start: int, end: int) -> int:
    feeds, returns = (content.count(mark, start, end) for mark in (b"\n", b"\r"))
    return feeds + returns - (content.count(b"\r\n", start, end) if returns else 0)


def release_memory() -> None:
    """Arrow keeps what it has freed, which is more than the file's size, until it is asked."""
    import pyarrow

    pyarrow.default_memory_pool().release_unused()


def _cells(content: bytes, mark: str, width: int) -> list[Any] | None:
    import pyarrow
    from pyarrow import csv

    names = [str(place) for place in range(width)]
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(content),
            csv.ReadOptions(column_names=names, skip_rows_after_names=1),
            csv.ParseOptions(delimiter=mark, newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
        )
    except pyarrow.ArrowException:
        return None
    # Python's reader lets a space stand before a quote, and Arrow's does not.
    return None if f'{mark} "'.encode() in content else list(table.columns)


def _numbers(cells: Any, words: Counter[str]) -> Array | None:
    """The words that stand for missing numbers are counted in `words`."""
    import pyarrow
    from pyarrow import compute

    met: Counter[str] = Counter()

    def converted(chunk: Any) -> Array:
        chunk = compute.utf8_trim_whitespace(chunk)
        missing = compute.is_in(compute.utf8_lower(chunk), pyarrow.array(sorted(numbers.MISSING)))
        met.update(filter(None, chunk.filter(missing).to_pylist()))
        return np.asarray(compute.if_else(missing, "nan", chunk).cast(pyarrow.float64()))

    try:
        values = np.concatenate([converted(chunk) for chunk in cells.chunks])
    except pyarrow.ArrowException:
        return None
    words.update(met)
    return values


def _spellings(cells: Any, values: Array) -> dict[int, str]:
    from pyarrow import compute

    head = values[: 10 * spellings.MOST_FRACTIONS]
    if len(np.unique(head)) > spellings.MOST_FRACTIONS and spellings.has_fractions(head):
        return {}
    odd = compute.match_substring_regex(compute.utf8_trim_whitespace(cells), spellings.ODD.pattern)
    return spellings.lost(list(_words(cells)), values) if compute.any(odd).as_py() else {}


def _words(cells: Any) -> Iterator[str]:
    raw = (cell for chunk in cells.chunks for cell in chunk.to_pylist())
    return (grid.plain(cell.replace("\r\n", "\n") if "\r" in cell else cell) for cell in raw)
