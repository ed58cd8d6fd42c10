import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import mixloo_core as ml
from mixloo_core.estimators.autocorrelation import mean_error, relative_ess
from mixloo_core.pareto import k_threshold
from mixloo_core.sampling.rank_diagnostics import rank_diagnostics
from tests.problems import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
VALUES = pd.read_csv(FIXTURES / "psis_log_lik.csv").to_numpy().reshape(4, 500, -1)
R = pd.read_csv(FIXTURES / "psis_from_r.csv")
POSTERIOR = ml.LogLik.from_array(VALUES, ml.Target.posterior())


def test_psis_agrees_with_r():
    psis = ml.estimate("psis", POSTERIOR)
    assert R["pareto_k"].min() < 0.3 and R["pareto_k"].max() > 1
    assert_allclose(psis.pointwise, R["elpd_loo"], atol=0.01, rtol=0)
    assert_allclose(psis.pareto_k, R["pareto_k"], atol=0.05, rtol=0)
    assert_allclose([psis.p_loo, psis.se], [R["p_loo"].sum(), R["se_elpd_loo"][0]], rtol=1e-3)
    assert list(psis.flagged) == list(R["pareto_k"] > 1 - 1 / np.log10(2000))
    assert np.isnan(psis.mcse)


def test_r_eff_agrees_with_r():
    assert_allclose(relative_ess(np.exp(POSTERIOR.fetch(slice(None))), 4), R["r_eff"], rtol=0.01)


def test_waic_agrees_with_r():
    assert_allclose(ml.estimate("waic", POSTERIOR).pointwise, R["elpd_waic"], atol=1e-9)


def test_mixture_agrees_with_arviz():
    ours = ml.estimate("mixture", ml.LogLik.from_array(VALUES, ml.Target.mixture()))
    theirs = array_stats.loo_mixture(VALUES, obs_axes=(2,), chain_axis=0, draw_axis=1)[0]
    assert_allclose(ours.pointwise, theirs, atol=1e-9)


@pytest.mark.parametrize(("draws", "limit"), [(100, 0.5), (1000, 2 / 3), (4000, 0.7)])
def test_the_threshold_depends_on_the_draws(draws, limit):
    assert k_threshold(draws) == pytest.approx(limit)


@pytest.mark.parametrize("rho", [-0.4, 0.0, 0.9])
@pytest.mark.parametrize("length", [1000, 997])
def test_mean_error_matches_the_closed_form_for_an_autoregression(rho, length):
    noise = np.random.default_rng(0).standard_normal((200, 4, length + 200))
    series = lfilter([1], [1, -rho], noise)[..., 200:].reshape(200, -1)
    # Geyer's estimate errs a little on the safe side.
    assert mean_error(series, 4).mean() == pytest.approx(
        1 / (1 - rho) / np.sqrt(4 * length), rel=0.06
    )


@pytest.mark.parametrize("spread", [1, 3000])
def test_the_fast_mixture_agrees_with_arviz_however_far_apart_the_rows_are(spread):
    rng = np.random.default_rng(0)
    values = rng.normal(-2, 1, (2, 300, 150)) - spread * rng.random(150)
    theirs = array_stats.loo_mixture(values, (2,), chain_axis=0, draw_axis=1)[0]
    np.testing.assert_allclose(ml.mixture_pointwise(values), theirs, atol=1e-9, rtol=0)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_the_fast_mixture_names_a_row_that_is_not_finite(bad):
    values = np.zeros((100, 5))
    values[3:5, 2] = bad
    with pytest.raises(ml.InputError, match=r"row 3 .* in 2 draws"):
        ml.mixture_pointwise(values)


@pytest.mark.parametrize("length", [1000, 501])
def test_rhat_and_effective_sizes_agree_with_arviz(length):
    noise = np.random.default_rng(0).standard_t(3, (4, 4, length))
    values = lfilter([1], [1, -0.7], noise)
    values[1, 0] += 2
    values[2, 0] *= 3
    values[3] = values[3].round()
    rhat, bulk, tail = rank_diagnostics(values)
    assert_allclose(rhat, array_stats.rhat(values), rtol=1e-3)
    assert_allclose(bulk, array_stats.ess(values, method="bulk"), rtol=0.03)
    assert_allclose(tail, array_stats.ess(values, method="tail", prob=(0.05, 0.95)), rtol=0.03)
