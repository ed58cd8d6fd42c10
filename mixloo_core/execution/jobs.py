"""Work in a process of its own, which outlives page loads and can be cancelled."""

import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mixloo_core.errors import InputError, MixLOOError
from mixloo_core.execution.progress import Progress
from mixloo_core.execution.workers import kill_tree
from mixloo_core.locations import PACKAGE

# A fresh interpreter: forking a threaded server is unsafe, and multiprocessing's spawn would run
# Streamlit's page script again.
_START = (
    f"import sys; sys.path.append({str(PACKAGE.parent)!r}); "
    "sys.modules['xarray'] = None; "  # arviz-stats would spend half a second on it, for nothing
    "from mixloo_core.execution.job_process import main; main()"
)


@dataclass(frozen=True)
class Outcome:
    """A job process's last message."""

    result: Any = None
    error: str | None = None


class Job:
    """`work` is called with a listener, as `progress`. `keep` then gets its result here.

    If `keep` fails, the job has both its result and an error.
    """

    def __init__(
        self, work: Callable[..., Any], keep: Callable[[Any], object] | None = None
    ) -> None:
        self.progress = Progress(0.0, "Starting the workers", 0.0)
        self.result: Any = None
        self.error: str | None = None
        self.cancelled = False
        self.pid: int | None = None
        self._request: tuple[Callable[..., Any], Callable[[Any], object] | None] | None = work, keep
        self._ended = threading.Event()

    @property
    def running(self) -> bool:
        """Whether it has yet to end. That includes waiting for its turn."""
        return not (self._ended.is_set() or self.cancelled)

    def cancel(self) -> None:
        """Stop the work and its workers."""
        if self.running:
            self.cancelled = True
            if self.pid:
                kill_tree(self.pid)

    def wait(self, seconds: float | None = None) -> None:
        """Block until the job has ended."""
        self._ended.wait(seconds)

    def execute(self) -> None:
        """Do the work, and return when it has ended in any way."""
        assert self._request
        (work, keep), self._request = self._request, None
        try:
            if not self.cancelled:
                outcome = self._converse(work)
                if not self.cancelled:
                    self.result, self.error = outcome.result, outcome.error
            if keep and self.result is not None:
                keep(self.result)
        except MixLOOError as error:
            self.error = str(error)
        except OSError as error:
            self.error = f"The work could not be started: {error.strerror}."
        except Exception as error:  # a slot of the queue must outlive any one job
            traceback.print_exc()
            self.error = f"MixLOO itself failed ({error!r}). The server's log has more."
        finally:
            self._ended.set()

    def _converse(self, work: Callable[..., Any]) -> Outcome:
        """Both ends of these pipes are ours, so pickle is safe here."""
        request = pickle.dumps(work, pickle.HIGHEST_PROTOCOL)  # before there is a process to strand
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],  # -P keeps the current folder off the path
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        self.pid, message = process.pid, None
        assert process.stdin and process.stdout
        with suppress(EOFError, OSError, pickle.UnpicklingError), process.stdout:
            with process.stdin:
                process.stdin.write(request)
            del request
            while not self.cancelled and isinstance(
                message := pickle.load(process.stdout), Progress
            ):
                self.progress = message
        kill_tree(process.pid)
        self.pid = None
        process.wait()
        died = Outcome(error="The sampling process died, most likely for lack of memory.")
        return message if isinstance(message, Outcome) else died


class Queue:
    """Runs a few jobs at a time, in the order in which they came."""

    def __init__(self, slots: int, capacity: int) -> None:
        self.slots, self.capacity = slots, capacity
        self._waiting: list[Job] = []
        self._busy, self._lock = 0, threading.Lock()

    @property
    def busy(self) -> bool:
        """Whether any job is running."""
        return self._busy > 0

    def submit(self, job: Job) -> Job:
        """Raises InputError if `capacity` jobs are waiting already."""
        with self._lock:
            if sum(other.running for other in self._waiting) >= self.capacity:
                raise InputError(
                    f"The server is busy: {self.capacity} jobs are waiting. Try again shortly."
                )
            if self._busy < self.slots:
                self._busy += 1
                threading.Thread(target=self._serve, args=(job,), daemon=True).start()
            else:
                self._waiting.append(job)
        return job

    def place(self, job: Job) -> int | None:
        """1 for the job that is next; None for one that is not waiting."""
        with self._lock:
            waiting = [other for other in self._waiting if other.running]
        return waiting.index(job) + 1 if job in waiting else None

    def _serve(self, job: Job | None) -> None:
        while job:
            job.execute()
            with self._lock:
                job = self._waiting.pop(0) if self._waiting else None
                self._busy -= job is None
