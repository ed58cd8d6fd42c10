"""Work in another process, which outlives page loads and can be cancelled."""

import pickle
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from mixloo_core.errors import InputError, MixLOOError
from mixloo_core.execution.job_process import outcome_of
from mixloo_core.execution.progress import Progress
from mixloo_core.execution.worker import Interim, Outcome, Worker
from mixloo_core.execution.workers import kill_tree


class _CancelledError(BaseException):
    """No handler of the work's own errors may catch it."""


class Job:
    """`work` is called with a listener, as `progress`. `keep` then gets its result here.

    With `in_parts`, it is also called with `interim`, to hand over what is finished so far. If the
    job then ends early, `keep` gets that. If `keep` fails, the job has a result and an error.
    """

    def __init__(
        self,
        work: Callable[..., Any],
        keep: Callable[[Any], object] | None = None,
        *,
        in_parts: bool = False,
    ) -> None:
        self.progress = Progress(0.0, "Starting", 0.0)
        self.result: Any = None
        self.interim: Any = None
        self.error: str | None = None
        self.cancelled = False
        self.pid: int | None = None
        self._work: Callable[..., Any] | None = work
        self._keep, self._in_parts = keep, in_parts
        self._ended = threading.Event()
        self._lock = threading.Lock()

    @property
    def running(self) -> bool:
        """Whether it has yet to end. That includes waiting for its turn."""
        return not (self._ended.is_set() or self.cancelled)

    def cancel(self) -> None:
        """Stop the work and its workers."""
        if self.running:
            self.cancelled = True
            self._kill()

    def _kill(self, error: str | None = None) -> None:
        """Once the outcome is in, the process may be another job's, and is left alone."""
        with self._lock:
            if self.pid:
                self.error = error
                kill_tree(self.pid)
                self.pid = None

    def wait(self, seconds: float | None = None) -> None:
        """Block until the job has ended."""
        self._ended.wait(seconds)

    def execute(self, queue: "Queue | None" = None) -> None:
        """Do the work, and return when it has ended in any way. With no queue, in this thread."""
        (work, self._work), keep = (self._work, None), self._keep
        try:
            if queue and not self.cancelled:
                self._converse(pickle.dumps((work, self._in_parts), pickle.HIGHEST_PROTOCOL), queue)
            elif work and not self.cancelled:
                with suppress(_CancelledError):
                    outcome = outcome_of((work, self._in_parts), self._hear)
                    self.result, self.error = outcome.result, outcome.error
            finished = self.interim if self.result is None else self.result
            if keep and finished is not None:
                keep(finished)
        except MixLOOError as error:
            self.error = str(error)
        except OSError as error:
            self.error = f"The work could not be started: {error.strerror}."
        except Exception as error:  # a slot of the queue must outlive any one job
            traceback.print_exc()
            self.error = f"MixLOO itself failed ({error!r}). The server's log has more."
        finally:
            self._ended.set()
            self.interim = self._keep = None

    def _hear(self, message: object) -> None:
        """Work in this thread cannot be killed, so it stops at its next report."""
        if self.cancelled:
            raise _CancelledError
        self._note(message)

    def _note(self, message: object) -> None:
        match message:
            case Progress():
                self.progress = message
            case Interim():
                self.interim = message.result

    def _converse(self, request: bytes, queue: "Queue") -> None:
        worker, outcome = queue.take_worker(), None
        self.pid = worker.pid
        timer = threading.Timer(queue.time_limit or 0, self._kill, [queue.time_limit_message])
        timer.daemon = True
        if queue.time_limit:
            timer.start()
        try:
            for message in () if self.cancelled else worker.ask(request):
                if isinstance(message, Outcome):
                    outcome = message
                    break
                self._note(message)
        finally:
            timer.cancel()
            with self._lock:
                killed, self.pid = self.pid is None, None
            queue.give_back(worker, reusable=bool(outcome and not killed))
        if outcome:
            self.result, self.error = outcome.result, outcome.error
        elif not (killed or self.cancelled):
            self.error = "The sampling process died, most likely for lack of memory."


class Queue:
    """Runs a few jobs at a time, in the order in which they came, each for `time_limit` seconds.

    With modules to `preload`, it keeps one worker waiting that has imported them.
    """

    def __init__(
        self,
        slots: int,
        capacity: int,
        time_limit: float | None = None,
        preload: Sequence[str] = (),
    ) -> None:
        self.slots, self.capacity, self.time_limit = slots, capacity, time_limit
        self._waiting: list[Job] = []
        self._busy, self._lock, self._preload = 0, threading.Lock(), preload
        self._idle: Worker | None = None
        self._warm_up()

    @property
    def busy(self) -> bool:
        """Whether any job is running."""
        return self._busy > 0

    @property
    def time_limit_message(self) -> str:
        """What a job that runs out of time says."""
        return (
            f"It reached this server's limit of {(self.time_limit or 0) / 60:g} min for a job. "
            "Take a smaller table, or fewer draws or methods; or run MixLOO on your own computer."
        )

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

    def take_worker(self) -> Worker:
        """The waiting one, or else a new one."""
        with self._lock:
            worker, self._idle = self._idle, None
        if worker and worker.fit_to_keep:
            return worker
        if worker:
            worker.end()
        return Worker()

    def give_back(self, worker: Worker, *, reusable: bool) -> None:
        """It waits for the next job, or is ended and replaced."""
        with self._lock:
            if reusable and self._preload and not self._idle and worker.fit_to_keep:
                self._idle = worker
                return
        worker.end()
        self._warm_up()

    def _warm_up(self) -> None:
        with self._lock, suppress(OSError):  # the next job will report that
            if self._preload and not self._idle:
                self._idle = Worker(self._preload)

    def _serve(self, job: Job | None) -> None:
        while job:
            job.execute(self)
            with self._lock:
                job = self._waiting.pop(0) if self._waiting else None
                self._busy -= job is None


def without_progress(work: Callable[[], Any], progress: object) -> Any:
    """Lets a function that reports no progress be a job's work."""
    return work()
