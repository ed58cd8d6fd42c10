"""A new linear predictor is a small class. The rest then serves it.

Each is judged by plain importance sampling from a wide normal, with SciPy's densities.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp

import mixloo_core as ml
from mixloo_core.model import describe
from mixloo_core.model.families.base import Family
from mixloo_core.model.families.gaussian import Gaussian
from mixloo_core.model.laws import normal_log_density
from mixloo_core.model.terms.base import StanCode
from mixloo_core.model.terms.coefficients import Coefficients
from tests.problems import assert_within_error, settings, simulated


class Noise(Family):
    """Gaussian noise whose sd is not a single unknown."""

    title, link, latex, discrete = "Noise", "identity", r"\text{Normal}", False
    stan_data = ("vector[n] y;",)

    def _gaussian(method):
        def call(self, response, eta, params, *rest):
            return method(self, response, eta, {"sigma": self.sd(response, params)}, *rest)

        return call

    log_lik, slope, moments, information, simulate, cdf = map(
        _gaussian,
        (
            Gaussian.log_lik,
            Gaussian.slope,
            Gaussian.moments,
            Gaussian.information,
            Gaussian.simulate,
            Gaussian.cdf,
        ),
    )
    pins = Gaussian.pins


class Spread(Noise):
    name, outputs, log_concave = "spread", 2, False
    stan_log_lik = "normal_lpdf(y[i] | eta[i], exp(eta2[i]))"

    def sd(self, response, params):
        return np.exp(params["eta2"])


@dataclass(frozen=True, eq=False, kw_only=True)
class OfSpread(Coefficients):
    def log_density(self, beta, params):
        return normal_log_density(beta, np.ones(1))

    def variance(self, params):
        return np.ones(1)

    def latex(self):
        return r"z_i\,\gamma", [r"\gamma_k &\sim \text{Normal}(0,\ 1)"]

    def stan_code(self):
        return StanCode(
            variables=("gamma",),
            data=("matrix[n, 2] Z;",),
            parameters=("vector[2] gamma;",),
            eta="Z * gamma",
            log_prior="std_normal_lpdf(gamma)",
        )

    def stan_data(self, kept, units):
        return {"Z": self.columns[kept]}

    def stan_values(self, params):
        return {"gamma": params["beta"][self.span]}


def with_a_predictor():
    first = simulated(p=1, n=40)
    first = replace(first, family=Spread.resolved(first.location, 1.0, [], {}))
    model = first.with_term(OfSpread(columns=first.x, names=("log sd", "its slope"), output=1))
    assert "η_2i = z_i" in " ".join(describe.plain_lines(model))
    y, x = first.design.y - first.location, first.x
    return model, lambda beta: stats.norm.logpdf(
        y, beta[..., :2] @ x.T, np.exp(beta[..., 2:] @ x.T)
    )


@pytest.mark.parametrize("engine", ["auto", pytest.param("stan", marks=pytest.mark.slow)])
@pytest.mark.parametrize("make", [with_a_predictor])
def test_against_importance_sampling(make, engine):
    model, log_lik = make()
    sd = np.sqrt(model.prior_variance({}))

    def log_posterior(beta):
        return log_lik(beta).sum(axis=-1) + stats.norm.logpdf(beta, 0, sd).sum(axis=-1)

    mode = optimize.minimize(lambda beta: -log_posterior(beta), np.zeros(model.p))
    proposal = stats.multivariate_normal(mode.x, 2.5 * mode.hess_inv, seed=0)
    points = proposal.rvs(200_000)
    with np.errstate(all="ignore"):
        weights, own = log_posterior(points) - proposal.logpdf(points), log_lik(points)
    kept = np.isfinite(weights)
    truth = logsumexp(weights[kept]) - logsumexp(weights[kept, None] - own[kept], axis=0)
    run = ml.analyse(model, settings(methods=["best"], engine=engine), workers=1)
    assert_within_error(run.estimates["best"], truth, 0.004)
    assert np.isfinite(run.predictions.mean).all()
    assert run.review.questions
