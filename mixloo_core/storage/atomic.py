"""A file appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from mixloo_core.errors import StorageError


@contextmanager
def writing(path: str | Path) -> Iterator[IO[bytes]]:
    """Write beside `path`, and take its place at the end. A failure spares any old file."""
    path = Path(path)
    part = path.with_name(f".{secrets.token_hex(8)}.{os.getpid()}.part")
    try:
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


def make_folder(folder: Path) -> Path:
    """Create it if need be, and clear away what killed processes left half written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"Cannot create the workspace: {error.strerror}.") from None
    for part in folder.glob(".*.part"):
        with suppress(OSError, ValueError):
            if not psutil.pid_exists(int(part.name.split(".")[-2])):
                part.unlink()
    return folder
