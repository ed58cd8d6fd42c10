"""The experiments on wide logistic regressions, on any table with a binary response."""

import numpy as np
import pandas as pd
from scipy.special import expit

from mixloo_core.checks.running import running_answers, running_importance
from mixloo_core.estimators.smc import needs_smc
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import PAPER
from mixloo_core.model.target import Target
from mixloo_core.plots.chart import Chart
from mixloo_core.teaching.studies import sampled
from mixloo_core.teaching.studies.replicate import (
    Replicate,
    array_model,
    kernel_truth,
    standardised,
    synthetic,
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

SIMULATED = "a simulated table of 50 rows and 100 predictors"
_HARDEST = 20
_PUBLISHED = {
    "Voice (126 × 312)": [
        (2.3e-3, 0.066, None),
        (0.024, 1.1, 0.54),
        (0.018, 0.97, 0.42),
        (0.020, 1.0, None),
    ],
    "Arrhythmia (452 × 208)": [
        (4.4e-3, 0.39, None),
        (8.0e-3, 1.2, 0.23),
        (9.3e-3, 1.1, 0.25),
        (6.4e-3, 0.87, None),
    ],
    "Parkinson (756 × 755)": [
        (3.6e-3, 0.33, None),
        (8.7e-3, 1.2, 0.49),
        (0.010, 2.0, 0.53),
        (6.0e-3, 0.50, None),
    ],
}
_NEEDING_SMC = dict(zip(_PUBLISHED, (0.40, 0.64, 0.22), strict=True))


def paper_model(options: Options) -> Model:
    """Standardised predictors, no added intercept, and Laplace priors of variance 100/p."""
    if design := options.design:
        x, y = design.x[:, int(design.intercept) :], design.y
    else:
        rng = np.random.default_rng(0)
        x = rng.standard_normal((50, 100)) + rng.standard_normal((50, 1))
        y = 1.0 * (rng.random(50) < expit(x @ rng.laplace(0, 0.3, 100)))
    return array_model(standardised(x), y, family="bernoulli", prior="laplace", preset=PAPER)


def _replicate(model: Model, engine: str, seed: int, replicate: int) -> list[Record]:
    fit = Replicate(model, seed, 1000, 4, engine=engine)
    found, high = fit.estimates(bronze=True)
    return records(found, **{HIGH_K: high}) + ([] if replicate else _traces(fit))


def _traces(fit: Replicate) -> list[Record]:
    best = fit.method("best")
    assert best.answers
    rows = np.sort(np.argsort(best.pointwise)[:_HARDEST])
    curves = {
        "classical": running_importance(fit.sampler.log_lik(Target.posterior()), rows),
        "mixture": running_importance(fit.sampler.log_lik(Target.mixture()), rows),
        "best": running_answers(best.answers, 4000, rows),
    }
    return [
        {
            "method": method,
            "row": int(row) + 1,
            "draws": curve.draws.tolist(),
            "estimate": line.tolist(),
        }
        for method, curve in curves.items()
        for row, line in zip(rows, curve.values, strict=True)
    ]


def _tasks(options: Options, count: int) -> list[Task]:
    model = paper_model(options)
    replicates = [task(_replicate, model, options.engine, replicate=r) for r in range(count)]
    return replicates + sampled.truth_tasks(model, options)


def _findings(frame: pd.DataFrame) -> StudyOutput:
    traces = frame.dropna(subset="row").explode(["draws", "estimate"]).infer_objects()
    frame, truth, note = sampled.split_truth(frame.dropna(subset="values"))
    published = pd.DataFrame(
        [
            (data, method, *numbers)
            for data, lines in _PUBLISHED.items()
            for method, numbers in zip(
                ("mixture", "bronze", "classical", "psis"), lines, strict=True
            )
        ],
        columns=["data", "method", "paper: mean MSE", "paper: largest MSE", f"paper: {HIGH_K}"],
    )
    chart = Chart(
        title=f"Running estimates of the {_HARDEST} worst predicted rows",
        reading="A sudden drop is one huge weight, and the sign of an infinite variance.",
        frame=traces[traces["draws"] >= 80],
        x="draws",
        y="estimate",
        kind="traces",
        panel="method",
        log="",
    )
    tables = {"MSE": sampled.error_table(frame, truth, []), "Published": published}
    return StudyOutput(tables, [sampled.error_chart(frame, truth), chart], [note])


LOGISTIC = Study(
    name="logistic",
    title="Wide logistic regression",
    question="How accurate is each estimator with 4,000 draws, and how do the hardest rows settle?",
    published="The mixture's mean squared error is 1.5 to 10 times below the others' on the "
    "Arrhythmia, Parkinson and Voice data.",
    replicates=(5, 10),
    tasks=_tasks,
    findings=_findings,
    data=SIMULATED,
)


def _share(model: Model, engine: str, seed: int, replicate: int) -> list[Record]:
    log_lik = Replicate(model, seed, 1000, 4, engine=engine).sampler.log_lik(Target.posterior())
    return [{"share": needs_smc(log_lik.fetch(slice(None))).mean()}]


def _checked(seed: int, p: int, replicate: int) -> list[Record]:
    model = synthetic(20, p, 1.0, seed)
    fit, truth = Replicate(model, seed, 4000), kernel_truth(model)
    found = fit.estimates()[0] | {"smc": fit.method("smc").pointwise}
    return [{"p": p, "method": k, "MSE": np.mean((v - truth) ** 2)} for k, v in found.items()]


def _smc_tasks(options: Options, count: int) -> list[Task]:
    model = paper_model(options)
    shares = [task(_share, model, options.engine, replicate=r) for r in range(count)]
    return shares + [
        task(_checked, p=p, replicate=r) for r in range(count) for p in (3, 10, 20, 40)
    ]


def _smc_findings(frame: pd.DataFrame) -> StudyOutput:
    shares = pd.DataFrame({"data": ["ours", *(f"paper: {name}" for name in _NEEDING_SMC)]})
    shares["share"] = [frame["share"].mean(), *_NEEDING_SMC.values()]
    errors = frame.groupby(["p", "method"])["MSE"].mean().reset_index().astype({"p": int})
    chart = Chart(
        title="SMC against the closed form, on Gaussian data with 20 rows",
        reading="SMC is accurate, but it costs a run of its own for every row that needs it.",
        frame=errors[errors["method"] != "best"],
        x="p",
        y="MSE",
    )
    wide = errors.pivot_table("MSE", "p", "method").reset_index()
    return StudyOutput({"Rows that need SMC": shares, "MSE against the closed form": wide}, [chart])


SMC = Study(
    name="smc",
    title="Sequential Monte Carlo",
    question="How many rows would need SMC, because their weights keep under half of the draws?",
    published="About 40% of Voice, 64% of Arrhythmia and 22% of Parkinson.",
    replicates=(3, 10),
    tasks=_smc_tasks,
    findings=_smc_findings,
    data=SIMULATED,
)
