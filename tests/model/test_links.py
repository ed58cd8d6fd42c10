"""The probit and the complementary log-log, against SciPy's distributions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixloo_core as ml
from benchmarks import multilevel
from tests.model.test_densities import assert_stan_agrees
from tests.model.whole import assert_serves_every_use, by_importance_sampling, fitted
from tests.problems import assert_within_error, simulated

CURVES = {"probit": stats.norm, "cloglog": stats.gumbel_l}
EACH = [(family, link) for family in ("bernoulli", "binomial", "ordinal") for link in CURVES]


@pytest.mark.parametrize(("family", "link"), EACH)
def test_the_likelihood_is_scipys_and_stans(family, link):
    model, curve = simulated(family, link=link), CURVES[link]
    (eta, params), y = (
        model.family_inputs(model.starting_point(np.random.default_rng(0))),
        model.design.y,
    )
    if family == "ordinal":
        cuts = np.r_[-np.inf, *(params[f"cut{k}"] for k in (1, 2, 3)), np.inf]
        up_to, below = (curve.cdf(cuts[y.astype(int) - k] - eta) for k in (0, 1))
    else:
        up_to, below = (stats.binom.cdf(y - k, model.trials, curve.cdf(eta)) for k in (0, 1))
    own, given = model.family, (model.response, eta, params)
    assert_allclose(np.exp(own.log_lik(*given)), up_to - below, atol=1e-12)
    assert_allclose(own.cdf(*given), up_to, atol=1e-12)
    up, down = (own.log_lik(model.response, eta + h, params) for h in (1e-4, -1e-4))
    score, curvature = own.slope(*given)
    assert_allclose(score, (up - down) / 2e-4, 1e-5, 1e-6)
    assert_allclose(curvature, (2 * own.log_lik(*given) - up - down) / 1e-8, 1e-3, 1e-5)
    drawn = own.simulate(model.response, np.tile(eta, (4000, 1)), params, np.random.default_rng(0))
    squares = own.slope(model.response.at(drawn), eta, params)[0] ** 2 - own.information(*given)
    assert abs(squares.mean()) < 4 * squares.std() / np.sqrt(squares.size)
    for far in (-900.0, -40.0, 40.0, 900.0):
        at = model.response, eta + far, params
        assert np.isfinite([own.log_lik(*at), *own.slope(*at), own.information(*at)]).all()
    assert_stan_agrees(model)


@pytest.mark.parametrize("engine", ["auto", pytest.param("stan", marks=pytest.mark.slow)])
@pytest.mark.parametrize("link", CURVES)
def test_against_importance_sampling(link, engine):
    rng, curve = np.random.default_rng(0), CURVES[link]
    x = rng.normal(size=30)
    y = rng.binomial(4, curve.cdf(0.8 * x - 0.3))
    truth = by_importance_sampling(
        lambda b: stats.binom.logpmf(y, 4, curve.cdf(b[:, :1] + b[:, 1:] * x)),
        lambda b: stats.norm.logpdf(b, 0, 2).sum(axis=1),
        np.zeros(2),
    )
    frame = pd.DataFrame({"y": y, "one": 1, "x": x})
    run = fitted(frame, "y | trials(4) ~ one + x", link=link, engine=engine)
    assert_within_error(run.estimates["best"], *truth)


@pytest.mark.parametrize(
    ("family", "link", "terms"),
    [
        ("bernoulli", "probit", "x"),
        ("ordinal", "cloglog", "x"),
        pytest.param("binomial", "cloglog", "x + (1 | g)", marks=pytest.mark.slow),
        pytest.param("ordinal", "probit", "x + s(t, k = 5)", marks=pytest.mark.slow),
    ],
)
def test_it_serves_every_use(family, link, terms, tmp_path):
    model = multilevel.simulated(family, terms, link=link)
    run = assert_serves_every_use(model, model.design.table.frame, tmp_path)
    assert link in run.model.caption


def test_what_knows_only_the_logit_refuses():
    with pytest.raises(ml.InputError, match="probit"):
        ml.analyse(simulated("bernoulli", link="probit"), ml.Settings(engine="gibbs"))
    with pytest.raises(ml.InputError, match="poisson family has no 'probit' link"):
        simulated("poisson", link="probit")
    assert simulated("poisson", link="log").family.link == "log"
