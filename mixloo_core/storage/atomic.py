"""A file appears whole or not at all."""

import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from mixloo_core.errors import StorageError

_CLOCK_SLACK = 60.0  # seconds by which a file system's clock may lag


def obstacle(path: Path) -> str | None:
    """Why `writing` could not or must not take this place, if there is a reason."""
    try:
        old = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        old = None
    except OSError as error:
        return error.strerror
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir() or (old and not stat.S_ISREG(old.st_mode)):
        return "it must be an ordinary file in a folder that exists"
    if old and not (old.st_mode & 0o222 and os.access(path, os.W_OK)):
        return "it is read-only"
    return None if os.access(folder, os.W_OK) else "its folder is read-only"


@contextmanager
def writing(path: str | Path) -> Iterator[IO[bytes]]:
    """Write beside `path`, and take its place at the end. A failure spares any old file.

    The new file has the old one's permissions. A symbolic link stays, and leads to the new file.
    """
    name, target = Path(path).name, Path(os.path.realpath(path))
    if reason := obstacle(Path(path)):
        raise StorageError(f"Cannot write {name}: {reason}.")
    part = target.with_name(f".{secrets.token_hex(8)}.{os.getpid()}.part")
    try:
        _clear_abandoned(target.parent)
        with part.open("w+b") as file:
            _inherit(part, target)
            yield file
            file.flush()
            os.fsync(file.fileno())
        part.replace(target)
    except OSError as error:
        raise StorageError(f"Cannot write {name}: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            part.unlink()


def _inherit(new: Path, old: Path) -> None:
    """The group, owner and permissions, as far as the user and the file system allow."""
    with suppress(OSError):
        known = old.stat()
        for owner in (-1, known.st_uid) if hasattr(os, "chown") else ():
            with suppress(OSError):
                os.chown(new, owner, known.st_gid)
        new.chmod(stat.S_IMODE(known.st_mode))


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
