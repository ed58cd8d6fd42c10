"""Every model that accuracy is measured on, with its true leave-one-out values."""

import json
import os
import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import multilevel, problems
from benchmarks.programs import PROGRAMS
from benchmarks.reference_sampler import by_reference_sampler
from benchmarks.truth import Truth, by_a_proposal_each, by_normalising_constants
from mixloo_core import (
    InputError,
    Model,
    ModelSpec,
    Settings,
    analyse,
    build_model,
    build_stan_model,
    by_future,
    by_group,
    read_table,
)
from mixloo_core.arrays import Array
from mixloo_core.model.problem import Problem

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = Path(os.environ.get("MIXLOO_REFERENCE", ROOT.parent / "shared" / "reference"))
CACHE = ROOT / "benchmarks" / ".cache"
PUBLISHED = ("voice-laplace", "voice-horseshoe", "arrhythmia", "leukaemia", "roaches", "hills")
PUBLISHED_EFFECTS = ("cbpp", "cbpp-herds", "sleepstudy", "sleepstudy-subjects", "roaches-flats")
PUBLISHED_RESPONSES = ("beetles", "bcg", "lung", "tobin", "cars")
PUBLISHED_SERIES = ("huron", "huron-future")
PUBLISHED_PROGRAMS = (
    "cbpp-stan",
    "roaches-flats-stan",
    "cbpp-moved",
    "roaches-flats-moved",
    "cbpp-bare",
    "roaches-flats-bare",
    "centred",
)
NAMES = (
    *PUBLISHED,
    *PUBLISHED_EFFECTS,
    "animals-gamma",
    "two-modes",
    *PUBLISHED_RESPONSES,
    *PUBLISHED_SERIES,
    *multilevel.PROBLEMS,
    "zero-inflated",
    *problems.SMALL,
    "many-counts",
    "wide-sampled-sigma",
    *problems.SEPARABLE,
    *PUBLISHED_PROGRAMS,
    *PROGRAMS,
)
_ROW_ERROR = {"roaches": 1e-5}
_MEAN_SQUARED_ERROR = {"voice-laplace": 8e-6}


@dataclass(frozen=True)
class Case:
    """A model and its truth."""

    model: Problem
    truth: Truth
    truth_mse: float = 0.0
    """The truth's own error, where that is known only as a mean over the rows."""

    def mse(self, pointwise: Array) -> float:
        """The mean squared distance from the truth."""
        return float(np.mean((pointwise - self.truth.values) ** 2))


def reference_entry(name: str) -> dict[str, Any]:
    """A reference case's data file, arguments and truth file."""
    if not (REFERENCE / "cases.json").exists():
        raise InputError(f"the reference data are not in {REFERENCE}; set MIXLOO_REFERENCE")
    return dict(json.loads((REFERENCE / "cases.json").read_text())[name])


def reference_model(name: str) -> Model:
    """The model that the case's arguments to `mixloo run` describe."""
    entry = reference_entry(name)
    words, fields = iter(shlex.split(entry["args"])), dict[str, Any]()
    for word in words:
        field = word.removeprefix("--").replace("-", "_")
        if field.startswith("no_"):
            fields[field.removeprefix("no_")] = False
        else:
            value = next(words)
            fields[field] = float(value) if value[0].isdigit() else value
    for question in ("group", "future", "after"):
        fields.pop(question, None)
    return build_model(read_table(REFERENCE / entry["data"]), ModelSpec(**fields))


def _cached(model: Problem, compute: Callable[[Any], Truth]) -> Truth:
    path = CACHE / f"{model.digest[:20]}.npy"
    if not path.exists():
        truth = compute(model)
        CACHE.mkdir(exist_ok=True)
        np.save(path, [truth.values, truth.error])
    return Truth(*np.load(path))


def load(name: str) -> Case:
    """Truths that take time are worked out once, and kept in benchmarks/.cache."""
    if name in problems.SMALL:
        model = problems.SMALL[name]()
        return Case(model, _cached(model, by_normalising_constants))
    if name in multilevel.PROBLEMS:
        problem = multilevel.PROBLEMS[name]()
        return Case(problem, _cached(problem, partial(multilevel.by_integrating, points=2**16)))
    if name == "zero-inflated":
        model = problems.zero_inflated()
        return Case(model, _cached(model, partial(by_normalising_constants, points=2**19)))
    if name == "many-counts":
        model = problems.many_counts()
        return Case(model, _cached(model, by_a_proposal_each))
    if name == "wide-sampled-sigma":
        # This Student-t prior is the normal one in all but name, which hides the closed form.
        exact = analyse(problems.wide_sampled_sigma(), Settings(methods=["exact"]))
        values = exact.estimates["exact"].pointwise
        model = problems.wide_sampled_sigma(prior="student-t", prior_df=1e8)
        return Case(model, Truth(values, np.zeros(model.n)))
    if name in PROGRAMS:
        program, values = PROGRAMS[name]()
        return Case(program, Truth(values, np.zeros(program.n)))
    if name in PUBLISHED_PROGRAMS:
        entry = reference_entry(name)
        source, data = ((REFERENCE / entry[part]).read_text() for part in ("data", "stan_data"))
        truth = np.loadtxt(REFERENCE / entry["truth"], delimiter=",", skiprows=1).T
        return Case(build_stan_model(source, data, name), Truth(*truth))
    if name in problems.SEPARABLE:
        model = problems.SEPARABLE[name]()
        return Case(model, _cached(model, partial(by_reference_sampler, moves=24_000)))
    model, file = reference_model(name), reference_entry(name)["truth"]
    if file is None:
        return Case(model, _cached(model, partial(by_reference_sampler, moves=8000)))
    values = np.loadtxt(REFERENCE / file, delimiter=",", skiprows=1)
    if values.ndim == 2:
        if future := re.search(r"--future (\S+) --after (\d+)", reference_entry(name)["args"]):
            return Case(by_future(model, future[1], int(future[2])), Truth(*values.T))
        _, grouped, column = reference_entry(name)["args"].partition("--group ")
        return Case(by_group(model, column) if grouped else model, Truth(*values.T))
    error = np.full(model.n, _ROW_ERROR.get(name, 0.0))
    return Case(model, Truth(values, error), _MEAN_SQUARED_ERROR.get(name, 0.0))
