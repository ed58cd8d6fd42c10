"""The slow models in rstanarm with loo, and in Bambi with ArviZ: the same priors, and PSIS.

It needs R with rstanarm, and `mixloo[pymc]` with Bambi. A peer that is missing says so.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import cases, slow
from benchmarks.accuracy import Line
from benchmarks.release import arguments_of, cpu_seconds, timed
from mixloo_core import Model

PEERS = {
    "rstanarm": ("Rscript", str(Path(__file__).with_name("peer_rstanarm.R"))),
    "Bambi": (sys.executable, str(Path(__file__).with_name("peer_bambi.py"))),
}


def _written(model: Model, folder: Path) -> list[str]:
    """The design as the priors see it. Each group intercept's sd is Exponential(1)."""
    x, first = np.unique(model.x, axis=1, return_index=True)
    sds = np.sqrt(model.prior_variance(model.starting_point(np.random.default_rng(0))))[first]
    groups = {f"g{k}": term.index for k, term in enumerate(model.effects)}
    frame = pd.DataFrame(x).add_prefix("x")
    formula = " + ".join(["y ~ 0", *frame, *(f"(1 | {name})" for name in groups)])
    frame = frame.assign(y=model.design.y.astype(int), o=model.offset, **groups)
    frame.to_csv(path := folder / "design.csv", index=False)
    formula += " + offset(o)" if model.offset.any() else ""
    return [str(path), formula, model.family.name, ",".join(map(str, sds))]


def _run(peer: str, arguments: list[str], seed: int) -> tuple[float, list[float], int] | None:
    """CPU seconds, the rows' estimates, and how many have a Pareto k above 0.7."""
    before = cpu_seconds()
    try:
        command = [*PEERS[peer], *arguments, str(seed)]
        out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    pointwise, k = json.loads(out.splitlines()[-1])
    return cpu_seconds() - before, pointwise, int((np.array(k) > 0.7).sum())


def measure(seeds: Sequence[int]) -> Iterator[Line]:
    """Whole commands with each tool's default sampler, and 4 chains of 1,000 draws."""
    for name in (*slow.MODELS, "roaches-flats"):
        model = slow.MODELS[name]() if name in slow.MODELS else cases.reference_model(name)
        truth = slow.truth_of(name, own := arguments_of(model))
        with tempfile.TemporaryDirectory() as folder:
            arguments = _written(model, Path(folder))
            found = {peer: [_run(peer, arguments, seed) for seed in seeds] for peer in PEERS}
        ours = [timed("now", [*own, "--seed", str(seed)]) for seed in seeds]
        found["MixLOO"] = [
            (r.cpu_seconds, r.best["pointwise"], sum(r.best["flagged"])) for r in ours
        ]
        line = {"case": name, "the truth's own MSE": f"{np.mean(truth.error**2):.1e}"}
        for tool, runs in found.items():
            line[tool] = "missing, or lacks this model"
            if figures := [(r[0], np.mean((r[1] - truth.values) ** 2), r[2]) for r in runs if r]:
                seconds, mse, flagged = np.median(np.array(figures), axis=0)
                line[tool] = f"{seconds:.1f} CPU s, MSE {mse:.1e}, {flagged:.0f} flagged"
        yield line
