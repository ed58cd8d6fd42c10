"""Simulated multilevel problems, and their true values.

The truths share only the model's likelihood and prior with the product. Effects are integrated on
a fixed grid or through a dense covariance matrix, and the rest by independent weighted draws.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax
from scipy.stats import multivariate_t, norm

from benchmarks.truth import Truth
from mixloo_core import Model, ModelSpec, build_model, by_group
from mixloo_core.arrays import Array, Index, Params, blocks
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression_density import RegressionDensity

_BATCHES = 16
_GRID = np.linspace(-8, 8, 321)


def responses(family: str, eta: Array, rng: np.random.Generator) -> dict[str, Any]:
    """A column y from the family, with the trials m that a binomial needs."""
    n = len(eta)
    counts = rng.poisson(np.exp(1 + eta) * (rng.gamma(3, 1 / 3, n) if "neg" in family else 1))
    trials, latent = rng.integers(1, 9, n), eta + rng.logistic(size=n)
    draws: dict[str, Callable[[], Any]] = {
        "gaussian": lambda: eta + 0.7 * rng.standard_normal(n),
        "student-t": lambda: eta + 0.7 * rng.standard_t(3, n),
        "gamma": lambda: rng.gamma(4, np.exp(eta) / 4),
        "weibull": lambda: np.exp(eta) * rng.weibull(2, n),
        "lognormal": lambda: rng.lognormal(eta, 0.5),
        "beta": lambda: rng.beta(12 * expit(eta), 12 * expit(-eta)).clip(1e-6, 1 - 1e-6),
        "bernoulli": lambda: 1 * (latent > 0),
        "binomial": lambda: rng.binomial(trials, expit(eta)),
        "ordinal": lambda: np.digitize(latent, [-1, 0.3, 1.5]),
        "categorical": lambda: np.array(list("abc"))[
            (np.outer(eta, [0, 1, -0.7]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
        ],
    }
    y = draws[family]() if family in draws else counts * (rng.random(n) > 0.3 * ("zero" in family))
    return {"y": y} | ({"m": trials} if family == "binomial" else {})


def simulated(
    family: str, terms: str, groups: int = 12, each: int = 4, seed: int = 0, **spec: Any
) -> Model:
    """Groups g with slopes on x, their halves h, crossed items, and a bent predictor t."""
    rng, n = np.random.default_rng(seed), groups * each
    g, items = np.arange(n) // each, max(8, groups // 2)
    x, t, item = rng.standard_normal(n), rng.uniform(-2, 2, n), rng.integers(items, size=n)
    eta = 0.5 * x + rng.normal(0, 0.8, groups)[g]
    eta += ("x |" in terms) * rng.normal(0, 0.4, groups)[g] * x + ("s(t)" in terms) * np.sin(2 * t)
    eta += ("item" in terms) * rng.normal(0, 0.7, items)[item]
    columns = {"x": x, "t": t, "g": g, "h": np.arange(n) % 2, "item": item}
    frame = pd.DataFrame(columns | responses(family, eta, rng))
    trials = "m" if "m" in frame else None
    return build_model(
        frame, ModelSpec(formula=f"y ~ {terms}", family=family, trials=trials, **spec)
    )


def crossed_binary() -> Model:
    """Each of 40 people meets each of 30 items."""
    rng, (g, item) = np.random.default_rng(0), np.divmod(np.arange(1200), 30)
    x = rng.standard_normal(1200)
    eta = 0.5 * x + rng.normal(0, 0.8, 40)[g] + rng.normal(0, 0.7, 30)[item]
    frame = pd.DataFrame({"x": x, "g": g, "item": item} | responses("bernoulli", eta, rng))
    return build_model(frame, ModelSpec(formula="y ~ x + (1 | g) + (1 | item)", family="bernoulli"))


def on_a_grid(model: Model, pieces: Index, params: Params) -> Array:
    """For one varying intercept: log L without each piece, and last with all. Shape (points, ·)."""
    (term,) = model.effects
    eta = model.predictors(params, effects=())[0] + _GRID[:, None, None] * params["sd1_1"]
    terms, weights = model.log_lik_at(eta, params), np.log(softmax(norm.logpdf(_GRID)))[:, None]
    result = np.zeros((eta.shape[1], pieces.max() + 2))
    for level in np.unique(term.index):
        rows = np.flatnonzero(term.index == level)
        whole = logsumexp(weights + terms[..., rows].sum(axis=2), axis=0)
        result += whole[:, None]
        for piece in np.unique(pieces[rows]):
            rest = terms[..., rows[pieces[rows] != piece]].sum(axis=2)
            result[:, piece] += logsumexp(weights + rest, axis=0) - whole
    return result


def by_covariance(model: Model, pieces: Index, params: Params) -> Array:
    """The same for any Gaussian model, from the covariance of all its responses."""
    covariance = model.complete(params)["sigma"][..., None] ** 2 * np.eye(model.n)
    for term in model.effects:
        scaled = term.columns @ term.root(params)
        covariance = covariance + scaled @ scaled.mT * (term.index[:, None] == term.index)
    errors = model.design.y - model.predictors(params, effects=())[0]
    precision = np.linalg.inv(covariance)
    pull = (precision @ errors[..., None])[..., 0]
    whole = -0.5 * ((pull * errors).sum(axis=1) + np.linalg.slogdet(2 * np.pi * covariance)[1])
    result = np.tile(whole[:, None], pieces.max() + 2)
    for piece in range(pieces.max() + 1):
        rows = np.flatnonzero(pieces == piece)
        own = precision[:, rows[:, None], rows]
        squares = (pull[:, rows] * np.linalg.solve(own, pull[:, rows, None])[..., 0]).sum(axis=1)
        result[:, piece] += 0.5 * (squares - np.linalg.slogdet(own / (2 * np.pi))[1])
    return result


@np.errstate(all="ignore")
def by_integrating(problem: Problem, points: int = 2**15) -> Truth:
    """One wide proposal serves all rows, so the problem must have no gross outlier."""
    model, rng = problem.regression, np.random.default_rng(0)
    assert model
    pieces = problem.grouping.membership if problem.grouping else np.arange(model.n)
    density = RegressionDensity(model, with_effects=False)
    integrate = partial(by_covariance if model.family.conjugate else on_a_grid, model, pieces)

    def heights(at: Array) -> Array:
        parts = (at[part].clip(-12, 12) for part in blocks(len(at), model.n * len(_GRID), 2**20))
        values = np.vstack([integrate(density.params(some)) for some in parts])
        return np.nan_to_num(values + density.log_prior(at)[:, None], nan=-np.inf)

    found = minimize(lambda point: -heights(point[None])[0, -1], density.origin, tol=1e-2)
    centre, spread = found.x, found.hess_inv
    for size in (1024, 1024, 2048, points):
        proposal = multivariate_t(centre, 1.2 * spread, df=5)
        drawn = proposal.rvs(size, random_state=rng)
        log_weights = heights(drawn) - proposal.logpdf(drawn)[:, None]
        weights = softmax(log_weights[:, -1])
        centre, spread = weights @ drawn, np.cov(drawn.T, aweights=weights)
    return Truth.of_batches(logsumexp(log_weights.reshape(_BATCHES, -1, problem.n + 1), axis=1))


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "binary-pairs": lambda: simulated("bernoulli", "x + (1 | g)", 40, 2),
    "grouped-counts": lambda: simulated("negative-binomial", "x + (1 | g)", 20, 4),
    "new-count-groups": lambda: by_group(simulated("poisson", "x + (1 | g)", 20, 4), "g"),
    "crossed-gaussian": lambda: simulated("gaussian", "x + (1 + x | g) + (1 | item)", 20, 4),
    "smooth-and-groups": lambda: simulated("gaussian", "x + s(t) + (1 | g)", 20, 4),
}
