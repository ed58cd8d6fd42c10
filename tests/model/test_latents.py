"""The pieces of a Gibbs sweep, against closed forms and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from mixloo_core.engines.gibbs import conditional
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families import logistic_normal
from mixloo_core.model.families.polya_gamma import polya_gamma
from tests.problems import simulated

DRAWS = 100_000


def assert_polya_gamma(draws, shape, z):
    """Its Laplace transform is known in closed form."""
    for t in np.array([0.3, 1, 3]) / draws.mean():
        values = np.exp(-t * draws)
        wanted = (np.cosh(z / 2) / np.cosh(np.sqrt(z * z / 4 + t / 2))) ** shape
        assert abs(values.mean() - wanted) < 4.5 * values.std() / np.sqrt(len(draws))


@pytest.mark.parametrize("shape", [0.5, 1, 40])
@pytest.mark.parametrize("z", [0, 2, -15, 200])
def test_polya_gamma_draws(shape, z):
    rng = np.random.default_rng(0)
    assert_polya_gamma(polya_gamma(np.full(DRAWS, shape), np.full(DRAWS, z), rng), shape, z)


def test_relaxed_polya_gamma_draws_keep_their_law_and_alternate():
    rng, memory = np.random.default_rng(0), np.full(DRAWS, np.nan)
    draws = [polya_gamma(np.ones(DRAWS), np.full(DRAWS, 2.0), rng, memory) for _ in range(4)]
    assert_polya_gamma(draws[-1], 1, 2)
    assert np.corrcoef(draws[-2:])[0, 1] < -0.3


@pytest.mark.parametrize(
    ("family", "y", "trials"),
    [("bernoulli", 1, 1), ("binomial", 0, 9), ("binomial", 70, 200), ("student-t", 3, 1)],
)
@pytest.mark.parametrize(("mean", "sd"), [(0, 0.1), (2, 3), (-25, 2), (-40, 30)])
def test_the_marginal_likelihood_of_a_row(family, y, trials, mean, sd):
    family = simulated(family).family
    params = {"sigma": np.array([0.5]), "nu": np.array([3.0])}
    y, trials = np.array([float(y)]), np.array([float(trials)])
    eta = np.linspace(-400, 400, 800_001)
    terms = family.log_lik(Response(y, {"trials": trials}), eta, params) + stats.norm.logpdf(
        eta, mean, sd
    )
    wanted = np.log(integrate.trapezoid(np.exp(terms - terms.max()), eta)) + terms.max()
    found = family.log_marginal(
        Response(y, {"trials": trials}), np.array([mean * 1.0]), np.array([sd**2.0]), params
    )
    assert found[0] == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize(("y", "trials", "mean"), [(1, 1, 0), (0, 1, 6), (1, 1, -30), (3, 20, 2)])
def test_a_predictor_given_its_response(y, trials, mean):
    rng, given = np.random.default_rng(0), [np.array([v * 1.0]) for v in (y, trials, mean, 4)]
    draws = [logistic_normal.draw_eta(*given, rng)[0] for _ in range(2000)]
    eta = np.linspace(-60, 60, 20_001)
    density = np.exp(y * eta - trials * np.logaddexp(0, eta)) * stats.norm.pdf(eta, mean, 2)
    cdf = density.cumsum() / density.sum()
    assert stats.kstest(draws, lambda v: np.interp(v, eta, cdf)).pvalue > 1e-4


@pytest.mark.parametrize(("n", "p"), [(150, 4), (70, 90)])
def test_both_forms_of_the_conditional_match_dense_algebra(n, p):
    rng = np.random.default_rng(0)
    x, value = rng.standard_normal((n, p)), rng.standard_normal(n)
    variance, precision = rng.uniform(0.1, 2, p), rng.uniform(0.1, 2, n)
    covariance = np.linalg.inv(x.T * precision @ x + np.diag(1 / variance))
    mean = covariance @ x.T @ (precision * value)
    evidence = stats.multivariate_normal(cov=x * variance @ x.T + np.diag(1 / precision))
    for form, by_rows in ((conditional.ByRows, True), (conditional.ByColumns, False)):
        given = form(conditional.Algebra(x, by_rows), variance, precision, value)
        residual, slack = given.residuals()
        assert_allclose(residual, value - x @ mean, atol=1e-9)
        assert_allclose(slack, 1 - precision * np.diag(x @ covariance @ x.T), atol=1e-9)
        assert_allclose(given.draw(rng, 2, 0), 2 * mean, atol=1e-9)
        assert_allclose(
            given.log_evidence() + 0.5 * np.log(precision / (2 * np.pi)).sum(),
            evidence.logpdf(value),
        )


@pytest.mark.parametrize("variance", [1.0, 1e8])
def test_single_precision_serves_only_while_it_is_accurate(variance):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 60))
    x[:, 1] = x[:, 0] + 1e-3 * x[:, 1]
    parts = np.full(60, variance), rng.uniform(0.1, 0.3, 200), rng.standard_normal(200)
    quick, careful = (conditional.Solver(x, proper=True, quick=q)(*parts) for q in (True, False))
    assert (quick.algebra.dtype is np.float32) == (variance == 1)
    assert_allclose(quick.residuals(), careful.residuals(), atol=1e-4)
