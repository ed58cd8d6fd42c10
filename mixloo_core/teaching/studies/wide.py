"""The paper's protocol for its Bladder data, on any wide table."""

from copy import copy
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixloo_core.errors import InputError
from mixloo_core.model.build import build_model
from mixloo_core.model.laws import InverseGamma
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import EMPIRICAL_BAYES, PAPER
from mixloo_core.plots.chart import Chart
from mixloo_core.teaching.examples import EXAMPLES
from mixloo_core.teaching.studies import sampled
from mixloo_core.teaching.studies.gaussian import BEST_IS_EXACT, without_best
from mixloo_core.teaching.studies.replicate import (
    Replicate,
    array_model,
    beside,
    kernel_truth,
    standardised,
)
from mixloo_core.teaching.studies.sampled import HIGH_K
from mixloo_core.teaching.studies.study import (
    Options,
    Record,
    Study,
    StudyOutput,
    Task,
    records,
    task,
)

_RATIOS = (0.5, 1, 2, 3, 4, 5)
_COLUMNS = ["mean MSE", "largest MSE", HIGH_K]
_CONJUGATE = [
    *[(0.5, "mixture", 1.1e-3, 7.0e-3, None), (0.5, "classical", 0.15, 0.54, 0.24)],
    *[(0.5, "psis", 0.17, 0.24, None), (1, "mixture", 0.29, 1.5, None)],
    *[(1, "classical", 2.8, 6.1, 0.86), (1, "psis", 3.1, 4.1, None)],
    *[(2, "mixture", 0.079, 0.40, None), (2, "classical", 2.6, 59, 0.99)],
    *[(2, "psis", 2.9, 3.7, None), (5, "mixture", 0.029, 0.12, None)],
    *[(5, "classical", 2.1, 4.9, 0.99), (5, "psis", 2.4, 3.0, None)],
]
_LAPLACE = [
    ("mixture", 0.030, 0.27, None),
    ("classical", 0.56, 3.6, 0.86),
    ("psis", 0.61, 2.9, None),
]
_OTHER_DATA = (
    "The paper's numbers are for its Bladder data (93 × 54,680), which are not included here. "
    "On other data, only the pattern can be compared."
)


def _arrays(options: Options, ratio: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The first ratio × n predictors and the response, standardised; None if there are fewer."""
    example = EXAMPLES["gasoline"]
    design = options.design or build_model(example.load(), example.spec).design
    x, p = design.x[:, int(design.intercept) :], int(ratio * len(design.y))
    if x.shape[1] < 2 * len(design.y):
        raise InputError(
            f"This study needs a wide table, with at least twice as many predictors as rows. "
            f"This one has {x.shape[1]:,} predictors and {len(design.y):,} rows."
        )
    return (standardised(x[:, :p]), standardised(design.y)) if p <= x.shape[1] else None


def _conjugate(model: Model, seed: int, ratio: float, replicate: int) -> list[Record]:
    (found, high), truth = Replicate(model, seed, 20_000).estimates(), kernel_truth(model)
    return records({k: v - truth for k, v in found.items()}, **{"p/n": ratio, HIGH_K: high})


def _conjugate_tasks(options: Options, count: int) -> list[Task]:
    spec: dict[str, Any] = {
        "family": "gaussian",
        "preset": PAPER,
        "scale_by_sigma": True,
        "sigma": EMPIRICAL_BAYES,
    }
    models = {r: array_model(*xy, **spec) for r in _RATIOS if (xy := _arrays(options, r))}
    return [
        task(_conjugate, models[ratio], ratio=ratio, replicate=r)
        for r, ratio in product(range(count), models)
    ]


def _conjugate_findings(frame: pd.DataFrame) -> StudyOutput:
    table = sampled.error_table(frame, 0.0, ["p/n"])
    chart = Chart(
        title="Error against p/n, with 20,000 independent draws",
        reading="Lower is better, and each step of the axis is a factor of ten.",
        frame=without_best(table),
        x="p/n",
        y="mean MSE",
    )
    table = beside(table, ["p/n", "method"], _CONJUGATE, _COLUMNS)
    return StudyOutput({"MSE": table}, [chart], [_OTHER_DATA, BEST_IS_EXACT])


def _laplace(model: Model, engine: str, seed: int, replicate: int) -> list[Record]:
    found, high = Replicate(model, seed, 1000, 4, engine=engine).estimates()
    return records(found, **{HIGH_K: high})


def _laplace_tasks(options: Options, count: int) -> list[Task]:
    arrays = _arrays(options, 2)
    assert arrays
    model = array_model(*arrays, family="gaussian", prior="laplace", preset=PAPER)
    family = copy(model.family)
    family.sampled = [Parameter("sigma", r"\sigma", InverseGamma(4, 6), typical=1)]
    model = replace(model, family=family)
    replicates = [task(_laplace, model, options.engine, replicate=r) for r in range(count)]
    return replicates + sampled.truth_tasks(model, options)


def _laplace_findings(frame: pd.DataFrame) -> StudyOutput:
    frame, truth, note = sampled.split_truth(frame)
    table = beside(sampled.error_table(frame, truth, []), ["method"], _LAPLACE, _COLUMNS)
    return StudyOutput({"MSE": table}, [sampled.error_chart(frame, truth)], [_OTHER_DATA, note])


BLADDER = Study(
    name="bladder",
    title="The Bladder protocol",
    question="What happens on real wide data, from p = n/2 to 5n, with an empirical-Bayes σ?",
    published="The mixture's mean squared error is 10 to 140 times below the others'.",
    replicates=(25, 100),
    tasks=_conjugate_tasks,
    findings=_conjugate_findings,
    data="gasoline.csv",
)
BLADDER_LAPLACE = Study(
    name="bladder-laplace",
    title="The Bladder protocol, with a Laplace prior",
    question="And with p = 2n, a Laplace prior, and σ ~ InvGamma(4, 6), which needs MCMC?",
    published="The mixture's mean squared error is about 20 times below the others'.",
    replicates=(6, 25),
    tasks=_laplace_tasks,
    findings=_laplace_findings,
    data="gasoline.csv",
)
