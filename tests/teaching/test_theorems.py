"""The paper's theorems on the Gaussian model, where every integral has a closed form."""

import numpy as np
import pytest

import mixloo_core as ml
from mixloo_core.checks.leverage import hat_diagonal, leverage
from mixloo_core.engines.exact.engine import loo_log_density
from mixloo_core.teaching.lessons.one_point import MOVED, line_model
from mixloo_core.teaching.studies.replicate import Replicate, kernel_truth, synthetic
from tests.problems import settings


def precision(model, powers):
    return model.x.T * powers @ model.x + np.diag(1 / model.prior_variance({}))


def has_finite_variance(model, row, power):
    """∫ p(θ | y_-i)² / q(θ) is a Gaussian integral: finite if its quadratic form is positive."""
    form = 2 * precision(model, np.arange(model.n) != row) - precision(model, power)
    return np.linalg.eigvalsh(form).min() > 0


MODELS = [synthetic(12, p, variance, p) for p in (3, 6, 9, 30) for variance in (0.02, 0.2, 5)]


def test_the_classical_variance_is_finite_exactly_below_a_leverage_of_a_half():
    finite = [[has_finite_variance(m, row, 1) for row in range(m.n)] for m in MODELS]
    assert (np.array([leverage(m, None) < 0.5 for m in MODELS]) == finite).all()
    assert 0.2 < np.mean(finite) < 0.8


@pytest.mark.parametrize("x", [1.5, 2.7, 4])
def test_the_tail_of_the_sampled_weights_follows_the_leverage(x):
    """With the response on the others' fit, the weights are exp(h z²/2), whose Pareto k is h."""
    model = line_model(x, 0)
    model = line_model(x, ml.analyse(model, settings(methods=["exact"])).predictions.mean[MOVED])
    k = Replicate(model, 0, 200_000).method("classical").pareto_k[MOVED]
    # 1,342 tail draws give k an sd of 0.05, and the tail's logarithmic factor pulls it down by 8%.
    assert k == pytest.approx(leverage(model, None)[MOVED], abs=0.2)


@pytest.mark.parametrize("power", [0.3, 0.7, 1])
def test_the_tempered_threshold_is_the_proofs_and_not_the_printed_one(power):
    finite = np.array([[has_finite_variance(m, row, power) for row in range(m.n)] for m in MODELS])
    hats = np.array(
        [hat_diagonal(m.x, np.full(m.n, 2 - power), m.prior_variance({})) for m in MODELS]
    )
    assert ((hats < 1 - power / 2) == finite).all()
    assert (hats < 2 / (2 - power)).all()
    assert not finite.all()


@pytest.mark.parametrize("p", [2, 8, 40])
def test_the_mixtures_asymptotic_variance_is_within_its_bound(p):
    model, size, repeats = synthetic(8, p, 1.0, 0), 500, 200
    run = ml.analyse(model, settings(methods=["exact"]))
    exact = run.estimates["exact"]
    bound = (1 + np.exp(exact.lppd - exact.pointwise)) / run.mixture_shares
    draws = ml.sample(model, ml.Target.mixture(), settings(chains=1, draws=size * repeats))
    estimates = [
        ml.mixture_pointwise(v) for v in model.log_lik(draws.params).reshape(repeats, size, -1)
    ]
    variance = size * np.mean((estimates - kernel_truth(model)) ** 2, axis=0)
    assert (variance < bound * (1 + 4 * np.sqrt(2 / repeats))).all()


@pytest.mark.parametrize("p", [3, 15])
def test_smc_against_the_closed_form(p):
    model = synthetic(12, p, 1.0, 0)
    rows = np.argsort(loo_log_density(model))[:3]
    smc = ml.analyse(model, settings(methods=["smc"], smc_rows=rows + 1)).estimates["smc"]
    assert "smc" in smc.source
    assert np.isfinite(smc.pointwise).sum() == 3
    assert (np.abs(smc.pointwise - kernel_truth(model)) < 5 * smc.pointwise_mcse)[rows].all()
    assert smc.pointwise_mcse[rows].max() < 0.1
