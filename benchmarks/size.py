"""Time and memory on large logistic problems, each in a process of its own."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import psutil

from benchmarks.accuracy import Line
from benchmarks.cases import ROOT
from benchmarks.problems import logistic
from mixloo_core import Settings, analyse

SIZES = ((10_000, 20), (100, 2_000), (100, 20_000), (756, 755))


def memory(root: psutil.Process) -> int:
    """Of a process and its workers. Where the system can tell, shared pages count once."""
    total = 0
    with suppress(psutil.Error):
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.Error):
                info = process.memory_full_info()
                total += getattr(info, "pss", info.rss)
    return total


def measure() -> Iterator[Line]:
    """The default methods. Memory is polled five times a second, and includes the table."""
    for n, p in SIZES:
        command = [sys.executable, "-m", "benchmarks.size", str(n), str(p)]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as child:
            root, peak = psutil.Process(child.pid), 0
            while child.poll() is None:
                peak = max(peak, memory(root))
                time.sleep(0.2)
            line = json.loads(child.communicate()[0])
        yield {"n": f"{n:,}", "p": f"{p:,}", "peak memory": f"{peak / 1e9:.2f} GB"} | line


def _run(n: int, p: int) -> Line:
    model, started = logistic(n, p), time.perf_counter()
    run = analyse(model, Settings())
    best = run.estimates["best"]
    return {
        "seconds, best": f"{run.method_seconds['best']:.0f}",
        "seconds, all": f"{time.perf_counter() - started:.0f}",
        "mean squared MCSE": f"{np.mean(best.pointwise_mcse**2):.0e}",
        "flagged": str(best.flagged.sum()),
    }


if __name__ == "__main__":
    print(json.dumps(_run(*map(int, sys.argv[1:]))))
