"""A file appears whole or not at all."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from mixloo_core.errors import StorageError

_CLOCK_SLACK = 60.0  # seconds by which a file system's clock may lag


@contextmanager
def writing(path: str | Path) -> Iterator[IO[bytes]]:
    """Write beside `path`, and take its place at the end. A failure spares any old file."""
    path = Path(path)
    part = path.with_name(f".{secrets.token_hex(8)}.{os.getpid()}.part")
    try:
        _clear_abandoned(path.parent)
        with part.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)
    except OSError as error:
        raise StorageError(f"Cannot write {path.name}: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            part.unlink()


def _clear_abandoned(folder: Path) -> None:
    """Remove the half-written files of killed processes. Only names of our own pattern count."""
    for part in folder.glob(".*.part"):
        if owner := re.fullmatch(r"\.[0-9a-f]{16}\.([0-9]{1,9})\.part", part.name):
            with suppress(OSError, psutil.Error):
                if not _is_writing(int(owner[1]), part.stat().st_mtime):
                    part.unlink()


def _is_writing(pid: int, written: float) -> bool:
    """A process that began after the last write has only inherited the number."""
    try:
        process = psutil.Process(pid)
        began = process.create_time() - _CLOCK_SLACK
        return process.status() != psutil.STATUS_ZOMBIE and began <= written
    except psutil.NoSuchProcess:
        return False


def make_folder(folder: Path) -> Path:
    """Create it if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"Cannot create the workspace: {error.strerror}.") from None
    return folder
