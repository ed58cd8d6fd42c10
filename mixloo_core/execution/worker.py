"""A process that does one job after another, so that only the first waits for the imports."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

from mixloo_core.execution import scratch
from mixloo_core.execution.progress import Progress
from mixloo_core.execution.workers import kill_tree
from mixloo_core.locations import PACKAGE

# A fresh interpreter: forking a threaded server is unsafe, and multiprocessing's spawn would run
# Streamlit's page script again.
_START = (
    f"import sys; sys.path.append({str(PACKAGE.parent)!r}); "
    "from mixloo_core.execution.job_process import main; main()"
)
_LARGEST_IDLE = 500e6  # bytes; a process seldom gives back what a large run took


@dataclass(frozen=True)
class Interim:
    """The part of a job's result that is finished."""

    result: Any


@dataclass(frozen=True)
class Outcome:
    """A job's last message."""

    result: Any = None
    error: str | None = None


class Worker:
    """It starts at once, and imports the modules in `preload`."""

    def __init__(self, preload: Sequence[str] = ()) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *preload],  # -P keeps the current folder out
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        self.pid = self._process.pid

    @property
    def fit_to_keep(self) -> bool:
        """Whether it is alive, and small enough to wait for the next job."""
        with suppress(psutil.Error):
            alive = self._process.poll() is None
            return alive and psutil.Process(self.pid).memory_info().rss < _LARGEST_IDLE
        return False

    def ask(self, request: bytes) -> Iterator[Progress | Interim | Outcome]:
        """Its messages, until it dies. Both ends of these pipes are ours, so pickle is safe."""
        assert self._process.stdin and self._process.stdout
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            self._process.stdin.write(request)
            self._process.stdin.flush()
            del request
            while True:
                yield pickle.load(self._process.stdout)

    def end(self) -> None:
        """Stop it, and everything that it started."""
        if self._process.poll() is None:
            kill_tree(self.pid)
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()
        self._process.wait()
        scratch.clear_abandoned()
