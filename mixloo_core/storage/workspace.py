"""A folder of saved runs, with a bin for the deleted ones."""

import re
import secrets
import threading
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from mixloo_core.analysis.result import Result
from mixloo_core.errors import InputError, StorageError
from mixloo_core.storage import atomic, run_file
from mixloo_core.storage.run_file import SUFFIX, Manifest
from mixloo_core.storage.thinning import without_draws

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
    def id(self) -> str:
        """What identifies the run, through renaming and through the bin."""
        return self.path.name

    @property
    def name(self) -> str:
        """The user's name for the run. It never becomes part of a path."""
        return self.manifest.name if self.manifest else self.path.name


def file_name(name: str, suffix: str) -> str:
    """A name for a download, safe on every system."""
    return (re.sub(r"\W+", "-", name).strip("-")[:60].lower() or "run") + suffix


def _new_name() -> str:
    return f"{secrets.token_hex(8)}{SUFFIX}"


def _move(path: Path, folder: Path) -> Path:
    """Never over another file."""
    place = atomic.make_folder(folder) / path.name
    try:
        return path.rename(folder / _new_name() if place.exists() else place)
    except OSError as error:
        raise StorageError(f"Cannot move the run: {error.strerror}.") from None


def checked(content: bytes) -> bytes:
    """The content of a run file. Raises InputError unless it opens."""
    run_file.load_run(content)
    return content


class Workspace:
    """With a quota in bytes, it takes no further run once that is used up."""

    def __init__(self, folder: Path, quota: float = float("inf")) -> None:
        self.folder, self.bin, self.quota = folder / "runs", folder / "deleted", quota

    def entries(self, *, deleted: bool = False) -> list[Entry]:
        """The runs, or those in the bin: the newest first, and unreadable files last."""
        found = []
        for path in (self.bin if deleted else self.folder).glob(f"*{SUFFIX}"):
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

    def add(self, content: bytes) -> Path:
        """Take in a run's file, which has been `checked`."""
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
        self.overwrite(entry.path, without_draws(run_file.load_run(entry.path)))

    def overwrite(self, path: Path, run: Result) -> None:
        """Put another form of the same run into its file. Its name and its time stay."""
        with _NAMING:
            manifest = run_file.read_manifest(path)
            with atomic.writing(path) as file:
                run_file.write(run, file, manifest.name, like=manifest)

    def delete(self, entry: Entry) -> None:
        """Move it to the bin."""
        with _NAMING:
            _move(entry.path, self.bin)

    def restore(self, entry: Entry) -> Path:
        """Take it out of the bin, under another name if its own has been taken since."""
        with _NAMING:
            if entry.manifest and (name := self._unused(entry.name)) != entry.name:
                run_file.copy_renamed(entry.path, entry.path, name)
            return _move(entry.path, self.folder)

    def destroy(self, entry: Entry) -> None:
        """Remove it from the bin, for good."""
        try:
            (self.bin / entry.id).unlink(missing_ok=True)
        except OSError as error:
            raise StorageError(f"Cannot delete the run: {error.strerror}.") from None

    @property
    def size(self) -> int:
        """In bytes, the bin included."""
        return sum(entry.size for entry in self.entries() + self.entries(deleted=True))

    def _new_path(self) -> Path:
        if self.size >= self.quota:
            raise StorageError(
                f"Your {self.quota / 1e9:g} GB are used up. Drop some runs' draws, or delete runs "
                "and empty the bin."
            )
        return atomic.make_folder(self.folder) / _new_name()

    def _unused(self, name: str) -> str:
        taken = {entry.name for entry in self.entries()}
        candidates = (name if k == 1 else f"{name} ({k})" for k in count(1))
        return next(candidate for candidate in candidates if candidate not in taken)
