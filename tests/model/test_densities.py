"""One definition of each model: Python against SciPy, and Stan against Python."""

import numpy as np
import pytest
import stanli
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import mixloo_core as ml
from benchmarks import multilevel
from mixloo_core.model import describe, stan_program
from mixloo_core.model.families import FAMILIES
from mixloo_core.model.laws import student_t_log_density
from mixloo_core.model.priors import PRIORS
from tests.problems import simulated

SCIPY = {
    "gaussian": lambda m, eta, q: stats.norm(eta, q["sigma"]),
    "student-t": lambda m, eta, q: stats.t(q["nu"], eta, q["sigma"]),
    "bernoulli": lambda m, eta, q: stats.bernoulli(expit(eta)),
    "binomial": lambda m, eta, q: stats.binom(m.astype(int), expit(eta)),
    "poisson": lambda m, eta, q: stats.poisson(np.exp(eta)),
    "negative-binomial": lambda m, eta, q: stats.nbinom(
        q["phi"], q["phi"] / (q["phi"] + np.exp(eta))
    ),
    "gamma": lambda m, eta, q: stats.gamma(q["shape"], scale=np.exp(eta) / q["shape"]),
    "weibull": lambda m, eta, q: stats.weibull_min(q["shape"], scale=np.exp(eta)),
    "lognormal": lambda m, eta, q: stats.lognorm(q["sigma"], scale=np.exp(eta)),
    "beta": lambda m, eta, q: stats.beta(q["phi"] * expit(eta), q["phi"] * expit(-eta)),
    "ordinal": lambda m, eta, q: Listed(
        np.diff(
            stats.logistic.cdf([[-np.inf], q["cut1"], q["cut2"], q["cut3"], [np.inf]], eta), axis=0
        ),
        1,
    ),
    "categorical": lambda m, eta, q: Listed(softmax([0 * eta, eta, q["eta2"]], axis=0), 1),
    "zero-inflated-poisson": lambda m, eta, q: with_zeros(SCIPY["poisson"](m, eta, q), q),
    "zero-inflated-negative-binomial": lambda m, eta, q: with_zeros(
        SCIPY["negative-binomial"](m, eta, q), q
    ),
}


class Listed:
    """A distribution for each row, given by its probabilities from the value `first` up."""

    def __init__(self, chances, first):
        self.chances, self.values = chances, first + np.arange(len(chances))[:, None]

    def logpmf(self, y):
        return np.log((self.chances * (self.values == y)).sum(axis=0))

    def cdf(self, y):
        return (self.chances * (self.values <= y)).sum(axis=0)

    def mean(self):
        return (self.chances * self.values).sum(axis=0)

    def var(self):
        return (self.chances * (self.values - self.mean()) ** 2).sum(axis=0)


def with_zeros(law, q):
    counts = np.arange(3000)[:, None]
    return Listed((1 - q["zero"]) * law.pmf(counts) + q["zero"] * (counts == 0), 0)


VARIANTS = [{"family": family, "prior": prior} for family in FAMILIES for prior in PRIORS] + [
    {"sigma": 2.0},
    {"sigma": "empirical-bayes", "scale_by_sigma": True},
    {"scale_by_sigma": True, "prior": "laplace"},
    {"preset": "paper", "prior": "student-t", "prior_df": 7},
    {"family": "student-t", "nu": 4, "intercept": False},
    {"predictors": []},
]


def python_log_density(model, params, target):
    log_lik = model.log_lik(params)
    extra = logsumexp(target.mixture_weights(model.n) - log_lik) if target.kind == "mixture" else 0
    return model.log_prior(params) + target.row_weights(model.n) @ log_lik + extra


def log_jacobian(compiled, model, params):
    """Of the map from Python's parameters to Stan's unconstrained ones, by finite differences."""

    def free(name, place, step):
        moved = params | {name: params[name] + step * (np.arange(len(params[name])) == place)}
        return compiled.unconstrain(stan_program.to_stan(model, moved))

    columns = [
        (free(name, place, 1e-6) - free(name, place, -1e-6)) / 2e-6
        for name in params
        for place in range(len(params[name]))
    ]
    return np.linalg.slogdet(columns)[1]


@pytest.mark.parametrize("spec", VARIANTS, ids=str)
def test_stan_and_python_agree_on_the_log_density_of_every_target(spec):
    assert_stan_agrees(simulated(n=40, **spec))


@pytest.mark.parametrize(
    ("family", "terms", "prior"),
    [
        ("gaussian", "x + (1 + x + t | g)", "normal"),
        ("poisson", "x + (1 + x || g) + (1 | item)", "horseshoe"),
        ("bernoulli", "s(t) + (1 | g/h)", "laplace"),
        ("ordinal", "1 + (1 | g)", "normal"),
        ("categorical", "s(t, k = 5) + (1 + x | g)", "student-t"),
    ],
)
def test_they_agree_with_effects_too(family, terms, prior):
    assert_stan_agrees(multilevel.simulated(family, terms, 5, 8, prior=prior))


def test_the_correlations_of_effects_have_the_lkj_prior():
    """Under LKJ(2) in three dimensions, each correlation has the variance 1/6."""
    model, rng = multilevel.simulated("gaussian", "(1 + x + t | g)"), np.random.default_rng(0)
    (term,) = model.effects
    params = {q.name: q.draw((20_000, 1), rng) for q in term.parameters}
    root = term.root(params | {f"sd1_{k}": np.ones((20_000, 1)) for k in (1, 2, 3)})
    squares = (root @ root.mT)[:, [1, 2, 2], [0, 0, 1]] ** 2
    assert (np.abs(squares.mean(axis=0) - 1 / 6) < 5 * squares.std(axis=0) / 20_000**0.5).all()


def assert_stan_agrees(model):
    rng = np.random.default_rng(0)
    targets = [
        ml.Target.posterior(),
        ml.Target.mixture(),
        ml.Target.mixture(rng.normal(size=model.n)),
        ml.Target.tempered(0.6),
        ml.Target.without([0, 7]),
    ]
    for target in targets:
        data = stan_program.data(model, target)
        compiled = stanli.Model(stan_code=stan_program.program(model), data=data)
        params = model.starting_point(rng)
        in_stan, _ = compiled.log_prob_grad(
            compiled.unconstrain(stan_program.to_stan(model, params))
        )
        in_stan += log_jacobian(compiled, model, params)
        assert in_stan == pytest.approx(
            python_log_density(model, params, target), abs=1e-6 + 1e-12 * abs(in_stan)
        )


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_agrees_with_scipy(family):
    model, rng = simulated(family), np.random.default_rng(0)
    params = model.starting_point(rng)
    (eta, params), y = model.family_inputs(params), model.design.y
    law = SCIPY[family](model.trials, eta, params)
    log_density = law.logpmf if model.family.discrete else law.logpdf
    assert_allclose(model.log_lik(params), log_density(y))
    assert_allclose(model.family.cdf(model.response, eta, params), law.cdf(y), atol=1e-12)
    mean, variance = model.family.moments(model.response, eta, params)
    assert_allclose(mean, law.mean())
    if family != "student-t":
        assert_allclose(variance, law.var())
    up, down = (model.family.log_lik(model.response, eta + h, params) for h in (1e-5, -1e-5))
    assert_allclose(
        model.family.slope(model.response, eta, params)[0], (up - down) / 2e-5, 1e-5, 1e-8
    )
    if family == "categorical":  # its information is a mean over the classes
        return
    # The simulated score has mean zero, and Fisher's information as its variance.
    drawn = model.family.simulate(model.response, np.tile(eta, (4000, 1)), params, rng)
    up, down = (
        model.family.log_lik(model.response.at(drawn), eta + h, params) for h in (1e-5, -1e-5)
    )
    score = (up - down) / 2e-5 / np.sqrt(model.family.information(model.response, eta, params))
    assert abs(score.mean()) < 4 / np.sqrt(score.size)
    assert abs((score**2).mean() - 1) < 4 * (score**2).std() / np.sqrt(score.size)


@pytest.mark.parametrize("prior", ["normal", "laplace", "student-t"])
def test_the_default_prior_predicts_the_same_spread_whatever_p_is(prior):
    for p in (5, 500):
        model = simulated(p=p, prior=prior, sigma=1e-3)
        spread = np.median(describe.prior_predictive(model, 400).std(axis=1))
        assert 1.5 < spread / model.design.y.std() < 3


@pytest.mark.parametrize(("prior", "scale"), [("normal", 5.0), ("laplace", np.sqrt(50 / 4))])
def test_the_papers_preset_has_variance_100_over_p_on_every_coefficient(prior, scale):
    model = simulated(p=3, prior=prior, preset="paper")
    assert (model.prior.scale, model.intercept_sd, model.location) == (
        pytest.approx(scale),
        None,
        0,
    )


def test_a_student_t_with_enormous_degrees_of_freedom_is_normal():
    z = np.linspace(-5, 5, 11)
    np.testing.assert_allclose(student_t_log_density(z, 1e13), stats.norm.logpdf(z), atol=1e-9)
