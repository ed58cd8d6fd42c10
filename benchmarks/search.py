"""The search for a model: its honesty, what it finds, and its speed beside projpred's."""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import bernoulli, nbinom, norm

from benchmarks.accuracy import Line
from benchmarks.cases import ROOT
from benchmarks.release import cpu_seconds, spread
from mixloo_core import InputError, ModelSpec, Run, Search, Settings, analyse, build_model, predict
from mixloo_core import search as search_for_a_model
from mixloo_core.arrays import Array

PEER = ("Rscript", str(Path(__file__).with_name("projpred.R")))
PEER_SECONDS = float(os.environ.get("MIXLOO_PEER_SECONDS", 3600))
_CRIME_ROWS = 47
_PLANTED = {"x1", "x2", "x3", "x1:x2"}
_BEST = Settings(methods=["best"])
_RESPONSES: dict[str, Callable[[Array, np.random.Generator], Any]] = {
    "gaussian": lambda eta, rng: rng.normal(eta),
    "bernoulli": lambda eta, rng: 1.0 * (rng.random(len(eta)) < expit(2 * eta)),
    "counts": lambda eta, rng: 1.0 * rng.poisson(np.exp(eta) * rng.gamma(4, 1 / 4, len(eta))),
}
_TRUE_DENSITIES: dict[str, Callable[[Array, Array], Any]] = {
    "gaussian": norm.logpdf,
    "bernoulli": lambda y, eta: bernoulli.logpmf(y, expit(2 * eta)),
    "counts": lambda y, eta: nbinom.logpmf(y, 4, 4 / (4 + np.exp(eta))),
}


def _signal(x: Array) -> Array:
    return np.asarray(x[:, :3] @ [0.8, -0.6, 0.5] + 0.5 * x[:, 0] * x[:, 1])


def simulated(n: int, p: int, kind: str, strength: float, seed: int) -> pd.DataFrame:
    """Neighbouring columns correlate by 0.3. Three of them and one interaction matter."""
    rng = np.random.default_rng(seed)
    x = rng.multivariate_normal(np.zeros(p), 0.3 ** np.abs(np.subtract.outer(*[range(p)] * 2)), n)
    return pd.DataFrame(x, columns=[f"x{k + 1}" for k in range(p)]).assign(
        y=_RESPONSES[kind](strength * _signal(x), rng)
    )


def _search(table: pd.DataFrame) -> Search:
    return search_for_a_model(table, ModelSpec(response="y"), workers=1)


def _run(found: Search) -> Run:
    return analyse(build_model(found.table, found.specs[found.proposed.size]), _BEST, workers=1)


def _mean(values: Sequence[float] | Array, digits: int = 1) -> str:
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def _noise(seed: int) -> tuple[float, ...]:
    found = _search(table := simulated(50, 40, "gaussian", 0, seed))
    run = analyse(build_model(table, ModelSpec(formula="y ~ 1")), _BEST, workers=1)
    base, naive = run.estimates["best"].elpd, max(step.naive_elpd for step in found.path)
    return found.elpd - base, naive - base, found.proposed.size == 0


def noise(seeds: Sequence[int]) -> Iterator[Line]:
    """50 rows of 40 noise predictors, against the intercept's exact leave-one-out."""
    honest, flattered, empty = np.array([_noise(seed) for seed in seeds]).T
    yield {
        "honest gain": _mean(honest),
        "the best naive gain": _mean(flattered),
        "proposed no term": f"{empty.sum():.0f} of {len(seeds)}",
    }


def _fresh(kind: str, seed: int) -> tuple[float, ...]:
    table = simulated(2100, 10, kind, 0.6, seed)
    found = _search(table[:100])
    truth = 100 * predict(_run(found), table[100:])["log_density"].mean()
    return found.elpd - truth, max(step.naive_elpd for step in found.path) - truth, found.se


def _luck(kind: str, seed: int) -> float:
    """What the true model gains on the first rows over the fresh ones. Its mean is zero."""
    values = simulated(2100, 10, kind, 0.6, seed).to_numpy()
    densities = _TRUE_DENSITIES[kind](values[:, -1], 0.6 * _signal(values))
    return float(densities[:100].sum() - 100 * densities[100:].mean())


def fresh(seeds: Sequence[int]) -> Iterator[Line]:
    """The proposed model is fitted by Best, and predicts 2,000 new rows. 100 rows, 10 columns."""
    for kind in _RESPONSES:
        errors, flattered, se = np.array([_fresh(kind, seed) for seed in seeds]).T
        luck = np.array([_luck(kind, seed) for seed in seeds])
        yield {
            "response": kind,
            "honest elpd less that on fresh rows": _mean(errors),
            "the same, less the true model's": _mean(errors - luck),
            "the best naive one, likewise": _mean(flattered - luck),
            "mean se": f"{se.mean():.1f}",
            "within 2 se": f"{(np.abs(errors) < 2 * se).sum()} of {len(seeds)}",
        }


def _planted(kind: str, seed: int) -> tuple[float, ...]:
    found = _search(simulated(200, 20, kind, 1, seed))
    design = build_model(found.table, found.specs[found.proposed.size]).design
    false = sum(row.chosen and row.name not in _PLANTED for row in found.importance)
    return set(design.names) >= _PLANTED, false


def planted(seeds: Sequence[int]) -> Iterator[Line]:
    """Three predictors and an interaction, among 20 columns and 200 rows."""
    for kind in ("gaussian", "bernoulli"):
        hits, false = np.array([_planted(kind, seed) for seed in seeds]).T
        found_in = f"{hits.sum():.0f} of {len(seeds)}"
        yield {"response": kind, "found": found_in, "false columns": _mean(false, 2)}


def _timed(command: Sequence[str], limit: float | None = None) -> tuple[float, str]:
    """And what it had printed when it ended, or was stopped at the limit."""
    before = cpu_seconds()
    try:
        out = subprocess.run(
            command, cwd=ROOT, capture_output=True, check=True, timeout=limit
        ).stdout
    except subprocess.TimeoutExpired as stopped:
        out = stopped.stdout or b""
    return cpu_seconds() - before, out.decode()


def _command(name: str, path: Path, seed: int, *options: str) -> float:
    usual = "--response", "y", "--workers", "1", "--seed", str(seed)
    return _timed([sys.executable, "-m", "mixloo_core", name, str(path), *usual, *options])[0]


def speed(seeds: Sequence[int]) -> Iterator[Line]:
    """A logistic table of 500 rows and 20 columns, against `mixloo run` on roaches; CPU seconds."""
    roaches = ROOT / "assets" / "examples" / "roaches.csv"
    with tempfile.TemporaryDirectory() as folder:
        path, times = Path(folder) / "table.csv", []
        for seed in seeds:
            sparse = simulated(500, 20, "bernoulli", 1, seed)
            eta = sparse.drop(columns="y").to_numpy() @ np.resize([0.3, -0.3], 20)
            dense = sparse.assign(y=_RESPONSES["bernoulli"](eta, np.random.default_rng(seed + 1)))
            times.append([_command("run", roaches, seed, "--offset", "log(exposure2)")])
            for table in (sparse, dense):
                table.to_csv(path, index=False)
                times[-1].append(_command("search", path, seed))
    unit, *searches = np.array(times).T
    for name, own in zip(("three columns matter", "all matter"), searches, strict=True):
        yield {"table": name, "seconds": spread(own), "times roaches": spread(own / unit)}


def _peer(*arguments: object) -> str:
    if not shutil.which(PEER[0]):
        raise InputError("R is not installed")
    done = subprocess.run([*PEER, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"R failed; it needs MASS, rstanarm and projpred. {done.stderr[-200:]}")
    return done.stdout


def peer_speed(seeds: Sequence[int]) -> Iterator[Line]:
    """UScrime, against projpred's validated search. That is run once, and takes many minutes."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "crime.csv").write_text(_peer("table"))
        ours = np.array([_command("search", path, seed) for seed in seeds])
    theirs, out = _timed([*PEER, "validated", str(seeds[0])], PEER_SECONDS)
    after_folds = [float(stamp) for stamp in re.findall(r"(?m)^CPU (\S+)", out)][1:]
    bound, left = (
        ("over " if len(after_folds) < _CRIME_ROWS else ""),
        _CRIME_ROWS - len(after_folds),
    )
    yield {
        "CPU seconds": spread(ours),
        "projpred's": f"{bound}{theirs:.0f}",
        "times as fast": f"{bound}{theirs / np.median(ours):.0f}",
    }
    if left and len(after_folds) > 1:
        whole = after_folds[-1] + left * (each := np.diff(after_folds).mean())
        yield {
            "folds that it finished": f"{len(after_folds)}, at {each:.1f} seconds each",
            "all, at that rate": f"{whole:.0f}",
            "times as fast": f"{whole / np.median(ours):.0f}",
        }


def peer_predictions(seeds: Sequence[int]) -> Iterator[Line]:
    """One division of UScrime into five folds. projpred's search is not validated here."""
    crime = pd.read_csv(io.StringIO(_peer("table")))
    fold = np.random.default_rng(seeds[0]).permutation(len(crime)) % 5
    ours = np.empty(len(crime))
    for k in range(5):
        run = _run(_search(crime[fold != k]))
        ours[fold == k] = predict(run, crime[fold == k])["log_density"]
    for scale in ("y", "log"):
        theirs = np.empty(len(crime))
        for k in range(5):
            rows = ",".join(map(str, np.flatnonzero(fold == k) + 1))
            theirs[fold == k] = (
                _peer("held-out", seeds[0], rows, scale).splitlines()[-1].split()[1:]
            )
        yield {
            "projpred models": scale,
            "held-out elpd": f"{ours.sum():.1f}",
            "projpred's": f"{theirs.sum():.1f}",
            "difference": _mean(len(crime) * (ours - theirs)),
        }


MEASURES: dict[str, Callable[[Sequence[int]], Iterator[Line]]] = {
    "noise": noise,
    "fresh": fresh,
    "planted": planted,
    "speed": speed,
    "peer-speed": peer_speed,
    "peer-predictions": peer_predictions,
}
