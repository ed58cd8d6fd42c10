from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import mixloo_core as ml
from mixloo_core.analysis.notable_rows import LONG_ROWS
from mixloo_core.checks.running import running_importance
from mixloo_core.report.traces import followed_rows, running_estimates
from mixloo_core.sampling.convergence import convergence
from tests.problems import settings, simulated


@pytest.mark.parametrize("p", [3, 50])
def test_leverage_is_the_papers_hat_matrix(p):
    model = simulated(p=p, sigma=0.8, preset="paper")
    x = model.x
    hat = x @ np.linalg.solve(x.T @ x + 0.8**2 * model.p / 100 * np.eye(model.p), x.T)
    run = ml.analyse(model, settings(methods=["exact"]))
    assert_allclose(run.leverage, np.diag(hat))
    studentised = (model.design.y - hat @ model.design.y) / (0.8 * np.sqrt(1 - np.diag(hat)))
    assert_allclose(run.loo_residuals, studentised, atol=1e-7)
    assert run.samples == {}


def test_logistic_leverage_uses_working_weights_and_residuals_match_the_estimates():
    model = simulated("bernoulli", n=200, prior="flat")
    run = ml.analyse(model, settings(methods=["classical"], engine="stan"))
    chance = 1 / (1 + np.exp(-model.x @ run.samples[ml.Target.posterior()].beta.mean((0, 1))))
    x = model.x * np.sqrt(chance * (1 - chance))[:, None]
    assert_allclose(run.leverage, np.diag(x @ np.linalg.pinv(x)), atol=0.005)
    # For a binary response, the residual follows from the predictive probability alone.
    odds_against = np.expm1(-run.estimates["classical"].pointwise)
    assert_allclose(run.loo_residuals, (2 * model.design.y - 1) * np.sqrt(odds_against))


def test_shares_are_how_often_the_mixture_leaves_each_row_out():
    run = ml.analyse(simulated(sigma=1.0), settings(methods=["exact", "mixture"], draws=5000))
    log_lik = run.model.log_lik(run.samples[ml.Target.mixture()].params).reshape(-1, 30)
    membership = np.exp(-log_lik - logsumexp(-log_lik, axis=1, keepdims=True))
    error = membership.std(axis=0) / np.sqrt(len(membership))
    assert (np.abs(membership.mean(axis=0) - run.mixture_shares) < 4.5 * error).all()


def test_each_kind_of_convergence_problem_is_put_into_words():
    model = simulated(sigma=1.0, p=60)
    sound = replace(ml.sample(model, ml.Target.posterior()), engine="stan")
    assert convergence(model, sound).problems == ()
    apart = sound.beta.copy()
    apart[0, :, 45] += 1
    sticky = np.repeat(np.tile(sound.beta[:1, :10], (4, 2, 1)), 50, axis=1)
    for change, words in [
        ({"params": {"beta": apart}}, "disagree about x44"),
        ({"params": {"beta": sticky}}, "are worth only"),
        ({"divergences": 3}, "3 divergences"),
        ({"saturated": 2000}, "limit on steps in 50%"),
    ]:
        (problem,) = convergence(model, replace(sound, **change)).problems
        assert words in problem


def test_running_estimates_end_at_the_estimates():
    methods = ["classical", "psis", "mixture", "bronze", "waic"]
    run = ml.analyse(simulated(), settings(methods=methods, draws=1001))
    for name in methods:
        estimate = run.estimates[name]
        assert_allclose(
            running_estimates(run, (4, 2))[name].values[:, -1], estimate.pointwise[[4, 2]]
        )
        assert_allclose(running_estimates(run, None)[name].values[0, -1], estimate.elpd)


@pytest.mark.slow
def test_a_long_tables_running_estimates_read_few_rows_even_once_saved(tmp_path, monkeypatch):
    model = simulated("bernoulli", n=LONG_ROWS + 1)
    ml.save_run(ml.analyse(model, settings(draws=250)), tmp_path / "long")
    run, read, whole = ml.load_run(tmp_path / "long"), set(), type(model).log_lik_by_row

    def watched(self, draws):
        def fetch(rows):
            read.update(np.arange(model.n)[rows].tolist())
            return whole(self, draws)(rows)

        return fetch

    monkeypatch.setattr(type(model), "log_lik_by_row", watched)
    monkeypatch.setattr("mixloo_core.estimators.loglik._KEPT_CELLS", 0)  # as on a longer table
    totals, followed = running_estimates(run, None), followed_rows(run)
    assert read == set(followed)
    assert len(read) < model.n / 10
    for name, estimate in run.estimates.items():
        assert_allclose(totals[name].values[0, -1], estimate.elpd, atol=1e-3)
    sampled = ml.LogLik.from_draws(run.model, run.samples[ml.Target.mixture()])
    assert_allclose(
        running_estimates(run, tuple(followed[:3]))["mixture"].values,
        running_importance(sampled, followed[:3]).values,
        atol=1e-4,
    )


def test_a_running_estimate_is_the_estimate_of_the_draws_so_far_even_before_a_giant_weight():
    values = -np.random.default_rng(0).gamma(2, 1, (2, 100, 1))
    values[1, 80] = -5000
    running = running_importance(ml.LogLik.from_array(values, ml.Target.posterior()), np.array([0]))
    expected = [np.log(2 * s) - logsumexp(-values[:, :s]) for s in range(1, 101)]
    assert_allclose(running.values[0], expected)
