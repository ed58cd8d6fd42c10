"""A quick way through a long and tidy text file, which never holds a Python string for each cell.

It gives the very table that the usual reader would, or else declines.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.data import grid, limits, numbers, text
from mixloo_core.errors import InputError

LONG_BYTES = 2_000_000
_SAMPLE_BYTES = 200_000


def tidy_columns(content: bytes, delimiter: str | None) -> tuple[dict[str, Any], str] | None:
    """Each column as numbers or as lazy cells, and the delimiter. Decimal marks must be points.

    The usual reader judges the first and the last lines, and must find nothing there to skip.
    """
    head = content[: content.rfind(b"\n", 0, _SAMPLE_BYTES) + 1]
    tail = content[content.find(b"\n", len(content) - _SAMPLE_BYTES) + 1 :]
    skipped: list[str] = []
    try:
        rows, delimiter = text.split((head + tail).decode("utf-8").lstrip("\ufeff"), delimiter)
        sample = grid.to_columns(rows, skipped)
        decimal = numbers.detect_decimal(sample, delimiter)
    except (InputError, UnicodeError):
        return None
    odd = head.lstrip(b'\xef\xbb\xbf"').lower().startswith((b"sep=", b"`")) or b"\0" in content
    if skipped or odd or decimal != "point" or delimiter == "space" or len(sample) != len(rows[0]):
        return None
    limits.check_table(content.count(b"\n", 0, len(content) - 1), len(sample))
    if (cells := _cells(content, text.DELIMITERS[delimiter], len(sample))) is None:
        return None
    columns = {name: _numbers(column) for name, column in zip(sample, cells, strict=True)}
    for name, values in columns.items():  # a word further down needs the usual reader's care
        if values is None and numbers.parse(sample[name], "point") is not None:
            return None
    numeric = [values for values in columns.values() if values is not None]
    if not numeric or np.logical_and.reduce([np.isnan(values) for values in numeric]).any():
        return None  # there may be a blank row, or a repeated header
    pairs = zip(columns.items(), cells, strict=True)
    return {
        name: _words(raw) if values is None else values for (name, values), raw in pairs
    }, delimiter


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


def _numbers(cells: Any) -> Array | None:
    import pyarrow
    from pyarrow import compute

    def converted(chunk: Any) -> Array:
        chunk = compute.utf8_trim_whitespace(chunk)
        missing = compute.is_in(compute.utf8_lower(chunk), pyarrow.array(sorted(numbers.MISSING)))
        return np.asarray(compute.if_else(missing, "nan", chunk).cast(pyarrow.float64()))

    try:
        return np.concatenate([converted(chunk) for chunk in cells.chunks])
    except pyarrow.ArrowException:
        return None


def _words(cells: Any) -> Iterator[str]:
    return (grid.plain(cell) for chunk in cells.chunks for cell in chunk.to_pylist())
