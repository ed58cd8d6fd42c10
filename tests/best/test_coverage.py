"""Over many seeds, two reported errors hold the truth neither too seldom nor too often.

The truths are closed forms and sums over fine grids, so they have no error to allow for. Rows share
their draws, which leaves each share here uncertain by about 0.7 percentage points.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import mixloo_core as ml
from benchmarks import problems
from benchmarks.multilevel import by_covariance, simulated
from mixloo_core.model.regression_density import RegressionDensity
from tests.problems import settings

AS_GIVEN = {"response": "y", "intercept": False, "standardize": False, "prior_scale": 2}


def on_a_grid(log_prior, terms):
    joint = log_prior + terms.sum(axis=1, keepdims=True)
    return logsumexp(joint) - logsumexp(joint - terms, axis=0)


def logistic():
    rng = np.random.default_rng(1)
    y = rng.random(25) < expit(2 * (x := rng.standard_normal(25)))
    a, b = np.mgrid[-8:8:0.1, -10:14:0.1].reshape(2, -1, 1)
    truth = on_a_grid(-(a**2 + b**2) / 8, stats.bernoulli.logpmf(y, expit(a + b * x)))
    return ml.build_model(
        pd.DataFrame({"one": 1.0, "x": x, "y": y}), ml.ModelSpec(**AS_GIVEN)
    ), truth


def overdispersed():
    """The logarithm of φ has a very long tail towards the Poisson limit."""
    rng = np.random.default_rng(2)
    y = rng.poisson(np.exp(x := rng.normal(1, 0.7, 25)) * rng.gamma(6, 1 / 6, 25))
    b, log_phi = np.mgrid[-1:3:0.02, -4:45:0.1].reshape(2, -1, 1)
    mean, phi = np.exp(b * x), np.exp(np.minimum(log_phi, 16))
    log_prior = -(b**2) / 8 - 0.4 * log_phi - 0.3 / phi
    truth = on_a_grid(log_prior, stats.nbinom.logpmf(y, phi, phi / (phi + mean)))
    spec = ml.ModelSpec(family="negative-binomial", **AS_GIVEN)
    return ml.build_model(pd.DataFrame({"x": x, "y": y}), spec), truth


def grouped():
    model = simulated("gaussian", "1 + (1 | g)", 8, 3)
    density = RegressionDensity(model, with_effects=False)
    points = np.mgrid[-5:5:0.1, -2.5:2:0.1, -12:3:0.3].reshape(3, -1).T
    parts = np.array_split(points, 100)
    values = np.vstack([by_covariance(model, np.arange(model.n), density.params(p)) for p in parts])
    constants = logsumexp(values + density.log_prior(points)[:, None], axis=0)
    return model, constants[-1] - constants[:-1]


def wide():
    """A Student-t prior that is normal in all but name hides the closed form."""
    exact = ml.analyse(problems.wide_sampled_sigma(), settings(methods=["exact"]))
    model = problems.wide_sampled_sigma(prior="student-t", prior_df=1e8)
    return model, exact.estimates["exact"].pointwise


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "seeds", "choices"),
    [
        (logistic, 150, {}),
        (overdispersed, 150, {}),
        (grouped, 150, {}),
        (wide, 40, {"draws": 400}),
    ],
)
def test_two_errors_cover_between_92_and_99_in_a_hundred(case, seeds, choices):
    (model, truth), inside = case(), []
    for seed in range(seeds):
        run = ml.analyse(model, settings(seed, methods=["best"], **choices), workers=1)
        best = run.estimates["best"]
        inside += list((np.abs(best.pointwise - truth) <= 2 * best.pointwise_mcse)[~best.flagged])
    assert len(inside) > 0.98 * seeds * model.n
    assert 0.92 <= np.mean(inside) <= 0.99
