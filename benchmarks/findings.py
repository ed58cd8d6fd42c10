"""Whether planted faults are found, sound models are left alone, and the remedies help."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.accuracy import Line
from benchmarks.multilevel import responses
from mixloo_core import Model, ModelSpec, Settings, analyse, build_model
from mixloo_core.execution.workers import run_tasks, worker_count
from mixloo_core.model.families import FAMILIES

SOUND = "sound"
_WITH_SCALE = ("gaussian", "student-t", "gamma")
FAULTS: dict[str, Sequence[str]] = {
    SOUND: list(FAMILIES),
    "curvature": list(FAMILIES),
    "grouping": list(FAMILIES),
    "no-signal": list(FAMILIES),
    "outliers": ("gaussian", "gamma", "beta", "poisson", "negative-binomial"),
    "influential": ("gaussian", "gamma", "poisson", "binomial"),
    "overdispersion": ("poisson", "binomial", "zero-inflated-poisson"),
    "excess-zeros": ("poisson", "negative-binomial"),
    "heavy-tails": ("gaussian",),
    "unequal-spread": _WITH_SCALE,
}
"""Each kind of fault, and the families that can have it."""
_CURVES = (
    lambda x: 0.7 * (x**2 - 1),
    lambda x: 1.3 * np.sin(2 * x),
    lambda x: 1.7 * np.abs(x) - 1.4,
)


def planted(family: str, fault: str, seed: int, n: int = 200) -> Model:
    """Three predictors and two unused columns of labels. Each seed also varies the fault's form."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(size=n), rng.uniform(-2, 2, n), rng.integers(2, size=n)])
    site, weak = (
        rng.integers(sites := rng.choice([10, 20, 40]), size=n),
        family in ("bernoulli", "categorical"),
    )
    eta = x @ [0.4, -0.5, 0.4] * (2 if weak or family == "ordinal" else 1) * (fault != "no-signal")
    if fault == "curvature":
        eta += _CURVES[seed % 3](x[:, 0].clip(-2.5, 2.5)) * (1.5 if weak else 1)
    eta += (fault == "grouping") * rng.normal(0, 1.7 if weak else 1, sites)[site]
    eta += (fault == "excess-zeros") * 0.7
    eta += (fault == "overdispersion") * rng.normal(0, 1 if family == "binomial" else 0.6, n)
    if fault == "influential":  # a low response, at a predictor that should make it very high
        x[0, seed % 2], eta[0] = (10, -10)[seed % 2], -1
    frame = pd.DataFrame(responses(family, eta, rng))
    frame["y"] = _spoiled(family, fault, frame["y"].to_numpy().copy(), eta, x, rng)
    frame = frame.assign(
        a=x[:, 0], b=x[:, 1], c=x[:, 2], site=site, batch=rng.choice(list("pqrstu"), n)
    )
    trials = "m" if "m" in frame else None
    return build_model(frame, ModelSpec(formula="y ~ a + b + c", family=family, trials=trials))


def _spoiled(
    family: str, fault: str, y: np.ndarray, eta: np.ndarray, x: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    n, few = len(y), slice(rng.integers(1, 5))
    if fault == "excess-zeros":
        return y * (rng.random(n) > 0.3)
    if fault == "heavy-tails":
        return eta + rng.standard_t(rng.choice([2.5, 3]), n)
    if fault == "unequal-spread":
        spread = np.exp(0.5 * x[:, rng.integers(2)])
        if family == "gamma":
            return rng.gamma(6 / spread**2, np.exp(eta) * spread**2 / 6).clip(1e-9)
        return np.exp(1 + eta + 0.4 * (y - eta)) if rng.random() < 0.4 else eta + spread * (y - eta)
    if fault == "outliers" and family == "gaussian":
        y[few] += 0.7 * rng.choice([-1, 1], n)[few] * rng.uniform(6, 10, n)[few]
    elif fault == "outliers":
        y[few] = (
            1 - 1e-5
            if family == "beta"
            else np.ceil(
                np.exp(eta[few]) * (12 if family == "gamma" else 40) + 10 * (family != "gamma")
            )
        )
    return y


class Outcome(NamedTuple):
    """Of one simulated table."""

    kinds: list[str]
    gain: float | None
    """In elpd, from the remedy of the planted fault's finding."""
    share: float
    """The time of the findings, over that of the run."""


def _outcome(family: str, fault: str, seed: int, remedy: bool, report: object) -> Outcome:
    settings, model = Settings(methods=["best"], seed=seed), planted(family, fault, seed)
    run = analyse(model, settings, workers=1)
    started, gain = time.perf_counter(), None
    findings = run.findings
    share = (time.perf_counter() - started) / run.seconds
    if remedy and (change := next((f.remedy for f in findings if f.kind == fault), None)):
        assert model.design.table
        mended = analyse(
            build_model(model.design.table, replace(model.spec, **change)), settings, workers=1
        )
        gain = mended.estimates["best"].elpd - run.estimates["best"].elpd
    return Outcome([finding.kind for finding in findings], gain, share)


def measure(fault: str, seeds: Sequence[int], remedies: int) -> Iterator[Line]:
    """The remedy is fitted for the first `remedies` tables of each family."""
    cases = [(family, seed) for family in FAULTS[fault] for seed in seeds]
    tasks = [partial(_outcome, f, fault, seed, seed in seeds[:remedies]) for f, seed in cases]
    outcomes = run_tasks(tasks, worker_count(None), lambda share: None)
    right = [not o.kinds if fault == SOUND else fault in o.kinds[:3] for o in outcomes]
    misses = Counter(family for (family, _), ok in zip(cases, right, strict=True) if not ok)
    others = Counter(kind for o in outcomes for kind in o.kinds if kind != fault)
    gains = [o.gain > 0 for o in outcomes if o.gain is not None]
    yield {
        "fault": fault,
        "tables": str(len(cases)),
        "no finding" if fault == SOUND else "among the first three": f"{np.mean(right):.1%}",
        "first": f"{np.mean([o.kinds[:1] == [fault] for o in outcomes]):.0%}",
        "remedy raised the elpd": f"{sum(gains)} of {len(gains)}",
        "time, over the analysis alone": f"{np.median([o.share for o in outcomes]):.0%}",
        "misses": str(dict(misses)),
        "other findings": str(dict(others)),
    }
