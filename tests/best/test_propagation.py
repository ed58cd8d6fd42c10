"""Expectation propagation, and how far `best` believes it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit, logsumexp

import mixloo_core as ml
from benchmarks import problems
from benchmarks.reference_sampler import by_reference_sampler
from mixloo_core.best import combine
from mixloo_core.estimators.propagation import Propagation
from mixloo_core.estimators.row_estimates import STRETCHES, Doubt, RowEstimates
from mixloo_core.storage.methods_text import methods_paragraph
from tests.problems import assert_within_error, settings, simulated

BEST = settings(methods=["best"])


def propagated(model):
    beta = ml.sample(model, ml.Target.posterior(), settings(draws=200)).flat()["beta"]
    fit = Propagation.of(model, beta)
    return np.array([fit.leave_out(row)[0] for row in range(model.n)])


@pytest.mark.parametrize(("n", "p"), [(30, 45), (60, 25)])
def test_it_is_exact_where_every_site_is_normal(n, p):
    model = simulated(n=n, p=p, sigma=1.0, prior_scale=0.3, intercept=False)
    precision = np.linalg.inv(0.3**2 * model.x @ model.x.T + np.eye(n))
    sd = precision.diagonal() ** -0.5
    truth = stats.norm.logpdf(precision @ model.design.y * sd**2, 0, sd)
    assert_allclose(propagated(model), truth, atol=1e-3)  # 0.005 sds are allowed at each site


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["normal", "laplace"])
def test_it_sharpens_a_wide_logistic_regression(prior, tmp_path):
    model = problems.logistic(40, 60, prior=prior, prior_scale=1.5)
    truth, run = by_reference_sampler(model), ml.analyse(model, BEST)
    best = run.estimates["best"]
    assert best.source.count("propagated") > model.n / 2
    assert_within_error(best, truth.values, truth.error)
    assert np.abs((propagated(model) - truth.values) / np.hypot(truth.error, 0.002)).max() < 5

    ml.save_run(run, tmp_path / "wide.mixloo")
    opened = ml.load_run(tmp_path / "wide.mixloo")
    assert opened.estimates["best"].source == best.source
    assert "Minka" in "".join(methods_paragraph(opened)[1])
    precision = np.sort(best.pointwise_mcse)[-5]
    finer = ml.analyse(model, replace(BEST, precision=precision), reuse=opened).estimates["best"]
    assert finer.pointwise_mcse.max() <= precision
    assert_within_error(finer, truth.values, truth.error)


@pytest.mark.slow
def test_it_does_no_harm_where_it_fails():
    """Two or three rows share each coefficient, under a wide prior: nothing there is normal."""
    rng = np.random.default_rng(0)
    level = np.repeat(np.arange(24), [2, 3] * 12)
    y = rng.random(60) < expit(rng.normal(0, 2, 24))[level]
    frame = pd.DataFrame(np.eye(24)[level]).add_prefix("x").assign(y=y)
    spec = ml.ModelSpec(response="y", intercept=False, standardize=False, prior_scale=10)
    model = ml.build_model(frame, spec)
    grid = np.linspace(-80, 80, 4001)
    rows = -np.logaddexp(0, np.outer(1 - 2 * y, grid))
    whole = (level[:, None] == level) @ rows - (grid / 10) ** 2 / 2
    truth = logsumexp(whole, axis=1) - logsumexp(whole - rows, axis=1)
    best = ml.analyse(model, replace(BEST, engine="gibbs")).estimates["best"]
    off = np.abs(propagated(model) - truth)
    assert np.isnan(off).any() and np.nanmax(off) > 0.01
    assert best.flagged.mean() < 0.2
    assert_within_error(best, truth, rows=~best.flagged)


def sampled(values, errors):
    n = len(values)
    return RowEstimates(
        rows=np.arange(n),
        pointwise=values,
        error=errors,
        k=np.zeros(n),
        series=np.zeros((n, 4, STRETCHES)),
        drift=np.zeros((n, STRETCHES)),
        doubt=np.full(n, "", object),
        remote=np.zeros(n, bool),
        source=np.full(n, "classical", object),
        withdrawn=np.zeros(n, bool),
    )


@pytest.mark.parametrize(("bias", "gain"), [(0.001, 10), (0.01, 2), (0.1, 0.97)])
def test_errors_are_honest_whatever_the_approximation_is_worth(bias, gain):
    """The truth is zero. Over 4,000 rows, a share of 95% has an sd of 0.4%.

    A bias far below the sampling errors cannot be measured, and is taken for larger than it is.
    """
    rng, before, after = np.random.default_rng(0), [], []
    for _ in range(40):
        errors = rng.uniform(0.005, 0.02, 100)
        before.append(sampled(rng.normal(0, errors), errors))
        guess = combine.Approximation(np.arange(100), rng.normal(0, bias, 100), np.full(100, 0.01))
        after.append(combine.sharpened(before[-1], guess))
    off, errors = np.abs([e.pointwise for e in after]), np.array([e.error for e in after])
    assert np.mean(off < 2 * errors) > 0.93
    assert bias < 0.002 or np.mean(off < 2 * errors) < 0.97
    assert np.sqrt(np.mean(errors**2) / np.mean(off**2)) < (1.4 if bias < 0.002 else 1.1)
    assert gain * np.mean(off**2) < np.mean([e.pointwise**2 for e in before])


def test_a_doubtful_row_is_neither_moved_nor_cleared():
    values = np.random.default_rng(0).normal(0, 0.02, 50)
    known = sampled(values, np.full(50, 0.02)).doubting(np.arange(50) == 7, Doubt.WEIGHTS)
    found = combine.sharpened(known, combine.Approximation(known.rows, 0 * values, known.error / 9))
    assert_array_equal(found.doubt, known.doubt)
    assert_array_equal(found.pointwise == values, known.doubtful)
