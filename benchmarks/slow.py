"""The models that take longest: 1 / (MSE × seconds) of the whole command, beside the release's."""

import json
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from benchmarks import cases, multilevel, problems
from benchmarks.accuracy import Line
from benchmarks.release import SMALLEST_MSE, arguments_of, checkouts, spread, timed
from benchmarks.truth import Truth
from mixloo_core import Model

MODELS: dict[str, Callable[[], Model]] = {
    "crossed-binary": multilevel.crossed_binary,
    "wider-counts": problems.wider_counts,
    "five-classes": problems.five_classes,
}


def _arguments(name: str) -> list[str]:
    if name in MODELS:
        return arguments_of(MODELS[name]())
    entry = cases.reference_entry(name)
    program, data = (str(cases.REFERENCE / entry[part]) for part in ("data", "stan_data"))
    return [program, "--data", data]


def truth_of(name: str, arguments: list[str]) -> Truth:
    """For a simulated model, the release's answer from four times the usual draws of NUTS."""
    if name not in MODELS:
        return cases.load(name).truth
    if not (path := cases.CACHE / f"{name}.json").exists():
        longer = ["--methods", "best", "--engine", "stan", "--draws", "4000", "--seed", "1000000"]
        path.write_text(json.dumps(timed("released", [*arguments, *longer]).best))
    best = json.loads(path.read_text())
    return Truth(np.array(best["pointwise"]), np.array(best["pointwise_mcse"]))


def measure(seeds: Sequence[int], names: Sequence[str] = ()) -> Iterator[Line]:
    """With default options. The truth's own error is taken off each MSE."""
    gains = []
    for name in names or (*MODELS, "roaches-flats-stan"):
        truth = truth_of(name, arguments := _arguments(name))
        found: dict[str, list[tuple[float, float]]] = {version: [] for version in checkouts()}
        for seed in seeds:
            for version, results in found.items():
                done = timed(version, [*arguments, "--seed", str(seed)])
                mse = np.mean((done.best["pointwise"] - truth.values) ** 2 - truth.error**2)
                results.append((done.cpu_seconds, max(mse, SMALLEST_MSE)))
        gains.append(np.prod(found["released"], axis=1) / np.prod(found["now"], axis=1))
        medians = {version: np.median(results, axis=0) for version, results in found.items()}
        yield (
            {"case": name}
            | {version: f"{s:.1f} CPU s, MSE {mse:.1e}" for version, (s, mse) in medians.items()}
            | {"times as efficient": spread(gains[-1])}
        )
    yield {"geometric mean": f"{np.exp(np.log(np.median(gains, axis=1)).mean()):.1f}"}
