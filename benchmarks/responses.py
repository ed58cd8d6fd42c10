"""Censoring, links, known errors, a second formula and time, on tables that are new each time.

Each truth restates its model with SciPy, and so shares nothing with the product.
"""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from benchmarks import cases, release
from benchmarks.accuracy import Line
from benchmarks.truth import BATCHES, Truth
from mixloo_core import ModelSpec, Settings, analyse, build_model, by_future
from mixloo_core.arrays import Array

Columns = dict[str, Array]
_PRIOR_SD, _AFTER, _PROPOSALS, _POINTS = 2.5, 15, 6, 2**15


@dataclass(frozen=True)
class Kind:
    """The unknowns are the coefficients of `one` and `x`, and then so many `others`."""

    formula: str
    family: str
    others: int
    simulate: Callable[[Array, np.random.Generator], Columns]
    """From the linear predictor."""
    density: Callable[[Columns, Array, Array], tuple[Array, Array]]
    """From the linear predictor and the others: each row's log-likelihood, and their log prior."""
    link: str | None = None
    future: bool = False


def _log_exponential(log_value: Array, mean: float) -> Array:
    return np.asarray(log_value - np.exp(log_value) / mean)


def _cut_short(true: Array, rng: np.random.Generator) -> Columns:
    end = rng.exponential(np.median(true) * rng.uniform(1, 4), len(true))
    return {"y": np.minimum(true, end), "seen": 1 * (true < end)}


def _weibull(t: Columns, eta: Array, u: Array) -> tuple[Array, Array]:
    z = np.exp(u) * (np.log(t["y"]) - eta)
    return t["seen"] * (u + z - np.log(t["y"])) - np.exp(z), -(u**2) / 2


def _lognormal(t: Columns, eta: Array, u: Array) -> tuple[Array, Array]:
    law, log_y = stats.norm(eta, np.exp(u)), np.log(t["y"])
    terms = np.where(t["seen"], law.logpdf(log_y) - log_y, law.logsf(log_y))
    return terms, _log_exponential(u, np.sqrt(np.mean(log_y**2)))


def _tobit(t: Columns, eta: Array, u: Array) -> tuple[Array, Array]:
    law = stats.norm(eta, np.exp(u))
    terms = np.where(t["y"] > 0, law.logpdf(t["y"]), law.logcdf(0))
    return terms, _log_exponential(u, np.sqrt(np.mean(t["y"] ** 2)))


def _linked(link: str, law: stats.rv_continuous) -> Kind:
    def density(t: Columns, eta: Array, u: Array) -> tuple[Array, Array]:
        terms = t["y"] * law.logcdf(eta) + (t["n"] - t["y"]) * law.logsf(eta)
        return terms + stats.binom.logpmf(t["y"], t["n"], 0.5) + t["n"] * np.log(2), u

    def simulate(eta: Array, rng: np.random.Generator) -> Columns:
        n = rng.integers(1, 40, len(eta))
        return {"n": n.astype(float), "y": rng.binomial(n, law.cdf(eta)).astype(float)}

    return Kind("y | trials(n) ~ one + x", "binomial", 0, simulate, density, link)


def _studies(eta: Array, rng: np.random.Generator) -> Columns:
    s = rng.lognormal(-1.2, 0.6, len(eta))
    return {"s": s, "y": rng.normal(eta, np.hypot(s, rng.uniform(0, 0.8)))}


def _meta(t: Columns, eta: Array, u: Array) -> tuple[Array, Array]:
    return stats.norm.logpdf(t["y"], eta, np.hypot(t["s"], np.exp(u))), _log_exponential(u, 1)


def _spread(t: Columns, eta: Array, u: Array) -> tuple[Array, Array]:
    sd = np.exp(u[:, :1] + u[:, 1:] * t["x"])
    return stats.norm.logpdf(t["y"], eta, sd), stats.norm.logpdf(u, 0, _PRIOR_SD)


def _series(eta: Array, rng: np.random.Generator) -> Columns:
    errors, rho = rng.normal(0, 0.5, len(eta)), rng.uniform(-0.5, 0.98)
    for row in range(1, len(eta)):
        errors[row] += rho * errors[row - 1]
    return {"y": eta + errors}


def _serial(t: Columns, eta: Array, u: Array, steps: int = 1) -> tuple[Array, Array]:
    """Each row given the one so many steps before it."""
    errors, rho = t["y"] - eta, np.tanh(u[:, 1:])
    share = rho**steps * (np.arange(len(t["y"])) >= steps)
    sd = np.exp(u[:, :1]) * np.sqrt((1 - share**2) / (1 - rho**2))
    terms = stats.norm.logpdf(errors, share * np.roll(errors, steps, axis=1), sd)
    return terms, _log_exponential(u[:, :1], t["y"].std()) + np.log1p(-(rho**2))


KINDS = {
    "weibull": Kind(
        "Surv(y, seen) ~ one + x",
        "weibull",
        1,
        lambda eta, rng: _cut_short(np.exp(eta) * rng.weibull(rng.uniform(0.6, 3), len(eta)), rng),
        _weibull,
    ),
    "lognormal": Kind(
        "Surv(y, seen) ~ one + x",
        "lognormal",
        1,
        lambda eta, rng: _cut_short(rng.lognormal(eta), rng),
        _lognormal,
    ),
    "tobit": Kind(
        "y | cens(-(y <= 0)) ~ one + x",
        "gaussian",
        1,
        lambda eta, rng: {"y": rng.normal(eta - eta.mean()).clip(0)},
        _tobit,
    ),
    "probit": _linked("probit", stats.norm),
    "cloglog": _linked("cloglog", stats.gumbel_l),
    "known-errors": Kind("y | se(s) ~ one + x + (1 | .row)", "gaussian", 1, _studies, _meta),
    "spread": Kind(
        "y ~ one + x; sigma ~ one + x",
        "gaussian",
        2,
        lambda eta, rng: {"y": rng.normal(eta, np.exp(eta / 2))},
        _spread,
    ),
    "ar": Kind("y ~ one + x + ar(.row)", "gaussian", 2, _series, _serial),
    "future": Kind("y ~ one + x + ar(.row)", "gaussian", 2, _series, _serial, future=True),
}


def _log_joints(kind: Kind, table: Columns, points: Array) -> Array:
    """Shape (points, fits): without each row, or with the first rows alone; last, with all rows."""
    eta, others = points[:, :1] + points[:, 1:2] * table["x"], points[:, 2:]
    terms, prior = kind.density(table, eta, others)
    prior = prior.sum(axis=1) + stats.norm.logpdf(points[:, :2], 0, _PRIOR_SD).sum(axis=1)
    terms = np.fmax(terms, -1e10)
    if kind.future:
        fits = terms.cumsum(axis=1)[:, _AFTER - 1 :]
    else:
        lost = terms.copy()
        if kind.density is _serial:  # the next row then goes on from the one before
            lost[:, :-1] += (terms - np.fmax(_serial(table, eta, others, 2)[0], -1e10))[:, 1:]
        fits = terms.sum(axis=1)[:, None] - np.pad(lost, ((0, 0), (0, 1)))
    return np.fmax(fits + prior[:, None], -1e300)


@np.errstate(all="ignore")
def _truth(kind: Kind, table: Columns) -> Truth:
    """By importance sampling. Each further proposal suits the fit that is served worst so far."""
    rng, start = np.random.default_rng(0), np.zeros(2 + kind.others)
    mode = minimize(lambda u: -_log_joints(kind, table, u[None])[0, -1], start)
    proposals = [stats.multivariate_t(mode.x, wide * mode.hess_inv, df=4) for wide in (1, 9)]

    def weighted(size: int) -> tuple[Array, Array]:
        points = np.vstack([q.rvs(size // len(proposals), random_state=rng) for q in proposals])
        density = logsumexp([q.logpdf(points) for q in proposals], axis=0)
        return points, _log_joints(kind, table, points) - density[:, None]

    for _ in range(_PROPOSALS):
        points, log_weights = weighted(_POINTS // 8)
        shares = softmax(log_weights, axis=0)
        worst = shares[:, (shares**2).sum(axis=0).argmax()]
        shape = np.cov(points.T, aweights=worst, ddof=0) + mode.hess_inv / 10
        proposals.append(stats.multivariate_t(worst @ points, shape, df=4))
    sums = np.array([logsumexp(weighted(_POINTS)[1], axis=0) for _ in range(BATCHES)])
    if not kind.future:
        return Truth.of_batches(sums)
    error = np.diff(sums).std(axis=0, ddof=1) / np.sqrt(BATCHES)
    return Truth(np.diff(logsumexp(sums, axis=0)), error)


def judge(kind: Kind, table: Columns, seed: int) -> Line:
    """`best` on one table."""
    spec = ModelSpec(
        formula=kind.formula,
        family=kind.family,
        link=kind.link,
        group_scale=1.0 if "se(" in kind.formula else None,
        intercept=False,
        standardize=False,
        prior_scale=_PRIOR_SD,
    )
    model = build_model(pd.DataFrame(table).assign(one=1), spec)
    case = cases.Case(
        by_future(model, ".row", _AFTER) if kind.future else model, _truth(kind, table)
    )
    best = analyse(case.model, Settings(methods=["best"], seed=seed), workers=1).estimates["best"]
    off = np.abs(best.pointwise - case.truth.values)
    allowed = np.fmax(0.05, 4 * np.hypot(best.pointwise_mcse, case.truth.error))
    return {
        "rows": str(case.model.n),
        "MSE": f"{case.mse(best.pointwise):.1e}",
        "the truth's own": f"{np.mean(case.truth.error**2):.1e}",
        "largest error": f"{off.max():.3f}",
        "unflagged, off by 0.05 and 4 errors": str(((off > allowed) & ~best.flagged).sum()),
        "flagged": str(best.flagged.sum()),
    }


def accuracy(seeds: Sequence[int]) -> Iterator[Line]:
    """Tables of 25 to 80 rows, with a predictor whose heavy tails give some rows leverage."""
    for name, kind in KINDS.items():
        for seed in seeds:
            rng = np.random.default_rng(seed)
            x = rng.standard_t(4, rng.integers(25, 81))
            table = {"x": x} | kind.simulate(rng.normal(0, 0.5) + rng.normal(0, 0.5) * x, rng)
            yield {"kind": name} | judge(kind, table, seed)


def commands(seeds: Sequence[int]) -> Iterator[Line]:
    """The whole command with the default methods, beside that on roaches."""
    names = ("roaches", *cases.PUBLISHED_RESPONSES, *cases.PUBLISHED_SERIES)
    runs: dict[str, list[release.Timed]] = {name: [] for name in names}
    for seed in seeds:
        for name in names:
            entry = cases.reference_entry(name)
            words = [str(cases.REFERENCE / entry["data"]), *shlex.split(entry["args"])]
            runs[name].append(release.timed("now", [*words, "--seed", str(seed)]))
    base = np.array([run.seconds for run in runs["roaches"]])
    for name, done in runs.items():
        case, seconds = cases.load(name), np.array([run.seconds for run in done])
        yield {
            "case": name,
            "seconds": release.spread(seconds),
            "times roaches": release.spread(seconds / base),
            "largest MSE": f"{max(case.mse(np.array(r.best['pointwise'])) for r in done):.1e}",
            "flagged": str(sum(sum(run.best["flagged"]) for run in done)),
        }
