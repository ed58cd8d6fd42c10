"""A user's own density, and the NUTS that samples it, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import mixloo_core as ml
from mixloo_core.backends.density.functions import build_density_model
from mixloo_core.sampling.rank_diagnostics import rank_diagnostics
from tests.problems import assert_within_error, settings

PRIOR_SD = 10.0


class Line:
    """A regression with a known sd of one, on correlated columns of unlike sizes."""

    def __init__(self, n=12, p=3):
        rng = np.random.default_rng(1)
        self.x = (rng.normal(size=(n, p)) + 2 * rng.normal(size=(n, 1))) * np.geomspace(1, 300, p)
        self.y = self.x[:, 0] + rng.normal(size=n)
        self.x[0, 0] += 5

    def functions(self):
        x, y = self.x, self.y
        return {
            "log_prior": lambda theta: -(theta**2).sum(axis=-1) / (2 * PRIOR_SD**2),
            "log_lik": lambda theta: -((y - theta @ x.T) ** 2 + np.log(2 * np.pi)) / 2,
            "gradient": lambda theta, w: (w * (y - theta @ x.T)) @ x - theta / PRIOR_SD**2,
        }

    def model(self, **changes):
        usual = {"start": np.full(self.x.shape[1], 0.01), "response": self.y}
        return build_density_model(**self.functions() | usual | changes)

    def posterior(self, weights):
        precision = self.x.T * weights @ self.x + np.eye(self.x.shape[1]) / PRIOR_SD**2
        covariance = np.linalg.inv(precision)
        return covariance @ self.x.T @ (weights * self.y), covariance

    @property
    def held_out(self):
        return [self.posterior(weights) for weights in 1 - np.eye(len(self.y))]

    @property
    def truth(self):
        pairs = zip(self.x, self.y, self.held_out, strict=True)
        return np.array(
            [stats.norm.logpdf(y, x @ m, np.sqrt(1 + x @ c @ x)) for x, y, (m, c) in pairs]
        )


def assert_means(values, expected):
    """`values` has the shape (chains, draws, quantities)."""
    series = np.moveaxis(values, 2, 0)
    ess = rank_diagnostics(series)[1]
    assert ess.min() > 100
    error = series.std(axis=(1, 2)) / np.sqrt(ess)
    assert (np.abs(series.mean(axis=(1, 2)) - expected) < 5 * error).all()


def assert_moments(draws, mean, covariance):
    z = (draws.beta - mean) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    assert not draws.divergences
    assert_means(z, 0)
    assert_means(z**2, 1)


def by_nuts(model, target, **fields):
    fields = {"engine": "nuts", "chains": 2, "draws": 700, "warmup": 200} | fields
    return ml.sample(model, target, settings(**fields), workers=1)


@pytest.mark.parametrize(
    "target", [ml.Target.posterior(), ml.Target.tempered(0.3), ml.Target.without([0, 5])], ids=str
)
def test_nuts_samples_each_normal_target(target):
    line = Line()
    assert_moments(by_nuts(line.model(), target), *line.posterior(target.row_weights(12)))


def test_nuts_samples_a_mixture_of_the_leave_one_out_posteriors():
    line = Line()
    log_alpha = np.where(np.arange(12) < 8, line.truth, -np.inf)
    shares, (means, covariances) = (
        softmax(log_alpha - line.truth),
        map(np.array, zip(*line.held_out, strict=True)),
    )
    mean = shares @ means
    second = covariances + (means - mean)[:, :, None] * (means - mean)[:, None]
    draws = by_nuts(line.model(), ml.Target.mixture(log_alpha), draws=1500)
    assert_moments(draws, mean, np.tensordot(shares, second, 1))


@pytest.mark.slow
def test_nuts_samples_more_unknowns_than_its_warm_up_has_draws():
    line = Line(n=200, p=120)
    draws = by_nuts(line.model(), ml.Target.posterior(), warmup=300)
    assert_moments(draws, *line.posterior(np.ones(200)))


def test_nuts_samples_a_skewed_posterior_without_a_gradient():
    """The log of a Poisson rate under a Gamma(1, 1) prior. The posterior is Gamma(2, 3)."""
    y = np.array([0, 1])
    model = build_density_model(
        lambda t: t[0] - math.exp(t[0]), lambda t: y * t[0] - math.exp(t[0]), start=[0]
    )
    rate = np.exp(by_nuts(model, ml.Target.posterior(), draws=2000).beta)
    levels = np.array([0.05, 0.5, 0.95])
    assert_means((rate < stats.gamma.ppf(levels, 2, scale=1 / 3)).astype(float), levels)


def test_nuts_reports_the_divergences_at_a_wall():
    model = build_density_model(
        lambda t: -t[0] if t[0] > 0 else -np.inf, lambda t: -np.ones(2) * t[0], start=[1]
    )
    assert by_nuts(model, ml.Target.posterior(), draws=100, warmup=50).divergences > 0


@pytest.mark.parametrize("vectorised", [False, True])
def test_best_is_right_by_the_direct_engine(vectorised):
    line = Line()
    run = ml.analyse(line.model(vectorised=vectorised), settings(methods=["best"]), workers=1)
    assert run.samples[ml.Target.posterior()].engine == "direct"
    assert run.estimates["best"].reliable
    assert_within_error(run.estimates["best"], line.truth, 1e-3)


@pytest.mark.slow
def test_every_method_is_right_by_nuts_with_any_number_of_workers():
    line, methods = Line(), ["best", "integrated", "balanced", "refit"]
    chosen = settings(engine="nuts", chains=2, draws=600, methods=methods, refit_rows=[2, 3])
    one, two = (ml.analyse(line.model(), chosen, workers=count) for count in (1, 2))
    for name in methods:
        rows = [1, 2] if name == "refit" else slice(None)
        assert_within_error(one.estimates[name], line.truth, rows=rows)
        np.testing.assert_array_equal(one.estimates[name].pointwise, two.estimates[name].pointwise)


def test_a_model_keeps_the_data_that_it_was_built_with():
    line = Line()
    model, points = line.model(), np.zeros((1, 3))
    before = model.density.log_lik(points)
    line.y[0] += 1
    np.testing.assert_array_equal(model.density.log_lik(points), before)
    assert line.model().digest != model.digest


def test_the_digest_tells_priors_apart():
    assert Line().model().digest == Line().model().digest
    assert Line().model(log_prior=lambda t: 0.0, gradient=None).digest != Line().model().digest


GRADIENT = Line().functions()["gradient"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"log_lik": lambda t: t.sum()}, "not their sum"),
        ({"log_lik": lambda t: np.zeros(12, np.float32)}, "jax_enable_x64"),
        ({"log_lik": lambda t: np.where(np.arange(12) == 4, np.nan, 0)}, "nan in row 5"),
        ({"log_lik": lambda t: np.random.default_rng().normal(size=12)}, "must not be random"),
        ({"log_prior": lambda t: -(t**2)}, r"log_prior must return shape \(\)"),
        ({"log_prior": lambda t: -np.inf}, "-inf at the starting point"),
        ({"gradient": lambda t, w: GRADIENT(t, 1)}, "when all weights are 0"),
        ({"gradient": lambda t, w: GRADIENT(t, w) + t / PRIOR_SD**2}, "gradient of log_prior,"),
        ({"gradient": lambda t, w: GRADIENT(t, 2 * w)}, "weights @ log_lik"),
        ({"log_prior": lambda t: t[:, 0] - t.sum(), "vectorised": True}, "axes of its sums"),
        ({"start": [0, np.nan, 0]}, "finite numbers"),
        ({"names": ["a", "b"]}, "names must have 3"),
        ({"names": ["a", "b", "a"]}, "must all differ"),
        ({"response": [1.0]}, "response must have 12"),
    ],
)
def test_a_faulty_density_is_refused_with_the_reason(changes, words):
    with pytest.raises(ml.InputError, match=words):
        Line().model(**changes)


def test_each_engine_says_which_one_serves_instead():
    with pytest.raises(ml.InputError, match="--engine nuts"):
        ml.analyse(Line().model(), ml.Settings(engine="stan"))
    with pytest.raises(ml.InputError, match="holds no code"):
        ml.analyse(replace(Line().model(), supplied=None))
