"""The direct engine against independent truths, and its hand-over to a Markov chain."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.special import expit, logsumexp
from scipy.stats import qmc

import mixloo_core as ml
from benchmarks import problems
from benchmarks.truth import by_normalising_constants
from mixloo_core.engines.direct import sobol
from tests.problems import assert_within_error, settings, simulated

POSTERIOR = ml.Target.posterior()


def best(model, **fields):
    run = ml.analyse(model, settings(methods=["best"], **fields))
    return run.estimates["best"], run.samples[POSTERIOR].engine


def by_grid(x, y, log_prior, reach):
    """Leave-one-out values of a logistic model with two coefficients."""
    axis = np.linspace(-reach, reach, 601)
    beta = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    log_lik = np.log(expit(beta @ x.T * (2 * y - 1)))
    joint = log_lik.sum(axis=1) + log_prior(beta).sum(axis=1)
    return logsumexp(joint) - logsumexp(joint[:, None] - log_lik, axis=0)


def test_the_sobol_directions_are_scipys():
    assert sobol._TABLE.exists(), "SciPy has moved it, so every start is slower"
    ours = sobol.directions(sobol.MOST_DIMENSIONS + 1)
    assert_array_equal(ours[:, :40], sobol.from_scipy(40))
    gray = np.arange(2048) ^ np.arange(2048) >> 1
    bits = gray[:, None] >> np.arange(11) & 1
    points = np.bitwise_xor.reduce(bits[:, :, None] * ours[:11], axis=1) / 2**30
    assert_array_equal(points, qmc.Sobol(ours.shape[1], scramble=False).random(2048))


@pytest.mark.parametrize("prior", ["normal", "laplace"])
def test_it_agrees_with_a_grid_even_at_a_laplace_priors_corner(prior):
    model = problems.logistic(25, 2, prior=prior, prior_scale=0.3)
    log_prior = (lambda b: -np.abs(b) / 0.3) if prior == "laplace" else lambda b: -(b**2) / 0.18
    found, engine = best(model)
    assert engine == "direct"
    assert_within_error(found, by_grid(model.x, model.design.y, log_prior, 5), 1e-4)
    assert found.pointwise_mcse.max() < 0.005


def test_separated_classes_get_right_answers_from_whichever_engine():
    x = np.random.default_rng(0).standard_normal((20, 2))
    frame = pd.DataFrame(x).add_prefix("x").assign(y=x.sum(axis=1) > 0)
    model = ml.build_model(frame, ml.ModelSpec(response="y", intercept=False, prior_scale=20))
    found, _ = best(model)
    assert not found.flagged.any()
    assert_within_error(found, by_grid(model.x, model.design.y, lambda b: -(b**2) / 800, 100), 1e-3)


@pytest.mark.parametrize("family", ["student-t", "binomial", "poisson", "negative-binomial"])
def test_auto_takes_it_for_every_family_and_all_estimators_work_from_its_draws(family):
    model = simulated(family, n=40 if family != "negative-binomial" else 80)  # φ needs rows
    run = ml.analyse(model, settings(methods=["best", "mixture", "psis"]))
    assert {draws.engine for draws in run.samples.values()} == {"direct"}
    truth = by_normalising_constants(model, 2**16)
    for estimate in run.estimates.values():
        assert_within_error(estimate, truth.values, 1.5 * truth.error, ~estimate.flagged)
        assert estimate.flagged.sum() <= 1
    assert np.median(run.estimates["best"].pointwise_mcse) < 0.0025


@pytest.mark.parametrize(("rows", "expected"), [(60, "gibbs"), (600, "direct")])
@pytest.mark.slow
def test_fifty_parameters_need_many_rows(rows, expected):
    model = problems.logistic(rows, 50)
    found, engine = best(model)
    assert engine == expected
    if engine == "direct":
        psis = ml.analyse(model, settings(methods=["psis"], engine="gibbs")).estimates["psis"]
        assert_within_error(found, psis.pointwise, 1.2 * psis.pointwise_mcse)


def test_it_names_what_it_cannot_serve():
    with pytest.raises(ml.InputError, match="funnel"):
        best(simulated("poisson", prior="horseshoe"), engine="direct")
