"""How large an input may be. Each limit is checked before the memory is taken."""

import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import IO

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import InputError

MOST_BYTES = 1_000_000_000
MOST_UNPACKED_BYTES = 2_000_000_000
MOST_LINE_BYTES = 100_000_000
MOST_CELL_BYTES = 1_000_000
MOST_ROWS = 2_000_000
MOST_COLUMNS = 100_000
MOST_TABLE_CELLS = 50_000_000
MOST_DESIGN_CELLS = 200_000_000
MOST_LOG_LIK_CELLS = 250_000_000
_PACKINGS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_WATCHER: ContextVar[Callable[[Path], None] | None] = ContextVar("watcher", default=None)


def _check(count: int, most: int, subject: str, unit: str, remedy: str) -> None:
    if count > most:
        raise InputError(f"{subject} {count:,} {unit}, over the limit of {most:,}. {remedy}")


@contextmanager
def watching(watcher: Callable[[Path], None]) -> Iterator[None]:
    """Meanwhile, show `watcher` each input file that is opened. It may refuse one by raising."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def file_bytes(source: str | Path | bytes) -> bytes:
    """A file's content. A device or a pipe is read no further than the limit."""
    remedy = "Keep only what the analysis needs."
    if not isinstance(source, bytes):
        try:
            with Path(source).open("rb") as file:
                if watcher := _WATCHER.get():
                    watcher(Path(source))
                _check(
                    size := Path(source).stat().st_size, MOST_BYTES, "The file has", "bytes", remedy
                )
                source = file.read(size + 1 if size else MOST_BYTES + 1)
        except OSError as error:
            raise InputError(f"Cannot read {source!s}: {error.strerror}.") from None
    _check(len(source), MOST_BYTES, "The file has", "bytes", remedy)
    return source


def unpacked(content: bytes) -> bytes:
    """The content of a gzip, bzip2 or xz file. Any other file stays as it is."""
    kind = next((module for mark, module in _PACKINGS.items() if re.match(mark, content)), None)
    if not kind:
        return content
    parts: list[bytes] = []
    size = line = 0
    try:
        with import_module(kind).open(io.BytesIO(content)) as file:
            while part := file.read(1 << 24):
                parts.append(part)
                size += len(part)
                _check(size, MOST_BYTES, "The file unpacks to over", "bytes", "Keep less in it.")
                end = max(part.rfind(b"\n"), part.rfind(b"\r"))
                line = len(part) - end - 1 + (line if end < 0 else 0)
                if line > MOST_LINE_BYTES and not 0 < parts[0].count(0) < len(parts[0]):
                    _check_line(line)  # unless it is a binary file, which has no lines
    except InputError:
        raise
    except Exception as error:  # each of the three has errors of its own
        raise InputError(f"The compressed file is damaged: {error}.") from None
    return b"".join(parts)


def _check_line(size: int) -> None:
    remedy = "A table needs a line for each row: check the file's line ends."
    _check(size, MOST_LINE_BYTES, "A line has at least", "bytes", remedy)


def check_lines(content: bytes, most_cells: int) -> None:
    """For a text file, before it is cut into cells. The first long lines stand for the others."""
    end_mark, end, counted = b"\n" if b"\n" in content else b"\r", 0, 0
    while (inside := end + most_cells // 2) < len(content):
        start, end = content.rfind(end_mark, 0, inside), content.find(end_mark, inside)
        end = len(content) if end < 0 else end
        _check_line(end - start - 1)
        if end - start > most_cells and (counted := counted + 1) <= 3:
            line = content[start + 1 : end]
            spaces = line.count(b" ") - 2 * line.count(b"  ")
            cells = 1 + max(spaces, *map(line.count, b"\t;,|"))
            _check(cells, most_cells, "A line has", "columns", "Keep only those that you need.")
            remedy = "Check the file's delimiters and line ends."
            _check(len(line) // cells, MOST_CELL_BYTES, "A cell has about", "bytes", remedy)


def check_unpacked(size: int) -> None:
    """For the size that a compressed file declares."""
    _check(size, MOST_UNPACKED_BYTES, "The file unpacks to", "bytes", "Keep only what is needed.")


def unpacked_size(archive: zipfile.ZipFile) -> int:
    """zipfile never yields more than this."""
    return sum(member.file_size for member in archive.infolist())


def check_table(rows: int, columns: int, subject: str = "The table has") -> None:
    """For a table that is yet to be built."""
    _check(rows, MOST_ROWS, subject, "rows", "Use a random sample of them.")
    _check(columns, MOST_COLUMNS, subject, "columns", "Keep only those that you need.")
    _check(rows * columns, MOST_TABLE_CELLS, subject, "cells", "Keep fewer rows or columns.")


def check_log_lik_cells(cells: int) -> None:
    """For draws × rows."""
    _check(cells, MOST_LOG_LIK_CELLS, "The log-likelihoods have", "values", "Thin the draws.")


def load_array(file: IO[bytes], size: int) -> Array:
    """A .npy file of `size` bytes. Raises ValueError if it is pickled, or claims more than that."""
    version = np.lib.format.read_magic(file)
    first = version == (1, 0)
    header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, kind = header(file)
    if math.prod(shape) * max(1, kind.itemsize) > size:
        raise ValueError(f"it is too short for its shape {shape}")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
