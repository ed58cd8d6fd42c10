"""The closed forms against textbook formulas that share no code with them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import mixloo_core as ml
from tests.problems import EXAMPLES, settings, simulated

EXACT = settings(methods=["exact"])


def exact(model):
    return ml.analyse(model, EXACT).estimates["exact"].pointwise


def log_marginal(model, sigma, kept):
    """log p(y | σ) of some rows, as one multivariate normal."""
    sd = np.r_[model.intercept_sd, np.full(model.p - 1, model.prior.scale)]
    x = model.x[kept] * sd * (sigma if model.spec.scale_by_sigma else 1)
    y, covariance = (model.design.y - model.offset)[kept], x @ x.T + sigma**2 * np.eye(len(x))
    return -(y @ np.linalg.solve(covariance, y) + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2


def by_marginal_likelihoods(model):
    sigmas, log_weights = np.array([model.family.fixed.get("sigma", np.nan)]), 0.0
    if model.sampled:
        sigmas = model.family.unit * np.exp(np.arange(-12, 4, 0.04))
        log_weights = stats.expon(scale=model.family.unit).logpdf(sigmas) + np.log(sigmas)

    def evidence(kept):
        return logsumexp(log_weights + np.array([log_marginal(model, s, kept) for s in sigmas]))

    rows = np.arange(model.n)
    return evidence(rows) - np.array([evidence(rows != row) for row in rows])


@pytest.mark.parametrize("p", [3, 40])
@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("sigma", [0.7, None])
def test_exact_is_a_ratio_of_marginal_likelihoods(sigma, scaled, p):
    model = simulated(n=15, p=p, sigma=sigma, scale_by_sigma=scaled)
    assert_allclose(
        exact(model), by_marginal_likelihoods(model), atol=1e-4 if sigma is None else 1e-9
    )


def test_an_outlier_that_moves_sigma_a_hundredfold():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(25, 2)), columns=["y", "x"])
    frame.loc[3, "y"] = 500
    model = ml.build_model(frame, ml.ModelSpec(response="y"))
    assert_allclose(exact(model), by_marginal_likelihoods(model), atol=1e-5)


def test_a_flat_prior_gives_least_squares_predictions():
    model = simulated(prior="flat", sigma=1.3)
    expected = []
    for row in range(model.n):
        x, y = np.delete(model.design.x, row, 0), np.delete(model.design.y, row)
        inverse, new = np.linalg.inv(x.T @ x), model.design.x[row]
        law = stats.norm(new @ inverse @ x.T @ y, 1.3 * np.sqrt(1 + new @ inverse @ new))
        expected.append(law.logpdf(model.design.y[row]))
    assert_allclose(exact(model), expected)


@pytest.mark.parametrize("scaled", [False, True])
def test_empirical_bayes_maximises_the_marginal_likelihood(scaled):
    model = simulated(sigma="empirical-bayes", scale_by_sigma=scaled)
    best = model.family.fixed["sigma"]
    below, at, above = (log_marginal(model, best * f, slice(None)) for f in (0.9999, 1, 1.0001))
    assert below < at > above


def test_a_log_response_gives_a_density_of_the_response_itself():
    hills = pd.read_csv(EXAMPLES / "hills.csv")
    transformed = ml.build_model(hills, ml.ModelSpec(formula="log(time) ~ dist"))
    logged = ml.build_model(
        hills.assign(time=np.log(hills["time"])), ml.ModelSpec(formula="time ~ dist")
    )
    assert_allclose(exact(transformed), exact(logged) - np.log(hills["time"]))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_units_of_the_data_only_shift_the_densities(unit):
    hills, spec = pd.read_csv(EXAMPLES / "hills.csv"), ml.ModelSpec(formula="time ~ dist + climb")
    rescaled = ml.build_model(
        hills.assign(time=hills["time"] * unit, dist=hills["dist"] / unit), spec
    )
    assert_allclose(exact(rescaled) + np.log(unit), exact(ml.build_model(hills, spec)), atol=1e-6)
