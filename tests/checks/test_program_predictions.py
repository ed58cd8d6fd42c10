"""Predictions and findings for a Stan program whose derived statement names a family."""

import numpy as np
import pytest
from scipy import stats

import mixloo_core as ml
from mixloo_core.backends.stan.derive.families import FAMILIES
from mixloo_core.checks.stand_in import stand_in
from mixloo_core.report.summary import summary
from tests.model.test_derived_log_lik import built
from tests.problems import settings

STATEMENTS = {
    "normal": "y[2:] ~ normal(mu[2:], s)",
    "student_t": "y ~ student_t(2 + s, mu, s)",
    "lognormal": "y ~ lognormal(mu, s)",
    "bernoulli": "flag ~ bernoulli(Phi(mu))",
    "bernoulli_logit": "flag ~ bernoulli_logit_glm(to_matrix(x), a, [b]')",
    "binomial": "flag ~ binomial(order, inv_logit(mu))",
    "binomial_logit": "c ~ binomial_logit(9, mu)",
    "poisson": "c ~ poisson(exp(mu))",
    "poisson_log": "c ~ poisson_log(mu)",
    "neg_binomial": "c ~ neg_binomial(exp(mu), s)",
    "neg_binomial_2": "c ~ neg_binomial_2(exp(mu), s)",
    "neg_binomial_2_log": "c ~ neg_binomial_2_log(mu, s)",
    "gamma": "y ~ gamma(s, exp(mu))",
    "exponential": "y ~ exponential(exp(mu))",
    "weibull": "y ~ weibull(s, exp(mu))",
    "beta": "y / 4 ~ beta(s, exp(mu))",
    "beta_proportion": "y / 4 ~ beta_proportion(inv_logit(mu), s)",
}


@pytest.mark.parametrize("law", FAMILIES)
def test_the_family_gives_stans_own_density(law):
    program, point = built(f"{STATEMENTS[law]};"), np.array([[0.3, -0.6, 0.4]])
    model, names = stand_in(program), program.derivation.names
    given = dict(zip(names, program.arguments.log_lik(point).reshape(len(names), -1), strict=True))
    found = model.family.log_lik(model.response, given.pop("eta"), given)
    np.testing.assert_allclose(found, program.density.log_lik(point)[0], rtol=1e-6)
    np.testing.assert_array_equal(model.design.rows, program.design.rows)
    assert program.derivation.predictors == ("x",) and model.design.response in "yflagc"


@pytest.mark.parametrize(
    "likelihood", ["y ~ normal(mu, s) T[0, ];", "target += 2 * normal_lpdf(y | mu, s);"]
)
def test_a_changed_density_has_no_family(likelihood):
    assert stand_in(built(likelihood)) is None


EFFECTS = """data { int N; vector[N] y; real tau; } parameters { real mu; vector[N] z; }
model { mu ~ normal(0, 3); z ~ std_normal(); y ~ normal(mu + tau * z, 0.3); }"""


@pytest.mark.parametrize("tau", [0.05, 2], ids=["by reweighting", "with an effect of its own"])
def test_predictions_against_the_closed_form(tau, tmp_path):
    y = np.random.default_rng(1).normal(0, np.hypot(tau, 0.3), 24)
    inverse = np.linalg.inv(9 + (tau**2 + 0.09) * np.eye(24))
    mean, sd = y - inverse @ y / inverse.diagonal(), inverse.diagonal() ** -0.5
    model = ml.build_stan_model(EFFECTS, {"N": 24, "y": y, "tau": tau})
    ml.save_run(ml.analyse(model, settings(methods=["best"]), workers=1), tmp_path / "a.mixloo")
    table = ml.prediction_table(run := ml.load_run(tmp_path / "a.mixloo"))
    assert not table["rough"].any()
    # The mean of mu has an error of its sd, 0.2 of the row's, over the root of 100 draws or more.
    np.testing.assert_allclose((table["predicted"] - mean) / sd, 0, atol=0.08)
    np.testing.assert_allclose(table["LOO-PIT"], stats.norm.cdf(y, mean, sd), atol=0.03)
    np.testing.assert_allclose(run.predictions.sd, sd, rtol=0.03)
    np.testing.assert_array_equal(summary(run)["loo_pit"], table["LOO-PIT"])


def test_residuals_show_what_the_program_lacks(tmp_path):
    rng = np.random.default_rng(2)
    x = rng.uniform(-2, 2, 150)
    program = """data { int N; vector[N] x; array[N] int y; } parameters { real a, b; }
    model { a ~ normal(0, 3); b ~ normal(0, 3); y ~ poisson_log(a + b * x); }"""
    means = {
        "sound": 1 + x / 2,
        "curvature": 2 - x**2 / 2,
        "overdispersion": 1 + rng.normal(size=150),
    }
    for kind, eta in means.items():
        model = ml.build_stan_model(program, {"N": 150, "x": x, "y": rng.poisson(np.exp(eta))})
        run = ml.analyse(model, settings(methods=["best"]), workers=1)
        assert [finding.kind for finding in run.findings][:1] == [kind] * (kind != "sound")
        assert not any(finding.remedy for finding in run.findings)
    ml.write_report(run, tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text()
    assert "LOO-PIT" in report and "poisson_log_lpmf" in report
