"""Whole commands, start-up included, beside those of the last release."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks import cases, problems
from benchmarks.accuracy import Line
from benchmarks.size import memory
from mixloo_core import InputError, Model, ModelSpec
from mixloo_core.errors import flag

RELEASE = "f2b7bc3"
SMALL = ("leukaemia", "roaches", "binomial-outlier", "student-t-outlier", "many-counts")
WIDE = ("voice-horseshoe", "arrhythmia", *problems.SEPARABLE)
SMALLEST_MSE = 1e-5
"""A smaller one changes no conclusion, and counts as this."""


@cache
def checkouts() -> dict[str, Path]:
    """Both versions, with their bytecode compiled as pip would leave it."""
    folder = cases.CACHE / RELEASE
    if not folder.exists():
        packed = subprocess.run(["git", "archive", RELEASE], cwd=cases.ROOT, capture_output=True)
        if packed.returncode:
            raise InputError(f"commit {RELEASE} is not in this checkout")
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
            archive.extractall(folder, filter="data")
    for root in (folder, cases.ROOT):
        subprocess.run([sys.executable, "-m", "compileall", "-q", "mixloo_core", "pages"], cwd=root)
    return {"released": folder, "now": cases.ROOT}


@dataclass(frozen=True)
class Timed:
    """One command."""

    seconds: float
    cpu_seconds: float
    """Of all its processes. A busy machine changes them less."""
    peak: float
    best: dict[str, Any]
    """The answers of its most trustworthy method."""


def cpu_seconds() -> float:
    """Of all child processes that have ended."""
    times = os.times()
    return times.children_user + times.children_system


def timed(version: str, arguments: Sequence[str], *, watch_memory: bool = False) -> Timed:
    """`mixloo run` or `mixloo stan` with these arguments. Memory is polled five times a second."""
    verb = "stan" if arguments[0].endswith(".stan") else "run"
    command = [sys.executable, "-m", "mixloo_core", verb, *arguments, "--json"]
    folder, peak = checkouts()[version], 0
    with tempfile.TemporaryFile() as output:
        started, used = time.perf_counter(), cpu_seconds()
        child = subprocess.Popen(command, cwd=folder, stdout=output, stderr=subprocess.DEVNULL)
        while watch_memory and child.poll() is None:
            peak = max(peak, memory(psutil.Process(child.pid)))
            time.sleep(0.2)
        child.wait()
        seconds = time.perf_counter() - started
        output.seek(0)
        best = next(iter(json.load(output)["methods"].values()))
        return Timed(seconds, cpu_seconds() - used, peak, best)


def arguments_of(model: Model) -> list[str]:
    """Its table as a file, and the options that give the model."""
    assert model.design.table
    path = cases.CACHE / f"{model.design.table.digest[:12]}.csv"
    if not path.exists():
        cases.CACHE.mkdir(exist_ok=True)
        model.design.table.frame.to_csv(path, index=False)
    words = [str(path)]
    for field in fields(ModelSpec):
        if (value := getattr(model.spec, field.name)) != field.default:
            words += [f"--no-{field.name}"] if value is False else [flag(field.name), str(value)]
    return words


def _side_by_side(
    name: str, seeds: Sequence[int], rival: tuple[str, str] = ("released", "--methods best")
) -> dict[str, np.ndarray]:
    """Seconds and MSE by seed. The rival and `best` take turns, so both meet the same machine."""
    case, recipes = cases.load(name), {"rival": rival, "now": ("now", "--methods best")}
    assert case.model.regression
    arguments = arguments_of(case.model.regression)
    found: dict[str, list[tuple[float, float]]] = {which: [] for which in recipes}
    for seed in seeds:
        for which, (version, options) in recipes.items():
            done = timed(version, [*arguments, *options.split(), "--seed", str(seed)])
            found[which].append((done.seconds, case.mse(np.array(done.best["pointwise"]))))
    return {which: np.array(results).T for which, results in found.items()}


def spread(values: np.ndarray) -> str:
    """The median, and the range."""
    return f"{np.median(values):.3g} ({values.min():.3g} to {values.max():.3g})"


def _line(name: str, found: dict[str, np.ndarray]) -> Line:
    return {"case": name} | {
        version: f"{np.median(seconds):.2f} s, MSE {np.median(mse):.1e}"
        for version, (seconds, mse) in found.items()
    }


def small(seeds: Sequence[int]) -> Iterator[Line]:
    """`--methods best` on models of up to 15 parameters."""
    totals = np.zeros(2)
    for name in SMALL:
        found = _side_by_side(name, seeds)
        totals += [np.median(seconds) for seconds, _ in found.values()]
        yield _line(name, found) | {"times as fast": spread(found["rival"][0] / found["now"][0])}
    yield {"times as fast over the set": f"{totals[0] / totals[1]:.1f}"}


def _efficiency(name: str, found: dict[str, np.ndarray]) -> Line:
    rival, now = (seconds * np.maximum(mse, SMALLEST_MSE) for seconds, mse in found.values())
    return _line(name, found) | {"times as efficient": spread(rival / now)}


def wide(seeds: Sequence[int]) -> Iterator[Line]:
    """1 / (MSE × seconds) of `--methods best`."""
    for name in WIDE:
        yield _efficiency(name, _side_by_side(name, seeds))


def efficiency(seeds: Sequence[int]) -> Iterator[Line]:
    """The same against the paper's recipe, which is the plain mixture by NUTS."""
    recipe = "now", "--methods mixture --engine stan"
    yield _efficiency("voice-laplace", _side_by_side("voice-laplace", seeds, recipe))


def tall(seeds: Sequence[int]) -> Iterator[Line]:
    """Logistic regressions with 10 predictors, and default options."""
    for n in (100_000, 1_000_000):
        arguments, times = [arguments_of(problems.logistic(n, 10))[0], "--response", "y"], []
        for version in checkouts():
            runs = [
                timed(version, [*arguments, "--seed", str(s)], watch_memory=True) for s in seeds
            ]
            times.append(np.array([run.seconds for run in runs]))
            yield {
                "version": version,
                "rows": f"{n:,}",
                "seconds": spread(times[-1]),
                "peak memory": f"{max(run.peak for run in runs) / 1e9:.2f} GB",
                "elpd": f"{runs[0].best['elpd']:.2f} ± {runs[0].best['mcse']:.3f}",
            }
        yield {"times as fast": spread(times[0] / times[1])}
