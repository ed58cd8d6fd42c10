"""Whatever small table, family and terms come, there is a result or a clear error."""

import json

import numpy as np
import pandas as pd
import pytest

import mixloo_core as ml
from benchmarks.multilevel import responses
from mixloo_core.model.families import FAMILIES
from mixloo_core.report.summary import run_json
from tests.problems import SEED, settings

TERMS = ["x", "x * z", "x + g", "poly(x, 2)", "s(x)", "z + s(x)", "x + (1 | g)", "x + (1 + x | g)"]
FAULTS = {
    "far predictor": lambda f, rng: f.assign(x=f.x.where(f.index > 0, 10 ** rng.uniform(1, 4))),
    "far response": lambda f, rng: f.assign(y=f.y.where(f.index > 0, f.y.max() * 300)),
    "one response": lambda f, rng: f.assign(y=f.y.where(f.index == 0, f.y.iloc[-1])),
    "ordered response": lambda f, rng: f.assign(x=np.sort(f.x), y=np.sort(f.y)),
    "few values": lambda f, rng: f.assign(x=f.x.round()),
    "twins": lambda f, rng: f.assign(z=2 * f.x + 1e-7 * f.z),
    "lone group": lambda f, rng: f.assign(g=f.g.where(f.index > 0, "alone")),
    "huge units": lambda f, rng: f.assign(x=1e12 + 1e9 * f.x),
}


def generated(number):
    rng, family = np.random.default_rng([SEED, number]), list(FAMILIES)[number % len(FAMILIES)]
    n = int(rng.choice([4, 8, 15, 30]))
    x, z = rng.standard_normal((2, n))
    columns = {"x": x, "z": z, "g": rng.choice(list("abcd"), n)}
    frame = pd.DataFrame(columns | responses(family, rng.choice([0.3, 2]) * np.sin(x), rng))
    for fault in rng.choice(list(FAULTS), 2):
        frame = FAULTS[fault](frame, rng)
    formula = f"y{' | trials(m)' if 'm' in frame else ''} ~ {rng.choice(TERMS)}"
    return frame, ml.ModelSpec(formula=formula, family=family)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(48))
def test_a_result_or_a_clear_error(number):
    try:
        model = ml.build_model(*generated(number))
        run = ml.analyse(model, settings(draws=100, chains=2, warmup=100), workers=1)
    except (ml.InputError, ml.SamplingError) as error:
        assert len(str(error).split()) > 5
        return
    json.dumps(run_json(run), allow_nan=False)
    best = run.estimates["best"]
    assert np.isfinite((best.pointwise + best.pointwise_mcse)[~best.flagged]).all()
    if model.discrete:
        assert (best.pointwise < 5 * best.pointwise_mcse + 1e-9)[~best.flagged].all()
