"""Student-t regressions with a cluster of outliers, whose posterior often has two modes.

The truth is told which rows were planted, so it needs no search. It shares only the model's density
with the product.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from benchmarks.truth import BATCHES, Truth, log_densities
from mixloo_core import Model, ModelSpec, Settings, analyse, build_model


def clustered(seed: int) -> tuple[Model, int]:
    """20 to 70 rows and up to three predictors; and how many of the first rows form the cluster."""
    rng = np.random.default_rng(seed)
    n, p, far = int(rng.integers(20, 70)), int(rng.choice([1, 1, 2, 3])), rng.uniform(3, 8)
    x, planted = rng.standard_normal((n, p)), max(2, int(n * rng.uniform(0.06, 0.22)))
    y = x.sum(axis=1) + rng.uniform(0.15, 0.5) * rng.standard_normal(n)
    x[:planted, 0] = rng.normal(far, 0.15, planted)
    y[:planted] = rng.normal(-far * rng.uniform(0, 1.2), 0.15, planted)
    frame = pd.DataFrame(x).add_prefix("x").assign(y=y)
    return build_model(frame, ModelSpec(response="y", family="student-t")), planted


@np.errstate(all="ignore")
def by_both_fits(model: Model, planted: int, points: int = 2**18) -> Truth:
    """Independent draws around the least-squares fits with and without the cluster."""
    proposals, rng = [], np.random.default_rng(0)
    for first, nu in ((0, 10.0), (planted, 1.0)):
        x, y = model.x[first:], (model.design.y - model.offset)[first:]
        beta = np.linalg.lstsq(x, y)[0]
        start = np.append(beta, np.log([float(np.std(y - x @ beta)), nu]))
        top = minimize(lambda point: -log_densities(model, point[None])[0, -1], start)
        spread = np.zeros((len(start), len(start)))
        spread[:-2, :-2] = np.exp(2 * top.x[-2]) * np.linalg.inv(x.T @ x)
        spread[-2, -2], spread[-1, -1] = 1 / model.n, 0.7
        shapes = (top.hess_inv, spread, 6 * spread)
        proposals += [multivariate_t(top.x, shape, df=4, allow_singular=True) for shape in shapes]
    sums = []
    for _ in range(BATCHES):
        each = points // (BATCHES * len(proposals))
        drawn = np.vstack([q.rvs(each, random_state=rng) for q in proposals])
        density = logsumexp([q.logpdf(drawn) for q in proposals], axis=0)
        sums.append(logsumexp(log_densities(model, drawn) - density[:, None], axis=0))
    return Truth.of_batches(np.array(sums))


def measure(seeds: range) -> Iterator[dict[str, str]]:
    """A new table for each seed."""
    several, silent, flagged, squares = 0, 0, [], []
    for seed in seeds:
        model, planted = clustered(seed)
        run, truth = (
            analyse(model, Settings(methods=["best"], seed=seed)),
            by_both_fits(model, planted),
        )
        best = run.estimates["best"]
        off = np.abs(best.pointwise - truth.values)[~best.flagged]
        allowed = 4 * np.hypot(best.pointwise_mcse, truth.error)[~best.flagged]
        several += any(draws.modes for draws in run.samples.values())
        silent += int((off > np.maximum(0.1, allowed)).sum())
        flagged.append(best.flagged.sum())
        squares += list(off**2)
    yield {
        "tables": str(len(seeds)),
        "with several modes": str(several),
        "unflagged rows off by 0.1 and four errors": str(silent),
        "runs with over three flags": str(np.sum(np.array(flagged) > 3)),
        "MSE, unflagged": f"{np.mean(squares):.1e}",
    }
