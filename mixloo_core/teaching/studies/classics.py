"""The two small tables that the literature on leave-one-out returns to."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixloo_core.model.build import build_model
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import EMPIRICAL_BAYES, PAPER
from mixloo_core.plots.chart import Chart
from mixloo_core.teaching.examples import EXAMPLES
from mixloo_core.teaching.studies import sampled
from mixloo_core.teaching.studies.gaussian import BEST_IS_EXACT, DRAWS_EACH, without_best
from mixloo_core.teaching.studies.replicate import (
    Replicate,
    array_model,
    kernel_truth,
    standardised,
)
from mixloo_core.teaching.studies.study import (
    Options,
    Record,
    Study,
    StudyOutput,
    Task,
    records,
    stacked,
    task,
)


def _example(name: str) -> Model:
    return build_model(EXAMPLES[name].load(), EXAMPLES[name].spec)


def _leukaemia(model: Model, engine: str, seed: int, replicate: int) -> list[Record]:
    return records(Replicate(model, seed, 10_000, engine=engine).estimates()[0])


def _leukaemia_tasks(options: Options, count: int) -> list[Task]:
    model = _example("leukaemia")
    replicates = [task(_leukaemia, model, options.engine, replicate=r) for r in range(count)]
    return replicates + sampled.truth_tasks(model, options, quick=6)


def _leukaemia_findings(frame: pd.DataFrame) -> StudyOutput:
    frame, truth, note = sampled.split_truth(frame)
    errors = pd.DataFrame(stacked(frame) - truth, frame["method"], np.arange(1, len(truth) + 1))
    table = pd.DataFrame(
        {
            "median error, row 15": errors[15].groupby("method").median(),
            "RMSE, row 15": (errors[15] ** 2).groupby("method").mean() ** 0.5,
            "RMSE, other rows": (errors.drop(columns=15) ** 2).mean(axis=1).groupby("method").mean()
            ** 0.5,
        }
    )
    chart = Chart(
        title="Errors by row, with 10,000 draws",
        reading="A box above zero is an estimator that is too optimistic about that row.",
        frame=errors.reset_index().melt("method", var_name="row", value_name="error"),
        x="row",
        y="error",
        kind="boxes",
        panel="method",
        log="",
        level=0,
    )
    return StudyOutput({"Errors": table.reset_index()}, [chart], [note])


LEUKAEMIA = Study(
    name="leukaemia",
    title="Leukaemia",
    question="One patient in thirty is influential. Which estimators get that row right?",
    published="The classical estimator and PSIS are strongly biased on row 15, and the mixture is "
    "not. All three get the other rows right. The values are given as box plots only.",
    replicates=(14, 100),
    tasks=_leukaemia_tasks,
    findings=_leukaemia_findings,
)


def _stack_loss(model: Model, seed: int, factor: float, replicate: int) -> list[Record]:
    found, truth = Replicate(model, seed, DRAWS_EACH).estimates()[0], kernel_truth(model)
    variance = model.family.fixed["sigma"] ** 2
    return [
        {"row": f"row {row}", "σ²": variance, "method": method, "RMSE": (values - truth)[row - 1]}
        for (method, values), row in product(found.items(), (1, 21))
    ]


def _stack_loss_tasks(options: Options, count: int) -> list[Task]:
    design = _example("stackloss").design
    arrays = standardised(design.x[:, 1:]), standardised(design.y)
    spec: dict[str, Any] = {"family": "gaussian", "preset": PAPER, "scale_by_sigma": True}
    fitted = array_model(*arrays, sigma=EMPIRICAL_BAYES, **spec).family.fixed["sigma"]
    models = {
        f: array_model(*arrays, sigma=fitted * f**0.5, **spec) for f in (0.5, 0.75, 1, 1.25, 1.5)
    }
    return [
        task(_stack_loss, models[f], factor=f, replicate=r)
        for r, f in product(range(count), models)
    ]


def _stack_loss_findings(frame: pd.DataFrame) -> StudyOutput:
    table = (
        frame.groupby(["row", "σ²", "method"]).agg(lambda e: np.sqrt(np.mean(e**2))).reset_index()
    )
    chart = Chart(
        title="Error against σ², around its empirical-Bayes value",
        reading="A small σ² makes the likelihood strong, and the influential row harder still.",
        frame=without_best(table),
        x="σ²",
        y="RMSE",
        panel="row",
    )
    wide = table.pivot_table("RMSE", ["row", "σ²"], "method").reset_index()
    note = (
        "The paper states neither its prior nor its draws here: these are those of its other "
        "Gaussian experiments."
    )
    return StudyOutput({"RMSE": wide}, [chart], [note, BEST_IS_EXACT])


STACK_LOSS = Study(
    name="stackloss",
    title="Stack loss",
    question="How does the error on an ordinary row and on an influential one depend on σ²?",
    published="For the classical estimator and PSIS, the error on row 21 is about ten times that "
    "on row 1; for the mixture the two are alike. The values are given as a figure only.",
    replicates=(300, 1000),
    tasks=_stack_loss_tasks,
    findings=_stack_loss_findings,
)
