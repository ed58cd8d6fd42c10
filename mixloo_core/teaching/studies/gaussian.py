"""The experiments on simulated Gaussian data, where the truth has a closed form."""

from itertools import product

import numpy as np
import pandas as pd

from mixloo_core.checks.leverage import hat_diagonal
from mixloo_core.plots.chart import Chart
from mixloo_core.teaching.studies.replicate import Replicate, beside, kernel_truth, synthetic
from mixloo_core.teaching.studies.study import (
    Options,
    Record,
    Study,
    StudyOutput,
    Task,
    task,
)

DRAWS_EACH = 2000
BEST_IS_EXACT = "Best takes the closed form here, so its error is rounding alone and is not drawn."
LEVERAGE_PRIORS = ("flat", "variance 10", "variance 10/p")
_PRIORS = ("variance 1", "variance 100/p")
_PAPER_SLOPES = [("mixture", -0.957), ("classical", -0.145), ("psis", -0.160)]


def without_best(frame: pd.DataFrame) -> pd.DataFrame:
    """For a logarithmic axis."""
    return frame[frame["method"] != "best"]


def leverages(n: int, p: int, seed: int) -> dict[str, np.ndarray]:
    """Of one normal design, under each prior that is proper for it."""
    x = np.random.default_rng(seed).standard_normal((n, p))
    variances = dict(zip(LEVERAGE_PRIORS, (np.inf, 10, 10 / p), strict=True))
    return {
        prior: hat_diagonal(x, np.ones(n), np.full(p, variance))
        for prior, variance in variances.items()
        if p < n or np.isfinite(variance)
    }


def _leverage(seed: int, p: int, replicate: int) -> list[Record]:
    found = leverages(100, p, seed).items()
    return [{"prior": prior, "p": p, "leverage": values.tolist()} for prior, values in found]


def _leverage_findings(frame: pd.DataFrame) -> StudyOutput:
    rows = frame.explode("leverage").astype({"leverage": float})
    table = (
        rows.groupby(["prior", "p"])["leverage"]
        .agg(mean="mean", **{"share above 0.5": lambda h: (h >= 0.5).mean()})
        .reset_index()
    )
    table["paper: mean, or limit for large p"] = np.select(
        [table["prior"] == prior for prior in LEVERAGE_PRIORS], [table["p"] / 100, 1, 10 / 11]
    )
    chart = Chart(
        title="Leverage against p, with n = 100",
        reading="Above the dashed line, the classical estimator has infinite variance.",
        frame=rows,
        x="p",
        y="leverage",
        kind="boxes",
        colour="prior",
        panel="prior",
        log="",
        level=0.5,
    )
    return StudyOutput({"Leverage": table}, [chart])


LEVERAGE = Study(
    name="leverage",
    title="Leverage against p",
    question="How soon do leverages pass 0.5 as predictors are added, and can a prior stop that?",
    published="A flat prior gives a mean of p/n. With a prior variance of c/p, every leverage "
    "tends to c/(1 + c); with a fixed variance, to 1.",
    replicates=(10, 100),
    tasks=lambda options, count: [
        task(_leverage, p=p, replicate=r)
        for p, r in product((10, 25, 40, 50, 60, 75, 90, 150, 300, 1000), range(count))
    ],
    findings=_leverage_findings,
)


def _dimension(seed: int, n: int, ratio: float, prior: str, replicate: int) -> list[Record]:
    """Two runs on one data set: the product of their errors estimates the squared bias."""
    p = round(n * ratio)
    model = synthetic(n, p, 1.0 if prior == _PRIORS[0] else 100 / p, seed)
    truth = kernel_truth(model)
    first, second = (
        Replicate(model, seed + k, DRAWS_EACH).estimates(bronze=True)[0] for k in (0, 1)
    )
    return [
        {"prior": prior, "n": n, "p/n": ratio, "method": method}
        | {
            "MSE": np.mean([(first[method] - truth) ** 2, (second[method] - truth) ** 2]),
            "squared bias": np.mean((first[method] - truth) * (second[method] - truth)),
            "variance": np.mean((first[method] - second[method]) ** 2) / 2,
        }
        for method in first
    ]


def _dimension_tasks(options: Options, count: int) -> list[Task]:
    ratios = (0.1, 0.35, 0.5, 0.75, 1, 1.5, 2, 3) if options.full else (0.1, 0.35, 0.7, 1, 2, 3)
    return [
        task(_dimension, n=n, ratio=ratio, prior=prior, replicate=r)
        for r, n, ratio, prior in product(range(count), (50, 100, 150), ratios, _PRIORS)
    ]


def _dimension_findings(frame: pd.DataFrame) -> StudyOutput:
    table = frame.groupby(["prior", "n", "p/n", "method"]).mean().reset_index()
    wide = table.pivot_table("MSE", ["prior", "n", "p/n"], "method").reset_index()
    saving = (1 - wide["psis"] / wide["classical"]).groupby(wide["p/n"]).mean()
    drawn = without_best(table).assign(size=lambda t: "n = " + t["n"].astype(str))
    charts = [
        Chart(
            title=f"{y[0].upper()}{y[1:]} with a prior of {prior}",
            reading="Lower is better, and each step of the axis is a factor of ten.",
            frame=drawn[(drawn["prior"] == prior) & (drawn[y] > 0)],
            x="p/n",
            y=y,
            panel="size",
        )
        for prior, y in [
            *((p, "MSE") for p in _PRIORS),
            *product(_PRIORS[1:], ("variance", "squared bias")),
        ]
    ]
    note = (
        f"PSIS lowers the classical MSE by at most {saving.max():.0%}, at p/n = {saving.idxmax()} "
        "(the paper: about 40%, at 0.35)."
    )
    return StudyOutput({"MSE": wide, "Bias and variance": table}, charts, [note, BEST_IS_EXACT])


DIMENSION = Study(
    name="dimension",
    title="Error against p/n",
    question="How does each estimator's error grow with the number of predictors, and is it bias?",
    published="The mixture beats the others by more as p/n grows, and its error is mostly "
    "variance. PSIS never halves the classical error. The values are given as figures only.",
    replicates=(6, 10_000),
    tasks=_dimension_tasks,
    findings=_dimension_findings,
)


def _mses(estimates: dict[str, np.ndarray], truth: np.ndarray, **labels: object) -> list[Record]:
    return [labels | {"method": k, "MSE": np.mean((v - truth) ** 2)} for k, v in estimates.items()]


def _draws(seed: int, replicate: int) -> list[Record]:
    model = synthetic(100, 100, 1.0, seed)
    truth, sizes = kernel_truth(model), 250 * 2 ** np.arange(7)
    runs = ((size, Replicate(model, seed + size, size).estimates()[0]) for size in sizes.tolist())
    return [record for size, found in runs for record in _mses(found, truth, draws=size)]


def _draws_findings(frame: pd.DataFrame) -> StudyOutput:
    table = frame.groupby(["method", "draws"]).mean().reset_index()
    slopes = pd.DataFrame(
        {"method": method, "slope": np.polyfit(np.log(part["draws"]), np.log(part["MSE"]), 1)[0]}
        for method, part in without_best(table).groupby("method")
    )
    chart = Chart(
        title="Error against the number of draws, with n = p = 100",
        reading="A finite variance gives a slope of −1: ten times the draws, a tenth of the error.",
        frame=without_best(table),
        x="draws",
        y="MSE",
        log="xy",
    )
    tables = {"Slopes": beside(slopes, ["method"], _PAPER_SLOPES, ["slope"]), "MSE": table}
    return StudyOutput(tables, [chart], [BEST_IS_EXACT])


DRAWS = Study(
    name="draws",
    title="Error against the number of draws",
    question="Do more draws rescue an estimator whose variance is infinite?",
    published="The log-log slopes are −0.957 for the mixture, −0.145 for the classical estimator "
    "and −0.160 for PSIS.",
    replicates=(80, 10_000),
    tasks=lambda options, count: [task(_draws, replicate=r) for r in range(count)],
    findings=_draws_findings,
)


def _tempering(seed: int, replicate: int) -> list[Record]:
    model = synthetic(100, 100, 1.0, seed)
    fit, truth = Replicate(model, seed, DRAWS_EACH), kernel_truth(model)
    others = fit.estimates()[0]
    return [
        record
        for power in (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99, 1.0)
        for record in _mses(others | {"tempered": fit.tempered(power)}, truth, power=power)
    ]


def _tempering_findings(frame: pd.DataFrame) -> StudyOutput:
    table = frame.groupby(["power", "method"]).mean().reset_index()
    chart = Chart(
        title="Error against the tempering power, with n = p = 100",
        reading="The level lines are the estimators that do not temper.",
        frame=without_best(table),
        x="power",
        y="MSE",
    )
    wide = table.pivot_table("MSE", "power", "method").reset_index()
    return StudyOutput({"MSE": wide}, [chart], [BEST_IS_EXACT])


TEMPERING = Study(
    name="tempering",
    title="Error against the tempering power",
    question="Can a flatter posterior do the mixture's job?",
    published="Tempering gains little over the classical estimator and PSIS, and does very badly "
    "at small powers. The values are given as a figure only.",
    replicates=(200, 1000),
    tasks=lambda options, count: [task(_tempering, replicate=r) for r in range(count)],
    findings=_tempering_findings,
)
