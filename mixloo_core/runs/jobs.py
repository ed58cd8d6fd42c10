"""An analysis in a process of its own, which outlives page loads and can be cancelled."""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress

from mixloo_core.locations import PACKAGE
from mixloo_core.models.model import Model
from mixloo_core.runs.progress import Progress
from mixloo_core.runs.run import Run, run_key
from mixloo_core.runs.settings import Settings
from mixloo_core.runs.workers import kill_tree


class Job:
    """Starts at once. It ends with exactly one of `run`, `error` and `cancelled` set."""

    def __init__(self, model: Model, settings: Settings, reuse: Run | None = None) -> None:
        self.key = run_key(model, settings)
        self.progress = Progress(0.0, "Starting the workers", 0.0)
        self.run: Run | None = None
        self.error: str | None = None
        self.cancelled = False
        # A fresh interpreter: forking a threaded server is unsafe, and multiprocessing's spawn
        # would run Streamlit's page script again. -P keeps the current folder off the path.
        start = (
            f"import sys; sys.path.append({str(PACKAGE.parent)!r}); "
            "from mixloo_core.runs.job_process import main; main()"
        )
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        request = (model, settings, reuse)
        self._listener = threading.Thread(target=self._listen, args=(request,), daemon=True)
        self._listener.start()

    @property
    def running(self) -> bool:
        """Whether it has yet to end."""
        return self.run is None and self.error is None and not self.cancelled

    def cancel(self) -> None:
        """Stop the analysis and its workers."""
        if self.running:
            self.cancelled = True
            kill_tree(self._process.pid)

    def wait(self, seconds: float | None = None) -> None:
        """Block until the job's process has ended."""
        self._listener.join(seconds)

    def _listen(self, request: tuple[Model, Settings, Run | None]) -> None:
        """Both ends of these pipes are ours, so pickle is safe here."""
        process, message = self._process, None
        assert process.stdin and process.stdout
        with suppress(EOFError, OSError, pickle.UnpicklingError), process.stdout:
            with process.stdin:
                pickle.dump(request, process.stdin, pickle.HIGHEST_PROTOCOL)
            while isinstance(message := pickle.load(process.stdout), Progress):
                self.progress = message
        if not self.cancelled:
            if isinstance(message, Run):
                self.run = message
            elif isinstance(message, str):
                self.error = message
            else:
                self.error = "The sampling process died, most likely for lack of memory."
        process.wait()
