"""Run independent tasks on worker processes, with progress, and leave no process behind."""

import gc
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, BrokenExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import loky
import numpy as np
import psutil

from mixloo_core.errors import InputError, SamplingError
from mixloo_core.execution import cluster, scratch
from mixloo_core.execution.progress import Report
from mixloo_core.threads import one_blas_thread

T = TypeVar("T")
Task = Callable[[Report], T]
_POLL_SECONDS = 0.2


def worker_count(workers: int | None) -> int:
    """The number asked for, or else one for each core."""
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be 1 or more, not {workers}.")
    return workers or max(int(loky.cpu_count()), 2 if cluster.current() else 1)


def run_tasks(
    tasks: Sequence[Task[T]],
    workers: int,
    report: Report,
    collect: Callable[[int, T], None] = lambda place, result: None,
) -> list[T]:
    """The results in order; `collect` gets each as it arrives. One worker means this process."""
    if workers > 1 and (client := cluster.current()):
        return cluster.run_tasks(client, tasks, report, collect)
    if min(workers, len(tasks)) <= 1:
        results = []
        for place, task in enumerate(tasks):
            with one_blas_thread():
                results.append(task(_part_of(report, place, len(tasks))))
            collect(place, results[-1])
            report(len(results) / len(tasks))
        return results
    with scratch.folder() as folder:
        # Each task writes its progress into its own slot of a shared file.
        path = folder / "progress"
        path.write_bytes(bytes(8 * len(tasks)))  # a sparse file would crash on a full disk
        slots = np.memmap(path, np.float64, "r+")
        pool = _start_pool(min(workers, len(tasks)))
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*fork", Warning)  # see _start_pool
                futures = [pool.submit(_run, task, path, slot) for slot, task in enumerate(tasks)]
            pending = {future: place for place, future in enumerate(futures)}
            while pending:
                for future in wait(pending, _POLL_SECONDS, FIRST_EXCEPTION).done:
                    collect(pending.pop(future), future.result())
                report(float(slots.mean()))
            return [future.result() for future in futures]
        except BrokenExecutor:
            raise SamplingError(
                "A worker process died, most likely for lack of memory. "
                "Try fewer draws or fewer workers."
            ) from None
        finally:
            pool.shutdown(kill_workers=True)


def _part_of(report: Report, done: int, count: int) -> Report:
    return lambda share: report((done + share) / count)


def _start_pool(size: int) -> loky.ProcessPoolExecutor:
    """Forking saves a second of imports, but is safe only while no other Python thread runs.

    Elsewhere loky starts fresh interpreters, which need no `__main__` guard in the user's script.
    """
    method = "fork" if sys.platform == "linux" and threading.active_count() == 1 else "loky"
    context = multiprocessing.get_context(method)
    return loky.ProcessPoolExecutor(
        size, context=context, initializer=_adopt, initargs=(os.getpid(),)
    )


def _adopt(parent: int) -> None:
    """Make a worker leave Ctrl-C to its parent, and end when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # loky collects garbage after a first task, which would copy every forked page
    sys.stderr = sys.__stderr__  # loky needs a real file here, which a redirected stream is not

    def watch() -> None:
        with suppress(psutil.Error):
            owner = psutil.Process(parent)
            while owner.is_running() and owner.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        kill_tree(os.getpid())

    threading.Thread(target=watch, daemon=True).start()


def _run(task: Task[T], path: Path, slot: int) -> T:
    slots = np.memmap(path, np.float64, "r+")
    tempfile.tempdir = str(path.parent)  # a worker is killed, and its parent clears up after it
    # One BLAS thread for each worker: more would fight for the cores and change the rounding.
    with one_blas_thread():
        result = task(lambda share: slots.__setitem__(slot, share))
    slots[slot] = 1
    return result


def kill_tree(pid: int) -> None:
    """End a process and everything that it started."""
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in [*root.children(recursive=True), root]:
            with suppress(psutil.Error):
                process.kill()
