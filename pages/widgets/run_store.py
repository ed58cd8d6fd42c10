"""One visitor's jobs, their results, and the files that they are saved in."""

import secrets
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import streamlit as st

from mixloo_core import InputError, Result, Settings, StorageError, analyse, load_run
from mixloo_core.analysis.analyse import same_sampling
from mixloo_core.analysis.forecast import Forecast, forecast
from mixloo_core.analysis.result import run_key
from mixloo_core.execution.jobs import Job, without_progress
from mixloo_core.model.problem import Problem
from mixloo_core.storage.workspace import Entry, Workspace
from pages.widgets import serving

T = TypeVar("T")
KEPT_RUNS = 6
KEPT_JOBS = 30
NO_PROGRAMS = (
    "A Stan program is code, and this server is shared, so it runs none. Its operator can allow "
    "them with --allow-stan; or install MixLOO on your own computer."
)


class RunStore:
    """Runs and jobs go by the digest of what produced them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.workspace = Workspace(
            folder, serving.VISITOR_QUOTA if serving.is_shared() else float("inf")
        )
        self.jobs: dict[str, Job] = {}
        self.runs: dict[str, Result] = {}
        """The few that were used last."""
        self.paths: dict[str, Path] = {}
        self.cut_short: dict[str, str] = {}
        """For a run that ended early: the key of the part that was finished."""
        self.unsaved: dict[str, str] = {}
        """Why a run is in memory alone."""

    @property
    def busy(self) -> list[Job]:
        """The jobs that are running or waiting."""
        return [job for job in list(self.jobs.values()) if job.running]

    def get(self, key: str | None) -> Result | None:
        """From memory, or else from its file."""
        if key in self.paths and key not in self.runs:
            try:
                self._hold(load_run(self.paths[key]))
            except InputError:
                del self.paths[key]
        return self.runs.get(key or "")

    def so_far(self, key: str | None) -> Result | None:
        """The run, or as much of it as its job has finished."""
        job = self.jobs.get(key or "")
        interim: Result | None = job.interim if job else None
        return self.get(key) or interim or self.get(self.cut_short.get(key or ""))

    def models_tried(self, run: Result) -> int:
        """How many saved models predict the same response in the same table."""
        manifests = {e.path: e.manifest for e in self.workspace.entries() if e.manifest}
        own = manifests.get(self.paths[run.key]) if run.key in self.paths else None
        return len({m.model for m in manifests.values() if own and m.problem == own.problem})

    def open(self, entry: Entry) -> Result:
        """Raises InputError if the file does not open."""
        known = next((key for key, path in list(self.paths.items()) if path == entry.path), None)
        run = self.get(known) or load_run(entry.path)
        self.paths[run.key] = entry.path
        return self._hold(run)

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
            self.paths[run.key] = self.workspace.save(run)
            self.unsaved.pop(run.key, None)
        except StorageError as error:
            self.unsaved[run.key] = str(error)
            raise
        finally:
            self._hold(run)

    def delete(self, entry: Entry) -> None:
        """The file, and what was read from it."""
        self.workspace.delete(entry)
        self._forget(entry)

    def drop_draws(self, entries: list[Entry]) -> None:
        """From the files, and from memory."""
        for entry in entries:
            self.workspace.drop_draws(entry)
            self._forget(entry)

    def _forget(self, entry: Entry) -> None:
        for key in [key for key, path in list(self.paths.items()) if path == entry.path]:
            for held in (self.paths, self.runs, self.jobs):
                held.pop(key, None)

    def submit(
        self,
        key: str,
        work: Callable[..., Any],
        keep: Callable[[Any], object] | None = None,
        *,
        in_parts: bool = False,
    ) -> None:
        """Start any work, unless it is under way. Raises InputError if the server is too busy."""
        if key in self.jobs and self.jobs[key].running:
            return
        if serving.is_shared() and len(self.busy) >= serving.JOBS_EACH:
            raise InputError(f"You have {serving.JOBS_EACH} jobs under way. Wait, or cancel one.")
        jobs = [(k, job) for k, job in list(self.jobs.items()) if k != key]
        kept = [
            pair
            for place, pair in enumerate(jobs)
            if pair[1].running or place >= len(jobs) - KEPT_JOBS
        ]
        self.jobs = dict([*kept, (key, serving.queue().submit(Job(work, keep, in_parts=in_parts)))])

    def read(self, work: Callable[[], T]) -> T:
        """Read an upload. On a shared server that is a job: it waits its turn, and has a limit."""
        if not serving.is_shared():
            return work()
        self.submit(key := secrets.token_hex(8), partial(without_progress, work))
        job = self.jobs[key]
        with st.spinner("Reading the file, once it is your turn"):
            job.wait()
        self.jobs.pop(key, None)
        if job.error or job.cancelled:
            raise InputError(job.error or "Reading was cancelled.")
        return cast(T, job.result)

    def sample(self, model: Problem, settings: Settings, earlier: Result | None = None) -> str:
        """Start an analysis, unless its result is here. Returns its key."""
        key = run_key(model, settings)
        if not self.get(key):
            permitted(model, settings)
            reuse = earlier if earlier and same_sampling(earlier, model, settings) else None
            self.submit(
                key,
                partial(analyse, model, settings, reuse=reuse),
                partial(self._finish, key),
                in_parts=True,
            )
        return key

    def _finish(self, key: str, run: Result) -> None:
        if job := self.jobs.get(key):
            job.result = None  # `runs` decides how long it stays in memory
        if run.key != key:
            self.cut_short[key] = run.key
            if self.get(run.key):
                return
        self.keep(run)


def permitted(model: Problem, settings: Settings) -> Forecast:
    """What a run will cost. Raises InputError if it cannot or may not run here."""
    if model.user_program and not serving.allows_programs():
        raise InputError(NO_PROGRAMS)
    expected = forecast(model, settings)
    if serving.is_shared() and expected.memory > serving.VISITOR_MEMORY:
        raise InputError(
            f"{expected} This shared server allows {serving.VISITOR_MEMORY / 1e9:g} GB for a run. "
            "Take fewer draws."
        )
    return expected
