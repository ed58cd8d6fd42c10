"""A folder of saved runs."""

import re
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from operator import call
from pathlib import Path

from mixloo_core.analysis.result import Result
from mixloo_core.errors import InputError, StorageError
from mixloo_core.storage import atomic, run_file
from mixloo_core.storage.run_file import SUFFIX, Manifest

LONGEST_NAME = 100
_NAMING = threading.Lock()


@dataclass(frozen=True)
class Entry:
    """One file, with either its manifest or the reason that it has none."""

    path: Path
    size: int
    manifest: Manifest | None = None
    problem: str | None = None

    @property
    def name(self) -> str:
        """The user's name for the run. It never becomes part of a path."""
        return self.manifest.name if self.manifest else self.path.name


def file_name(name: str, suffix: str) -> str:
    """A name for a download, safe on every system."""
    return (re.sub(r"\W+", "-", name).strip("-")[:60].lower() or "run") + suffix


def _require_opens(content: bytes) -> None:
    run_file.load_run(content)


class Workspace:
    """With a quota in bytes, it takes no further run once that is used up."""

    def __init__(self, folder: Path, quota: float = float("inf")) -> None:
        self.folder, self.quota = folder / "runs", quota

    def entries(self) -> list[Entry]:
        """The newest first, and unreadable files last."""
        found = []
        for path in self.folder.glob(f"*{SUFFIX}"):
            try:
                size = path.stat().st_size
                found.append(Entry(path, size, run_file.read_manifest(path)))
            except InputError as error:
                found.append(Entry(path, size, problem=str(error)))
            except OSError:  # deleted just now
                continue
        return sorted(found, key=lambda e: e.manifest.saved if e.manifest else "", reverse=True)

    def save(self, run: Result) -> Path:
        """Under a name that no other run has."""
        with _NAMING:
            path = self._new_path()
            try:
                run_file.save_run(run, path, self._unused(run_file.default_name(run)))
            except StorageError as error:
                raise StorageError(str(error).replace(path.name, "the run")) from None
        return path

    def add(self, content: bytes, run_check: Callable[[Callable[[], None]], object] = call) -> Path:
        """Take in a run's file, once it has proved to open. `run_check` does that work."""
        run_check(partial(_require_opens, content))
        with _NAMING:
            path, name = self._new_path(), run_file.read_manifest(content).name[:LONGEST_NAME]
            run_file.copy_renamed(content, path, self._unused(name))
        return path

    def rename(self, entry: Entry, name: str) -> None:
        """Names are unique, since comparisons go by them."""
        name = " ".join(name.split())
        if not 0 < len(name) <= LONGEST_NAME:
            raise InputError(f"A name needs 1 to {LONGEST_NAME} characters.")
        with _NAMING:
            if name != entry.name and self._unused(name) != name:
                raise InputError(f"Another run is called {name}.")
            run_file.copy_renamed(entry.path, entry.path, name)

    def drop_draws(self, entry: Entry) -> None:
        """Keep the run's data and results, without the draws that make up most of its size."""
        with _NAMING:
            run, manifest = run_file.load_run(entry.path), run_file.read_manifest(entry.path)
            lean = replace(run, samples={target: d.dropped() for target, d in run.samples.items()})
            with atomic.writing(entry.path) as file:
                run_file.write(lean, file, manifest.name, like=manifest)

    def delete(self, entry: Entry) -> None:
        """For good."""
        try:
            entry.path.unlink(missing_ok=True)
        except OSError as error:
            raise StorageError(f"Cannot delete the run: {error.strerror}.") from None

    def _new_path(self) -> Path:
        if sum(entry.size for entry in self.entries()) >= self.quota:
            raise StorageError(
                f"Your {self.quota / 1e9:g} GB are used up. Delete some runs, or drop their draws."
            )
        return atomic.make_folder(self.folder) / f"{secrets.token_hex(8)}{SUFFIX}"

    def _unused(self, name: str) -> str:
        taken = {entry.name for entry in self.entries()}
        candidates = (name if k == 1 else f"{name} ({k})" for k in count(1))
        return next(candidate for candidate in candidates if candidate not in taken)
