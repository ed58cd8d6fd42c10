"""Three reference cases, written as a user of PyMC writes them. They need `mixloo[pymc]`.

python -m benchmarks.in_pymc [SEEDS]
"""

import json
import secrets
import sys
import time
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.accuracy import Line, honesty, mse
from benchmarks.cases import REFERENCE, Case, reference_entry
from benchmarks.truth import Truth
from mixloo_core import Settings, analyse, build_pymc_model

CASES = {"cbpp": "cbpp-stan", "roaches-flats": "roaches-flats-stan", "centred": "centred"}
"""Each with the Stan program that has its data, its priors and its truth."""


def load(name: str) -> Case:
    """Raises InputError without the reference data."""
    import pymc as pm

    entry = reference_entry(CASES[name])
    data = json.loads((REFERENCE / entry["stan_data"]).read_text())
    y = np.array(data["y"])
    with pm.Model() as model:
        if name == "centred":
            theta = pm.Normal("theta", pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5), shape=len(y))
            pm.Normal("y", theta, data["sigma"], observed=y)
        else:
            beta, z = pm.Normal("beta", 0, 2.5, shape=data["K"]), pm.Normal("z", shape=data["J"])
            eta = np.array(data["X"]) @ beta + pm.Exponential("tau", 1) * z[np.array(data["g"]) - 1]
            if name == "cbpp":
                pm.Binomial("y", data["trials"], logit_p=eta, observed=y)
            else:
                pm.Poisson("y", pm.math.exp(eta + np.array(data["log_exposure"])), observed=y)
    truth = np.loadtxt(REFERENCE / entry["truth"], delimiter=",", skiprows=1).T
    return Case(build_pymc_model(model, name), Truth(*truth))


def measure(name: str, seeds: Sequence[int]) -> Iterator[Line]:
    """The first seed's time includes any compiling."""
    case, found, seconds = load(name), [], []
    for seed in seeds:
        started = time.perf_counter()
        found.append(analyse(case.model, Settings(methods=["best"], seed=seed)).estimates["best"])
        seconds.append(time.perf_counter() - started)
    worst = max(case.mse(estimate.pointwise) for estimate in found)
    yield (
        {"case": name, "MSE": f"{mse(found, case):.1e}", "worst seed": f"{worst:.1e}"}
        | honesty(found, case)
        | {"seconds": ", ".join(f"{each:.0f}" for each in seconds)}
    )


if __name__ == "__main__":
    fresh = [secrets.randbelow(10**6) for _ in range(int(sys.argv[1]) if sys.argv[1:] else 5)]
    print(f"Seeds: {fresh}")
    for case_name in CASES:
        for line in measure(case_name, fresh):
            print(" | ".join(f"{key}: {value}" for key, value in line.items()), flush=True)
