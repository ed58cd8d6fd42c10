"""Data and models that several tests share."""

import os
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mixloo_core as ml
from benchmarks.cases import REFERENCE, ROOT, reference_entry
from benchmarks.multilevel import responses
from mixloo_core.teaching.examples import EXAMPLES as SHIPPED

EXAMPLES = ROOT / "assets" / "examples"
SEED = int(os.environ.get("MIXLOO_TEST_SEED", "0"))


def settings(seed=0, **fields):
    """Settings whose seed MIXLOO_TEST_SEED moves, to show that no test depends on its own."""
    return ml.Settings(seed=seed + 1000 * SEED, **fields)


def reference_case(name):
    """The arguments of `mixloo run` for a reference case, and its true pointwise values."""
    try:
        case = reference_entry(name)
    except ml.InputError as error:
        pytest.skip(str(error))
    arguments = [str(REFERENCE / case["data"]), *shlex.split(case["args"])]
    return arguments, np.loadtxt(REFERENCE / case["truth"], delimiter=",", skiprows=1, usecols=0)


def simulated(family="gaussian", n=30, p=2, data_seed=0, **spec):
    """A small model on data from its own family."""
    rng = np.random.default_rng(data_seed)
    x = rng.standard_normal((n, p))
    eta = 0.3 + x @ rng.normal(0, 0.8 / np.sqrt(p), p)
    frame = pd.DataFrame(x).add_prefix("x")
    if family == "bernoulli":
        frame["y"] = rng.binomial(1, expit(eta))
    elif family == "binomial":
        frame["m"] = rng.integers(1, 9, n)
        frame["y"] = rng.binomial(frame["m"], expit(eta))
        spec["trials"] = "m"
    elif family in ("poisson", "negative-binomial"):
        frame["exposure"] = rng.uniform(1, 4, n)
        noise = 1 if family == "poisson" else rng.gamma(2, 0.5, n)
        frame["y"] = rng.poisson(frame["exposure"] * np.exp(eta) * noise)
        spec["offset"] = "log(exposure)"
    elif family not in ("gaussian", "student-t"):
        frame = frame.assign(**responses(family, eta, rng))
    else:
        frame["y"] = eta + (rng.standard_t(3, n) if family == "student-t" else rng.normal(size=n))
    return ml.build_model(frame, ml.ModelSpec(response="y", family=family, **spec))


def assert_within_error(estimate, truth, truth_error=0.0, rows=slice(None)):
    """No row is five Monte Carlo errors out, which has a chance of about 1e-6 a row."""
    errors = np.hypot(estimate.pointwise_mcse, truth_error)
    assert (np.abs(estimate.pointwise - truth) <= 5 * errors + 1e-9)[rows].all()
    assert np.median(errors[rows]) < 0.05, "error bars this wide would let anything pass"


def example(name, **fields):
    """A run of one of the shipped examples, by the best method."""
    model = ml.build_model(SHIPPED[name].load(), SHIPPED[name].spec)
    return ml.analyse(model, settings(**{"methods": ["best"]} | fields))


def exactly(frame, **spec):
    """A run by the closed form."""
    model = ml.build_model(frame, ml.ModelSpec(**{"family": "gaussian"} | spec))
    return ml.analyse(model, ml.Settings(methods=["best"]))
