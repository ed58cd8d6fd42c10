"""Whether planted faults are found, sound models are left alone, and the remedies help."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import log_ndtr

from benchmarks.accuracy import Line
from benchmarks.multilevel import responses
from mixloo_core import Model, ModelSpec, Settings, analyse, build_model, try_remedy
from mixloo_core.arrays import Array
from mixloo_core.execution.workers import run_tasks, worker_count
from mixloo_core.model.families import FAMILIES

SOUND, SMOOTH = "sound", "sound-smooth"
_VARIANTS: dict[str, dict[str, Any]] = {
    "bernoulli probit": {"link": "probit"},
    "binomial cloglog": {"link": "cloglog"},
    "ordinal probit": {"link": "probit"},
    "weibull censored": {"formula": "y | cens(cut) ~ a + b + c"},
    "gaussian censored": {"formula": "y | cens(cut) ~ a + b + c"},
    "gaussian se": {"formula": "y | se(s) ~ a + b + c"},
    "gaussian sigma": {"formula": "y ~ a + b + c; sigma ~ b"},
    "gaussian groups": {"formula": "y ~ a + b + c + (1 | site)"},
    "gaussian ar": {"formula": "y ~ a + b + c + ar(day)"},
}
FORMS = [*FAMILIES, *_VARIANTS]
"""Every family, and some with another link or a further part. The first word is the family."""
_UNGROUPED = [form for form in FORMS if form != "gaussian groups"]
FAULTS: dict[str, Sequence[str]] = {
    SOUND: FORMS,
    SMOOTH: ("gaussian", "gaussian", "poisson", "bernoulli"),
    "curvature": FORMS,
    "interaction": FORMS,
    "omitted": FORMS,
    "grouping": _UNGROUPED,
    "autocorrelation": [form for form in FORMS if form != "gaussian ar"],
    "leakage": list(FAMILIES),
    "censoring": ("gaussian", "student-t", "gamma", "weibull", "lognormal"),
    "no-signal": [form for form in _UNGROUPED if not form.endswith((" sigma", " ar"))],
    "outliers": ("gaussian", "gamma", "beta", "poisson", "negative-binomial", "gaussian groups"),
    "influential": ("gaussian", "gamma", "poisson", "binomial"),
    "overdispersion": ("poisson", "binomial", "zero-inflated-poisson", "gaussian se"),
    "excess-zeros": ("poisson", "negative-binomial"),
    "heavy-tails": ("gaussian",),
    "unequal-spread": ("gaussian", "student-t", "gamma", "gaussian groups"),
}
"""Each kind of fault, and the forms of model that can have it."""
_CURVES = (
    lambda x: 0.7 * (x**2 - 1),
    lambda x: 1.3 * np.sin(2 * x),
    lambda x: 1.7 * np.abs(x) - 1.4,
)
_SMOOTHS = (
    lambda x: 1.3 * np.sin(2 * x),
    lambda x: 1.5 * np.tanh(2 * x),
    lambda x: 2.5 * np.exp(-(x**2)) - 1.4,
)
_AS_LOGIT = {
    "probit": lambda eta: log_ndtr(eta / 1.6) - log_ndtr(-eta / 1.6),
    "cloglog": lambda eta: np.log(np.expm1(np.exp(eta.clip(max=3)))),
}


def planted(form: str, fault: str, seed: int, n: int = 200) -> Model:
    """Three predictors; and unused, a number, a counter and two columns of labels.

    Each seed also varies the fault's form.
    """
    rng, family = np.random.default_rng(seed), form.split()[0]
    x = np.column_stack([rng.normal(size=n), rng.uniform(-2, 2, n), rng.integers(2, size=n)])
    site = rng.integers(sites := rng.choice([10, 20, 40]) if n > 100 else 6, size=n)
    unused, weak = rng.normal(size=n), family in ("bernoulli", "categorical")
    eta = x @ [0.4, -0.5, 0.4] * (2 if weak or family == "ordinal" else 1) * (fault != "no-signal")
    eta += _missed(fault, x, unused, seed, rng) * (1.5 if weak else 1)
    eta += (fault == "grouping" or "groups" in form) * rng.normal(0, 1 + 0.7 * weak, sites)[site]
    eta += (fault == "excess-zeros") * 0.7
    eta += (fault == "overdispersion") * rng.normal(0, 1 if family == "binomial" else 0.6, n)
    if fault == "influential":  # a low response, at a predictor that should make it very high
        x[0, seed % 2], eta[0] = (10, -10)[seed % 2], -1
    frame = _responses(form, eta, x, rng)
    if fault == "influential" and family == "binomial":  # few trials would not steer the fit
        frame.loc[0, ["y", "m"]] = 2, 8
    frame["y"] = _spoiled(family, fault, frame["y"].to_numpy().copy(), eta, x, rng)
    frame = frame.assign(a=x[:, 0], b=x[:, 1], c=x[:, 2], w=unused, day=np.arange(n) + 1)
    frame = frame.assign(site=site, batch=rng.choice(list("pqrstu"), n))
    spec: dict[str, Any] = {"formula": "y ~ s(a) + b + c" if fault == SMOOTH else "y ~ a + b + c"}
    if fault == "leakage":
        codes = np.unique(y := frame["y"], return_inverse=True)[1]
        copy = codes + rng.uniform(0, 1, n) if seed % 2 or y.dtype.kind != "f" else np.sqrt(y + 9)
        frame["w"], spec["formula"] = copy, "y ~ a + b + c + w"
    if fault == "censoring":
        frame, spec["formula"] = _cut_off(frame, seed % (2 if frame["y"].min() < 0 else 3), rng)
    spec |= _VARIANTS.get(form, {})
    return build_model(
        frame, ModelSpec(family=family, trials="m" if "m" in frame else None, **spec)
    )


def _missed(fault: str, x: Array, unused: Array, seed: int, rng: np.random.Generator) -> Array:
    """The part of the linear predictor that the formula lacks."""
    if fault == SMOOTH:
        return np.asarray(_SMOOTHS[seed % 3](x[:, 0]))
    if fault == "curvature":
        return np.asarray(_CURVES[seed % 3](x[:, 0].clip(-2.5, 2.5)))
    if fault == "interaction":
        return 0.7 * x[:, 0].clip(-2.5, 2.5) * (x[:, 1], 2 * x[:, 2] - 1)[seed % 2]
    if fault == "autocorrelation":
        rho = rng.choice([0.8, 0.9])
        return np.asarray(lfilter([1.2 * np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=len(x))))
    return 0.7 * unused * (fault == "omitted")


def _responses(form: str, eta: Array, x: Array, rng: np.random.Generator) -> pd.DataFrame:
    family, _, variant = form.partition(" ")
    if form == "ordinal probit":
        latent = eta + 1.6 * rng.standard_normal(len(eta))
        return pd.DataFrame({"y": np.digitize(latent, [-1, 0.3, 1.5])})
    frame = pd.DataFrame(responses(family, _AS_LOGIT.get(variant, np.asarray)(eta), rng))
    if variant == "censored":
        end = rng.permutation(frame["y"]) + 0.5 * frame["y"].std()
        return frame.assign(cut=1 * (frame["y"] > end), y=np.minimum(frame["y"], end))
    if variant == "ar":
        frame["y"] = eta + lfilter([0.5], [1, -0.7], rng.normal(size=len(eta)))
    if variant == "se":
        frame["s"] = rng.uniform(0.3, 1, len(eta))
    if variant in ("se", "sigma"):
        frame["y"] = rng.normal(eta, frame.get("s", 0.7 * np.exp(0.4 * x[:, 1])))
    return frame


def _cut_off(frame: pd.DataFrame, how: int, rng: np.random.Generator) -> tuple[pd.DataFrame, str]:
    """At a lower limit, at an upper one, or at random with a column that says so."""
    y, share = frame["y"], rng.uniform(0.08, 0.4)
    if how < 2:
        limits = (y.quantile(share), None) if how else (None, y.quantile(1 - share))
        return frame.assign(y=y.clip(*limits)), "y ~ a + b + c"
    end = 1.5 * rng.permutation(y)
    frame = frame.assign(y=np.minimum(y, end), status=1 * (y <= end))
    return frame.rename(columns={"y": "time"}), "time ~ a + b + c"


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
            1 - 1e-5 * np.exp(eta[few])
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
    claim: float | None
    """What that finding promised."""
    share: float
    """The time of the findings, over that of the run."""


def _outcome(form: str, fault: str, seed: int, n: int, remedy: bool, report: object) -> Outcome:
    run = analyse(planted(form, fault, seed, n), Settings(methods=["best"], seed=seed), workers=1)
    started = time.process_time()
    findings = run.findings
    share = (time.process_time() - started) / run.seconds
    own = next((f for f in findings if f.kind == fault and f.remedy), None)
    tried = own if remedy and fault not in ("censoring", "leakage") else None  # elpd is no judge
    gain = try_remedy(run, tried, workers=1).gain if tried else None
    claim = own.expected_gain if own else None
    return Outcome([finding.kind for finding in findings], gain, claim, share)


def measure(fault: str, seeds: Sequence[int], remedies: int, n: int = 200) -> Iterator[Line]:
    """Every table has a seed of its own. The first `remedies` of each form get their remedy."""
    forms = FAULTS[fault]
    cases = [(form, seed * len(forms) + k) for seed in seeds for k, form in enumerate(forms)]
    tasks = [
        partial(_outcome, form, fault, seed, n, place < remedies * len(forms))
        for place, (form, seed) in enumerate(cases)
    ]
    outcomes, sound = run_tasks(tasks, worker_count(None), lambda share: None), SOUND in fault
    right = [not o.kinds if sound else fault in o.kinds[:2] for o in outcomes]
    misses = Counter(form for (form, _), ok in zip(cases, right, strict=True) if not ok)
    others = Counter(kind for o in outcomes for kind in o.kinds if kind != fault)
    gains = [o.gain > 0 for o in outcomes if o.gain is not None]
    kept = [o.gain / o.claim for o in outcomes if o.gain is not None and o.claim]
    yield {
        "fault": fault,
        "rows": str(n),
        "tables": str(len(cases)),
        "no finding" if sound else "among the first two": f"{np.mean(right):.1%}",
        "remedy raised the elpd": f"{sum(gains)} of {len(gains)}",
        "gain over the promise": f"{min(kept):.2f} to {max(kept):.2f}" if kept else "none made",
        "time, over the analysis alone": f"{np.median([o.share for o in outcomes]):.0%}",
        "misses": str(dict(misses)),
        "other findings": str(dict(others)),
    }
