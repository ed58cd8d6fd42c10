from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixloo_core as ml
from mixloo_core.estimators import loglik
from mixloo_core.estimators.pooling import bridge
from tests.problems import assert_within_error, settings, simulated

TARGETS = {
    "classical": ml.Target.posterior(),
    "psis": ml.Target.posterior(),
    "waic": ml.Target.posterior(),
    "mixture": ml.Target.mixture(),
    "bronze": ml.Target.tempered(1 - 1 / 5),
    "tempered": ml.Target.tempered(0.5),
}
NOISE = -np.random.default_rng(0).gamma(2, 0.1, (2, 200, 5))


@pytest.mark.parametrize("sigma", [1.0, None])
def test_every_estimator_finds_the_closed_form(sigma):
    methods = ["exact", "classical", "psis", "mixture", "bronze", "tempered", "refit"]
    run = ml.analyse(simulated(n=60, sigma=sigma), settings(methods=methods))
    exact = run.estimates["exact"]
    for estimate in run.estimates.values():
        assert estimate.flagged.mean() < 0.1
        assert_within_error(estimate, exact.pointwise, rows=~estimate.flagged)
        assert estimate.p_loo == pytest.approx(exact.p_loo, abs=0.3)


@pytest.mark.parametrize("method", ["classical", "psis", "mixture", "bronze", "waic"])
def test_monte_carlo_errors_match_the_spread_over_seeds(method):
    model = simulated(n=80, p=1, sigma=1.5)
    runs = [
        ml.analyse(model, settings(methods=[method], draws=250, seed=seed)).estimates[method]
        for seed in range(60)
    ]
    # The sd of 60 values is known to 9%, so 30% is over three of its standard errors.
    assert np.nanmean([e.mcse for e in runs]) == pytest.approx(
        np.std([e.elpd for e in runs]), rel=0.3
    )
    reported = np.mean([e.pointwise_mcse**2 for e in runs])
    assert np.sqrt(reported) == pytest.approx(
        np.sqrt(np.var([e.pointwise for e in runs], 0).mean()), rel=0.3
    )


@pytest.mark.parametrize("method", TARGETS)
def test_draws_of_another_target_are_refused(method):
    others = [
        t for t in [*TARGETS.values(), ml.Target.without([1])] if t.kind != TARGETS[method].kind
    ]
    for target in others + [ml.Target.tempered(0.5)] * (method == "bronze"):
        with pytest.raises(ml.InputError, match="but these"):
            ml.estimate(method, ml.LogLik.from_array(NOISE, target))


@pytest.mark.parametrize("method", ["classical", "psis", "waic", "tempered"])
def test_a_shifted_or_constant_row_is_handled_exactly(method):
    base = NOISE.copy()
    base[..., 4] = -2.5
    shift = np.array([1000, -1000, 0, 0, 0])
    first, second = (
        ml.estimate(method, ml.LogLik.from_array(values, TARGETS[method]))
        for values in (base, base + shift)
    )
    assert_allclose(second.pointwise, first.pointwise + shift, atol=1e-8)
    assert first.pointwise[4] == pytest.approx(-2.5)
    assert not first.flagged[4]


def test_a_broken_log_likelihood_names_its_row():
    values = NOISE.copy()
    values[0, :3, 2] = np.nan
    with pytest.raises(ml.InputError, match="row 3 is NaN or infinite in 3 draws"):
        ml.LogLik.from_array(values, ml.Target.posterior())


def test_working_in_blocks_changes_nothing(monkeypatch):
    model = simulated(n=150)
    draws = ml.sample(model, ml.Target.mixture())
    whole = ml.estimate("mixture", ml.LogLik.from_draws(model, draws))
    monkeypatch.setattr(loglik, "_KEPT_CELLS", 0)
    assert_allclose(
        ml.estimate("mixture", ml.LogLik.from_draws(model, draws)).pointwise, whole.pointwise
    )


def test_refitting_some_rows_leaves_the_others_unknown():
    model = simulated(sigma=1.0)
    chosen = settings(methods=["exact"], refit_rows=[3, 30])
    run = ml.analyse(model, chosen)
    assert list(np.flatnonzero(np.isfinite(run.estimates["refit"].pointwise))) == [2, 29]
    assert np.isnan(run.estimates["refit"].elpd)
    assert_within_error(run.estimates["refit"], run.estimates["exact"].pointwise, rows=[2, 29])
    with pytest.raises(ml.InputError, match="Row 31 cannot be refitted"):
        ml.analyse(model, replace(chosen, refit_rows=[31]))


def test_a_bridge_between_samples_that_contradict_each_other_has_no_finite_error():
    """As from stuck chains: each sample lies where the other density is far higher."""
    near = np.random.default_rng(0).normal(size=200)
    assert np.isfinite(bridge(near - 1, near + 1).influence).all()
    assert np.isinf(bridge(near + 5000, near - 5000).influence).any()
