"""One visitor's results, and the files that they are saved in."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from mixloo_core import InputError, Result, Settings, StorageError, analyse, load_run
from mixloo_core.analysis.analyse import same_sampling
from mixloo_core.analysis.result import run_key
from mixloo_core.model.problem import Problem
from mixloo_core.storage.run_file import short_name
from mixloo_core.storage.workspace import Entry, Workspace
from pages.state.server import VISITOR_QUOTA, Server
from pages.state.tasks import Tasks

KEPT_RUNS = 6


class RunStore:
    """A run goes by the digest of what produced it, and so does its job."""

    def __init__(self, server: Server, folder: Path) -> None:
        self.server, self.folder, self.tasks = server, folder, Tasks(server)
        self.workspace = Workspace(folder, VISITOR_QUOTA if server.shared else float("inf"))
        self.runs: dict[str, Result] = {}
        """The few that were used last."""
        self.paths: dict[str, Path] = {}
        self.cut_short: dict[str, str] = {}
        """For a run that ended early: the key of the part that was finished."""
        self.unsaved: dict[str, str] = {}
        """Why a run is in memory alone."""
        self._summaries: dict[str, Result] = {}

    def get(self, key: str | None) -> Result | None:
        """From memory, or else from its file. A run whose file is deleted is gone."""
        if key and (path := self.paths.get(key)):
            if not path.exists():
                return None
            if key not in self.runs:
                try:
                    return self._hold(load_run(path))
                except InputError:
                    del self.paths[key]
        return self.runs.get(key or "")

    def so_far(self, key: str | None) -> Result | None:
        """The run, or as much of it as its job has finished."""
        job = self.tasks.job(key)
        interim: Result | None = job.interim if job else None
        if run := self.get(key):
            return run
        parts = filter(None, [interim, self.get(self.cut_short.get(key or ""))])
        return max(parts, key=lambda part: len(part.estimates), default=None)

    def models_tried(self, run: Result) -> int:
        """How many saved models predict the same response in the same table."""
        manifests = {e.path: e.manifest for e in self.workspace.entries() if e.manifest}
        own = manifests.get(self.paths[run.key]) if run.key in self.paths else None
        return len({m.model for m in manifests.values() if own and m.problem == own.problem})

    def open(self, entry: Entry) -> Result:
        """Raises InputError if the file does not open."""
        run = self._read(entry)
        self.paths[run.key] = entry.path
        return self._hold(run)

    def summaries(self, entries: list[Entry]) -> dict[str, Result | InputError]:
        """By id: any number of runs without their draws, or why one does not open."""
        found: dict[str, Result | InputError] = {}
        for entry in entries:
            try:
                run = self._summaries.get(entry.id) or self._read(entry)
            except InputError as error:
                found[entry.id] = error
            else:
                lean = {target: draws.dropped() for target, draws in run.samples.items()}
                found[entry.id] = run if run.draws_dropped else replace(run, samples=lean)
        self._summaries = {name: run for name, run in found.items() if isinstance(run, Result)}
        return found

    def _read(self, entry: Entry) -> Result:
        return self.get(self._key_of(entry)) or load_run(entry.path)

    def _key_of(self, entry: Entry) -> str | None:
        return next((key for key, path in list(self.paths.items()) if path == entry.path), None)

    def _hold(self, run: Result) -> Result:
        others = [(key, other) for key, other in list(self.runs.items()) if key != run.key]
        older, recent = others[: 1 - KEPT_RUNS], others[1 - KEPT_RUNS :]
        self.runs = dict(
            [*(pair for pair in older if pair[0] in self.unsaved), *recent, (run.key, run)]
        )
        return run

    def keep(self, run: Result) -> None:
        """Save a finished run. If that fails, it stays in memory until it can be saved."""
        try:
            if (path := self.paths.get(run.key)) and path.exists():  # it has its draws again
                self.workspace.overwrite(path, run)
            else:
                self.paths.pop(run.key, None)
                self.paths[run.key] = self.workspace.save(run)
            self.unsaved.pop(run.key, None)
        except StorageError as error:
            self.unsaved[run.key] = str(error)
            raise
        finally:
            self._hold(run)

    def drop_draws(self, entry: Entry) -> None:
        """From the file, and from memory."""
        self.workspace.drop_draws(entry)
        self.runs.pop(self._key_of(entry) or "", None)

    def sample(self, model: Problem, settings: Settings, *earlier: Result | None) -> str:
        """Start an analysis, unless its result is here. Returns its key.

        It goes on from its own finished part, or else from the first `earlier` run that serves.
        """
        key = run_key(model, settings)
        if not self.get(key):
            runs = filter(None, (self.so_far(key), *earlier))
            self._start(
                model, settings, next((r for r in runs if same_sampling(r, model, settings)), None)
            )
        return key

    def sample_again(self, run: Result) -> None:
        """Give a run its dropped draws back."""
        self._start(run.model, run.settings, None)

    def _start(self, model: Problem, settings: Settings, reuse: Result | None) -> None:
        self.server.permitted(model, settings)
        key = run_key(model, settings)
        work: Callable[..., Result] = partial(analyse, model, settings, reuse=reuse)
        self.tasks.submit(key, short_name(model), work, partial(self._finish, key), in_parts=True)

    def _finish(self, key: str, run: Result) -> None:
        if job := self.tasks.job(key):
            job.result = None  # `runs` decides how long it stays in memory
        if run.key == key:
            self.cut_short.pop(key, None)
        else:
            earlier = self.get(key) or self.get(self.cut_short.get(key))
            if earlier and len(earlier.estimates) >= len(run.estimates):
                return
            self.cut_short[key] = run.key
            if self.get(run.key):
                return
        self.keep(run)
