"""How small the sets of `fragility` are, against exhaustive search; and what they cost.

The exhaustive search shares only the modelled columns and the prior's scales with the product.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

import mixloo_core as ml
from benchmarks.accuracy import Line
from benchmarks.multilevel import responses
from mixloo_core.arrays import Array, Index, blocks

KINDS = ("clean", "outliers", "masked maker", "masked hider", "two clusters")
EXHAUSTED = 5
"""Every set of up to so many rows is tried."""
COSTED = [
    *(("gaussian", n, "") for n in (30, 300, 10_000)),
    *(("bernoulli", n, "") for n in (100, 1000, 10_000)),
    ("poisson", 10_000, ""),
    ("negative-binomial", 1000, ""),
    ("student-t", 300, ""),
    ("ordinal", 1000, ""),
    ("gaussian", 200, " + (1 + x | g)"),
    ("bernoulli", 1000, " + (1 | g)"),
    ("gaussian", 10_000, " + (1 | g)"),
    ("bernoulli", 300, ", horseshoe"),
    ("poisson", 200, ", NUTS"),
]
"""The family, the rows, and any further terms, or what calls for a Markov chain."""


def small_table(kind: str, seed: int) -> pd.DataFrame:
    """A cluster of two to four outliers makes the slope of x, or hides it. None shows alone."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n, k = int(rng.integers(16, 27)), int(rng.integers(2, 5))
    x, z = rng.standard_normal((2, n))
    z += 0.4 * x
    slope = rng.uniform(-0.3, 0.1) if kind == "masked maker" else rng.uniform(0.3, 1)
    y = slope * x + 0.5 * z + rng.standard_normal(n)
    if kind == "outliers":
        y[:k] += rng.choice([-1, 1], k) * rng.uniform(3, 6, k)
    elif kind != "clean":
        far, sign = rng.uniform(3, 9), 1 if kind == "masked maker" else -1
        x[:k] = far + 0.15 * rng.standard_normal(k)
        y[:k] = sign * far * rng.uniform(0, 1.2) + 0.5 * z[:k] + 0.2 * rng.standard_normal(k)
    if kind == "two clusters":
        x[k : k + 2], y[k : k + 2] = rng.normal(np.c_[[-4, rng.uniform(-5, 5)]], 0.2, (2, 2))
    return pd.DataFrame({"y": y, "x": x, "z": z}).sample(frac=1, random_state=seed)


def without(model: ml.Model, sets: Index, place: int) -> tuple[Array, Array]:
    """Without each set of positions: a modelled coefficient's mean, and its P(> 0)."""
    scales = np.array([model.intercept_sd, *[model.prior.scale] * (model.p - 1)])
    x, y = model.x * scales, model.design.y - model.location
    gone, sigma = x[sets], y.std() * np.geomspace(0.01, 4, 70)
    sizes, axes = np.linalg.eigh(x.T @ x - gone.mT @ gone)
    along = np.einsum("sj,sjk->sk", x.T @ y - np.einsum("sij,si->sj", gone, y[sets]), axes)[:, None]
    ridged = sizes[:, None] + sigma[:, None] ** 2
    squares = (y @ y - (y[sets] ** 2).sum(axis=1))[:, None] - (along**2 / ridged).sum(axis=2)
    powers = model.n - sets.shape[1] - model.p - 1
    log_mass = -np.log(ridged).sum(axis=2) / 2 - powers * np.log(sigma) - squares / (2 * sigma**2)
    mass, own = softmax(log_mass - sigma / y.std(), axis=1), axes[:, None, place]
    means, sds = (own * along / ridged).sum(axis=2), sigma * np.sqrt((own**2 / ridged).sum(axis=2))
    return scales[place] * (mass * means).sum(axis=1), (mass * ndtr(means / sds)).sum(axis=1)


def changes(model: ml.Model, sets: Index, place: int) -> dict[str, Array]:
    """Whether each set changes the sign, and whether the 90% interval holds zero."""
    (mean,), (chance,) = without(model, np.empty((1, 0), np.intp), place)
    means, chances = without(model, sets, place)
    return {
        "sign": means * mean < 0,
        "interval": (abs(chances - 0.5) > 0.45) != (abs(chance - 0.5) > 0.45),
    }


def smallest_sizes(model: ml.Model, place: int, most: int = EXHAUSTED) -> dict[str, int]:
    """Of the goals that some set of up to `most` rows reaches."""
    found: dict[str, int] = {}
    for size in range(1, most + 1):
        sets = np.array(list(combinations(range(model.n), size)))
        for part in blocks(len(sets) * (len(found) < 2), 200):
            hits = changes(model, sets[part], place)
            found = {goal: size for goal, some in hits.items() if some.any()} | found
    return found


def excesses(kind: str, seed: int, most: int = EXHAUSTED) -> Iterator[float]:
    """For each goal that has a small set: the rows by which the product's is larger.

    Infinite if it found none, and NaN if the set that it claims does not do it.
    """
    model = ml.build_model(small_table(kind, seed), ml.ModelSpec(formula="y ~ x + z"))
    found = ml.fragility(ml.analyse(model, ml.Settings(methods=["best"])), "x", workers=1)
    best = smallest_sizes(model, 1, most)
    for goal in ("sign", "interval"):
        claim = getattr(found, goal)
        if claim and not changes(model, np.array([claim.rows]) - 1, 1)[goal][0]:
            yield np.nan
        elif goal in best:
            yield len(claim.rows) - best[goal] if claim else np.inf


def minimality(seeds: Sequence[int]) -> Iterator[Line]:
    """One line for each kind of table."""
    for kind in KINDS:
        more = np.array([excess for seed in seeds for excess in excesses(kind, seed)])
        yield {
            "tables": kind,
            "cases": str(len(more)),
            "smallest": str((more == 0).sum()),
            "at most one more": str((more <= 1).sum()),
            "missed": str(np.isinf(more).sum()),
            "false claims": str(np.isnan(more).sum()),
        }


def cost(seeds: Sequence[int]) -> Iterator[Line]:
    """CPU time in one process, over that of a fit by `best` alone. The effect is 2 to 6 sds."""
    for family, n, more in COSTED:
        terms, prior = more.partition(", ")[0], "horseshoe" if "horseshoe" in more else "normal"
        settings = ml.Settings(methods=["best"], engine="stan" if "NUTS" in more else "auto")
        fits, ratios, refits = [], dict[str, list[float]](), []
        for seed in [seeds[0], *seeds]:  # the first pays for imports
            rng = np.random.default_rng(seed)
            x, g = rng.standard_normal((n, 5)), np.arange(n) % int(n**0.5 + 5)
            slope = rng.uniform(2, 6) / n**0.5 * (2 if family in ("bernoulli", "ordinal") else 0.7)
            eta = x @ [slope, 0.5, -0.3, 0.2, 0] + rng.normal(0, 0.5, n)[g] * bool(terms)
            frame = pd.DataFrame(x, columns=list("xabcd")).assign(
                g=g, **responses(family, eta, rng)
            )
            spec = ml.ModelSpec(formula=f"y ~ x + a + b + c + d{terms}", family=family, prior=prior)
            model, started = ml.build_model(frame, spec), time.process_time()
            run = ml.analyse(model, replace(settings, seed=seed), workers=1)
            assert run.review.questions  # the findings are part of a fit
            fits.append(time.process_time() - started)
            for of in ("x", "slope(x)"):
                started = time.process_time()
                refits.append(ml.fragility(run, of, workers=1).refits)
                ratios.setdefault(of, []).append((time.process_time() - started) / fits[-1])
        yield {
            "model": f"{family}{more}",
            "rows": f"{n:,}",
            "one fit": f"{np.median(fits[1:]):.2f} s",
            **{
                of: f"{np.median(r[1:]):.1f} (at most {max(r[1:]):.1f})" for of, r in ratios.items()
            },
            "refits": f"{min(refits)} to {max(refits)}",
        }
