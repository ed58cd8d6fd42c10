"""The horseshoe's joint moves on a wide logistic model, against exact draws by rejection."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.special import expit

import mixloo_core as ml
from mixloo_core.engines.gibbs.scales import stretches
from mixloo_core.engines.gibbs.stretch import Stretch
from mixloo_core.model.families.polya_gamma import carry_over, polya_gamma
from tests.problems import settings, simulated

SCALE, SLAB, DF = 0.4, 2.0, 4.0


def horseshoe(family, **spec):
    prior = {"prior": "horseshoe", "prior_scale": SCALE, "slab_scale": SLAB, "slab_df": DF}
    model = simulated(family, n=5, p=3, **prior, **spec)
    assert stretches(model)
    return model


def exact_draws(model, power, count, rng):
    """From the prior, each kept with a chance in proportion to its likelihood."""
    size, shrunk = 1_000_000, model.p - model.first
    tau, local = (np.abs(rng.standard_cauchy((size, k))) for k in (1, shrunk))
    c2 = DF * SLAB**2 / rng.chisquare(DF, (size, 1))
    sd = ((SCALE * tau * local) ** -2 + 1 / c2) ** -0.5
    sd = np.hstack([np.full((size, model.first), model.intercept_sd, float), sd])
    beta = sd * rng.standard_normal(sd.shape)
    chance = expit(beta @ model.x.T + model.offset).clip(1e-12, 1 - 1e-12)
    log_lik = stats.binom.logpmf(model.design.y, model.trials, chance) @ power
    kept = np.flatnonzero(np.log(rng.random(size)) < log_lik - log_lik.max())[:count]
    assert len(kept) > 1500
    return {"beta": beta[kept], "tau": tau[kept], "lambda": local[kept], "c2": c2[kept]}


def features(params):
    logs = [np.log(params[name]) for name in ("tau", "lambda", "c2")]
    return np.concatenate([params["beta"], np.log(np.abs(params["beta"])), *logs], -1)


@pytest.mark.parametrize(
    ("family", "spec", "power"),
    [
        ("bernoulli", {}, [1, 1, 1, 1, 1]),
        ("bernoulli", {"intercept": False, "offset": "x0"}, [1, 0, 1, 1, 1]),
        ("binomial", {}, [0.4] * 5),
    ],
)
def test_the_moves_leave_the_posterior_as_it_is(family, spec, power):
    model, rng, power = horseshoe(family, **spec), np.random.default_rng(0), np.array(power, float)
    before, stretch, changes = exact_draws(model, power, 4000, rng), Stretch(model, rng), []
    for values in zip(*before.values(), strict=True):
        params = dict(zip(before, values, strict=True))
        start, eta = features(params), model.eta(params["beta"])
        for _ in range(5):
            eta = stretch.move(params, eta, power)
        changes.append(features(params) - start)
    np.testing.assert_allclose(eta, model.eta(params["beta"]), atol=1e-10)
    assert (np.array(changes) != 0).all(), "everything must move"
    assert (np.abs(np.mean(changes, axis=0)) < 4.5 * stats.sem(changes)).all()


def test_the_whole_chain_agrees_with_exact_draws():
    model, rng = horseshoe("bernoulli"), np.random.default_rng(0)
    exact = features(exact_draws(model, np.ones(5), 50_000, rng))
    draws = ml.sample(model, ml.Target.posterior(), settings(engine="gibbs", draws=1500))
    ours = np.moveaxis(features(draws.params), -1, 0)
    error = np.hypot(array_stats.mcse(ours), stats.sem(exact))
    assert (np.abs(ours.mean(axis=(1, 2)) - exact.mean(axis=0)) < 4.5 * error).all()


def test_a_latent_that_is_carried_over_to_another_predictor_has_the_right_mean():
    rng, ones = np.random.default_rng(0), np.ones(20_000)
    memory = np.nan * ones
    polya_gamma(ones, 0.5 * ones, rng, memory)
    carry_over(memory, 0.5 * ones, 6 * ones)
    latents = polya_gamma(ones, 6 * ones, rng, memory)
    assert abs(latents.mean() - np.tanh(3) / 12) < 4.5 * stats.sem(latents)
