"""A Stan program of the user's own."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import mixloo_core as ml
from mixloo_core.teaching.examples import eight_schools
from tests.problems import assert_within_error, settings

PROGRAM, DATA = eight_schools()


def test_eight_schools_against_quadrature():
    y, sigma = (np.array(json.loads(DATA)[name]) for name in ("y", "sigma"))
    mu, tau = np.meshgrid(np.linspace(-60, 60, 400), np.arange(0.05, 70, 0.1))
    terms = stats.norm.logpdf(y, mu[..., None], np.hypot(tau[..., None], sigma))
    joint = terms.sum(axis=2) + stats.norm.logpdf(mu, 0, 10) + stats.norm.logpdf(tau, 0, 10)
    truth = logsumexp(joint) - logsumexp(joint[..., None] - terms, axis=(0, 1))
    chosen = settings(methods=["best", "mixture", "refit"], refit_rows=[1])
    run = ml.analyse(ml.build_stan_model(PROGRAM, DATA), chosen)
    for name, estimate in run.estimates.items():
        assert_within_error(estimate, truth, rows=slice(1 if name == "refit" else None))
    assert not run.estimates["best"].flagged.any()


def test_rows_that_depend_on_each_other():
    """An equicorrelated normal with an unknown mean, whose joint marginal is normal too."""
    program = """
    functions { real same(real x) { return x; } }  // a brace in a comment: {
    transformed data {
      vector[4] y = [0.3, 1.9, -0.4, 0.8]';
      matrix[4, 4] P = inverse(add_diag(rep_matrix(0.5, 4, 4), 1));
    }
    parameters { real mu; }
    transformed parameters {
      array[4] real log_lik;
      for (i in 1:4) log_lik[i] = normal_lpdf(P[i] * (y - mu) / P[i, i] | 0, inv_sqrt(P[i, i]));
    }
    model { mu ~ normal(0, same(2)); y ~ multi_normal_prec(rep_vector(mu, 4), P); }
    generated quantities { real twice = 2 * mu; }
    """
    y, inverse = np.array([0.3, 1.9, -0.4, 0.8]), np.linalg.inv(4.5 + np.eye(4))
    truth = stats.norm.logpdf(inverse @ y / inverse.diagonal(), 0, inverse.diagonal() ** -0.5)
    run = ml.analyse(ml.build_stan_model(program, {}), settings(methods=["mixture"]))
    assert_within_error(run.estimates["mixture"], truth)


@pytest.mark.parametrize(
    ("program", "data", "message"),
    [
        (PROGRAM.replace("z ~ std_normal();", "z ~ nonsense();"), DATA, "line 22"),
        (PROGRAM.replace("log_lik", "ll"), DATA, "must define log_lik"),
        (PROGRAM, '{"J": 8}', "with these data"),
        (PROGRAM, "{J: 8}", "not valid JSON"),
        ("#include other.stan\n" + PROGRAM, DATA, "uses #include"),
        (
            "parameters { real m; } model { m ~ normal(0, 1); } generated quantities { real q = m;"
            " vector[2] log_lik; for (i in 1:2) { log_lik[i] = normal_lpdf(i | m, 1); } }",
            "",
            r"only in generated(?s:.*)parameters \{\n  vector\[2\] log_lik;\n  for \(i in 1:2\)",
        ),
    ],
    ids=range(6),
)
def test_a_fault_is_named(program, data, message):
    with pytest.raises(ml.InputError, match=message):
        ml.build_stan_model(program, data)
