"""Temporary folders that are named after their process, so that a killed one's can be cleared."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


def _prefix() -> str:
    """Processes of other containers may share the folder, and their numbers mean nothing here."""
    with suppress(OSError):
        return f"mixloo-{Path('/proc/self/ns/pid').stat().st_ino}-"
    return "mixloo-0-"


def clear_abandoned(parent: Path | None = None) -> None:
    """Remove the folders whose process has ended."""
    for path in Path(parent or tempfile.gettempdir()).glob(f"{_prefix()}*"):
        owner = re.match(rf"{_prefix()}(\d+)-", path.name)
        if owner and not psutil.pid_exists(int(owner[1])):
            shutil.rmtree(path, ignore_errors=True)


@contextmanager
def folder(parent: Path | None = None) -> Iterator[Path]:
    """One that is removed on leaving; by default among the system's temporary files."""
    clear_abandoned(parent)
    prefix = f"{_prefix()}{os.getpid()}-"
    with tempfile.TemporaryDirectory("", prefix, parent, ignore_cleanup_errors=True) as name:
        yield Path(name)
