"""The gold and silver estimators of Alqallaf and Gustafson (2001): refit only K random rows."""

import numpy as np
import pandas as pd

from mixloo_core.arrays import log_sum_exp
from mixloo_core.engines import choose_engine
from mixloo_core.engines.base import ChainRequest
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.plots.chart import Chart
from mixloo_core.teaching.studies import sampled
from mixloo_core.teaching.studies.logistic import SIMULATED, paper_model
from mixloo_core.teaching.studies.replicate import Replicate
from mixloo_core.teaching.studies.study import (
    Options,
    Record,
    Study,
    StudyOutput,
    Task,
    task,
)

BUDGET = 20_000
"""Iterations, of which half are warm-up."""


def _silver(model: Model, engine: str, seed: int, k: int, replicate: int) -> list[Record]:
    rng, half = np.random.default_rng(seed), max(1, BUDGET // k // 2)
    rows, total = rng.choice(model.n, k, replace=False), 0.0
    for row in rows:
        request = ChainRequest(Target.without([row]), half, int(rng.integers(2**62)), half)
        chain = choose_engine(model, engine, direct=False).chain(model, request, lambda share: None)
        total += log_sum_exp(model.log_lik(chain.params, np.array([row]))[:, 0]) - np.log(half)
    return [{"method": "silver", "K": k, "total": total * model.n / k, "rows": rows.tolist()}]


def _whole(model: Model, engine: str, seed: int, replicate: int) -> list[Record]:
    """`best` may take two samples, so each gets half of the budget."""
    mixture = Replicate(model, seed, BUDGET // 2, warmup=BUDGET // 2, engine=engine).mixture()
    best = Replicate(model, seed, BUDGET // 4, warmup=BUDGET // 4, engine=engine).method("best")
    return [{"method": "mixture", "total": mixture.sum()}, {"method": "best", "total": best.elpd}]


def _tasks(options: Options, count: int) -> list[Task]:
    model = paper_model(options)
    sizes = np.unique(np.geomspace(2, model.n, 7 if options.full else 3).round().astype(int))
    shared = model, options.engine
    return [
        *(task(_silver, *shared, k=k, replicate=r) for r in range(count) for k in sizes.tolist()),
        *(task(_whole, *shared, replicate=r) for r in range(count)),
        *sampled.truth_tasks(model, options),
    ]


def _findings(frame: pd.DataFrame) -> StudyOutput:
    frame, truth, note = sampled.split_truth(frame)
    silver = frame[frame["method"] == "silver"]
    gold = silver.assign(
        method="gold", total=[len(truth) * truth[rows].mean() for rows in silver["rows"]]
    )
    frame = pd.concat([gold, frame]).sort_values("K", kind="stable")
    frame["K"] = [f"{k:.0f}" if k > 0 else "no refits" for k in frame["K"]]
    frame["error"] = (frame["total"] - truth.sum()).abs()
    errors = frame.groupby(["K", "method"], sort=False)["error"]
    table = errors.agg(lambda e: np.sqrt(np.mean(e**2))).rename("RMSE of elpd").reset_index()
    chart = Chart(
        title=f"Error of the total, with {BUDGET:,} iterations in all",
        reading="Gold knows its K rows exactly, so its error is that of choosing them; silver "
        "must estimate them too.",
        frame=frame[frame["error"] > 1e-9],
        x="K",
        y="error",
        kind="boxes",
    )
    return StudyOutput({"Error": table}, [chart], [note])


SILVER = Study(
    name="silver",
    title="Gold and silver against K",
    question="With a fixed budget, is it better to refit a few rows than to sample the mixture?",
    published="Silver has a much larger error than the mixture at every K. On Voice it improves "
    "steadily up to K = n. The values are given as figures only.",
    replicates=(2, 25),
    tasks=_tasks,
    findings=_findings,
    data=SIMULATED,
)
