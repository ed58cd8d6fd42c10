"""The control variates of binary rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mixloo_core as ml
from benchmarks.truth import by_normalising_constants
from mixloo_core.estimators.autocorrelation import mean_error
from mixloo_core.estimators.importance import posterior_log_weights
from mixloo_core.estimators.pooling import pool
from tests.problems import settings, simulated

POSTERIOR, MIXTURE = ml.Target.posterior(), ml.Target.mixture()


def binary(n, p, **spec):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((n, p + 1))).add_prefix("x")
    frame["y"] = 1 * (frame["x0"] + frame["x1"] > rng.logistic(size=n))
    return ml.build_model(frame, ml.ModelSpec(response="y", offset="x0", prior_scale=1, **spec))


def collapsed(model, target, draws=1000):
    if target == MIXTURE:  # with weights of its own, since the paper's mixture takes no control
        target = ml.Target.mixture(np.zeros(model.n))
    return ml.LogLik.collapsed(ml.sample(model, target, settings(engine="gibbs", draws=draws)))


@pytest.mark.parametrize("target", [POSTERIOR, MIXTURE], ids=str)
@pytest.mark.parametrize(
    ("n", "p", "prior"),
    [(12, 25, "laplace"), (14, 4, "normal"), (50, 60, "normal"), (60, 12, "normal")],
)
def test_a_control_has_mean_zero_without_its_row(n, p, prior, target):
    """The sizes reach both forms of the conditional, and single precision."""
    log_lik = collapsed(binary(n, p, prior=prior), target)
    every = slice(None)
    terms = np.exp(posterior_log_weights(log_lik) - log_lik.fetch(every)) * log_lik.control(every)
    assert (np.abs(terms.mean(axis=1)) < 4.5 * mean_error(terms, 4)).all()


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(("n", "p"), [(14, 4), (6, 7)])
def test_controls_shrink_the_error_and_keep_it_honest(n, p, pooled):
    model = binary(n, p)
    truth, rows = by_normalising_constants(model), np.arange(model.n)
    posterior, mixture = collapsed(model, POSTERIOR), collapsed(model, MIXTURE) if pooled else None
    found = pool(posterior, mixture, rows)
    plain = pool(replace(posterior, control=None), mixture, rows)
    assert np.mean(found.error**2) < 0.5 * np.mean(plain.error**2)
    assert (np.abs(found.pointwise - truth.values) < 4.5 * np.hypot(found.error, truth.error)).all()
    assert np.abs(found.drift[:, -1]).max() < 1e-5


def test_a_useless_control_changes_little_and_a_broken_one_nothing():
    posterior, rows = collapsed(binary(14, 4), POSTERIOR, 200), np.arange(14)
    noise = np.random.default_rng(0).standard_normal((14, posterior.size))
    noise[0], noise[1, 5] = 0, np.nan
    plain, found = (
        pool(replace(posterior, control=c), None, rows) for c in (None, noise.__getitem__)
    )
    assert (found.pointwise[:2] == plain.pointwise[:2]).all()
    assert (np.abs(found.pointwise - plain.pointwise) < plain.error).all()
    assert (found.error > 0.9 * plain.error).all()


@pytest.mark.parametrize("model", [simulated("binomial", 12, 8), simulated("bernoulli", 40, 2)])
def test_binomial_rows_and_long_tables_have_none(model):
    assert collapsed(model, POSTERIOR, 50).control is None
