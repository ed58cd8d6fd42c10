"""One visitor's jobs. They outlive pages, and end early only on request or at the time limit."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from mixloo_core import InputError
from mixloo_core.execution.jobs import Job, without_progress
from pages.state.server import JOBS_EACH, Server

KEPT_JOBS = 30
Keep = Callable[[Any], object] | None


class Task(NamedTuple):
    """A job, and what to call it."""

    title: str
    job: Job


class Tasks:
    """Each goes by a key that stands for all its inputs."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.by_key: dict[str, Task] = {}
        self._with_keep: set[str] = set()

    def job(self, key: str | None) -> Job | None:
        """The last one with this key."""
        return task.job if (task := self.by_key.get(key or "")) else None

    def is_running(self, key: str | None) -> bool:
        """Or waiting for its turn."""
        return bool((job := self.job(key)) and job.running)

    @property
    def busy(self) -> list[Task]:
        """Those that are running or waiting."""
        return [task for task in list(self.by_key.values()) if task.job.running]

    @property
    def of_runs(self) -> dict[str, Task]:
        """By key: those whose outcome is to be kept, which is a run."""
        return {key: task for key, task in list(self.by_key.items()) if key in self._with_keep}

    def submit(
        self,
        key: str,
        title: str,
        work: Callable[..., Any],
        keep: Keep = None,
        *,
        in_parts: bool = False,
    ) -> None:
        """Queue any work, unless it is under way. Raises InputError if the server is too busy."""
        if self.is_running(key):
            return
        if self.server.shared and len(self.busy) >= JOBS_EACH:
            raise InputError(f"You have {JOBS_EACH} jobs under way. Wait, or cancel one.")
        job = self.server.queue.submit(Job(work, keep, in_parts=in_parts))
        self._add(key, Task(title, job), keep)

    def read(self, key: str, title: str, work: Callable[[], Any], keep: Keep = None) -> None:
        """Work on an upload: at once, or on a shared server in its turn and with a time limit."""
        if self.server.shared:
            self.submit(key, title, partial(without_progress, work), keep)
        elif not self.is_running(key):
            self._add(key, Task(title, job := Job(partial(without_progress, work), keep)), keep)
            job.execute()

    def forget(self, key: str) -> None:
        """Free its result. If it is under way, it is cancelled."""
        if task := self.by_key.pop(key, None):
            task.job.cancel()

    def _add(self, key: str, task: Task, keep: Keep) -> None:
        if keep:
            self._with_keep.add(key)
        others = [pair for pair in list(self.by_key.items()) if pair[0] != key]
        running = [pair for pair in others[:-KEPT_JOBS] if pair[1].job.running]
        self.by_key = dict([*running, *others[-KEPT_JOBS:], (key, task)])
