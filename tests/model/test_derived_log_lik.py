"""The log_lik that is derived for a Stan program without one."""

import json
import re

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, log_softmax, logsumexp

import mixloo_core as ml
from mixloo_core.report.verdict import verdict
from tests.model.test_stan_model import gaussian_truth
from tests.problems import assert_within_error, settings

Y = np.array([0.3, 1.1, 0.8, 1.9, 0.4, 0.1, 3.6, 0.7])
X = np.linspace(-1, 1.3, 8)
C = np.array([0, 2, 1, 0, 4, 3, 0, 1])
ORDER = np.array([3, 8, 1, 5, 2, 7, 4, 6])
M, B = np.column_stack([Y, Y[::-1] - 1]), C > 1
DATA = {"N": 8, "y": Y, "x": X, "c": C, "M": M, "order": ORDER, "flag": B.astype(int), "m0": 0.5}
DECLARED = (
    "int N; vector[N] y, x; array[N] int c, order; array[N] int<lower=0, upper=1> flag; "
    "matrix[N, 2] M; real m0;"
)
norm, poisson = stats.norm.logpdf, stats.poisson.logpmf


def program(likelihood, functions="", derived="", more="", bound=""):
    """The likelihood starts on line 7."""
    return f"""functions {{ {functions} }}
    data {{ {DECLARED} }}
    transformed data {{ {derived} }}
    parameters {{ real a, b; real<lower=0> s; {more} }}
    transformed parameters {{ vector[N] mu = a + b * x; {bound} }}
    model {{ a ~ normal(0, 3); b ~ normal(0, 2); target += exponential_lupdf(s | 1);
    {likelihood}
    }}"""


def built(likelihood, observed=(), **parts):
    return ml.build_stan_model(program(likelihood, **parts), DATA, observed=observed)


def case(likelihood, truth=lambda mu, s: norm(Y, mu, s), **parts):
    return likelihood, truth, parts


def mixed(mu, s):
    return np.logaddexp(np.log(0.3) + norm(Y, mu, s), np.log(0.7) + norm(Y, 0, 2))


def inflated(mu, s):
    return np.log((C == 0) * expit(s) + expit(-s) * stats.poisson.pmf(C, np.exp(mu)))


def above_zero(mu, s):
    return norm(Y, mu, s) - stats.norm.logsf(0, mu, s)


def conditionals(mu, s):
    return gaussian_truth(Y - mu, s + np.eye(8))


EACH = "for (n in 1:N)"
CASES = {
    "vectorised": case("y ~ normal(a + b * x, s);"),
    "without constants": case("target += normal_lupdf(y | mu, s) + normal_lpdf(a | 0, 9);"),
    "in another order": case("y[order] ~ normal(mu[order], s);"),
    "in two stretches": case(
        "tail(y, 5) ~ normal(mu[4:], s); segment(y, 1, 3) ~ normal(head(mu, 3), s);"
    ),
    "over values": case("for (v in y) v ~ normal(mean(mu), s);", lambda m, s: norm(Y, m.mean(), s)),
    "residuals": case("vector[N] e = y - mu; e ~ normal(0, s);"),
    "a subtotal": case(f"real t = 0; {EACH} t += normal_lpdf(y[n] | mu[n], s); target += t;"),
    "a local log_lik": case(
        f"vector[N] log_lik; {EACH} log_lik[n] = normal_lpdf(y[n] | mu[n], s); target += log_lik;"
    ),
    "terms made earlier": case(
        "target += sum(t);", bound=f"vector[N] t; {EACH} t[n] = normal_lpdf(y[n] | mu[n], s);"
    ),
    "a branch on a parameter": case(
        f"{EACH} if (x[n] < a) y[n] ~ normal(mu[n], s); else y[n] ~ normal(a + b * x[n], s);"
    ),
    "a matrix": case(
        "to_vector(M) ~ normal(append_row(mu, -mu), s);",
        lambda mu, s: norm(M, np.column_stack([mu, -mu]), s).ravel(),
    ),
    "columns": case(
        "for (j in 1:2) M[:, j] ~ normal(j * mu, s);",
        lambda mu, s: norm(M, np.outer(mu, [1, 2]), s).ravel(),
    ),
    "vectors as rows": case(
        f"{EACH} M[n] ~ multi_normal([mu[n], 0], [[1 + s, 1], [1, 1 + s]]);",
        lambda mu, s: stats.multivariate_normal.logpdf(
            M - np.outer(mu, [1, 0]), cov=1 + s * np.eye(2)
        ),
    ),
    "a joint normal": case("y ~ multi_normal(mu, add_diag(rep_matrix(s, N, N), 1));", conditionals),
    "a glm": case(
        "c ~ neg_binomial_2_log_glm(to_matrix(x), a, [b]', s);",
        lambda mu, s: stats.nbinom.logpmf(C, s, s / (s + np.exp(mu))),
    ),
    "a categorical glm": case(
        "k ~ categorical_logit_glm(to_matrix(x), [0, a]', [[0, b]]);",
        lambda mu, s: log_softmax(np.outer(mu, [0, 1]), axis=1)[np.arange(8), B.astype(int)],
        derived=f"array[N] int k; {EACH} k[n] = flag[n] + 1;",
    ),
    "truncated": case("y ~ normal(mu, s) T[0, ];", above_zero),
    "truncated apart": case("y ~ normal(mu, s); target += -normal_lccdf(0 | mu, s);", above_zero),
    "truncated apart, times N": case(
        "y ~ normal(a + b * x[1], s); target += -N * normal_lccdf(0 | a + b * x[1], s);",
        lambda mu, s: above_zero(mu[0], s),
    ),
    "truncated counts": case(
        f"{EACH} if (c[n] > 0) c[n] ~ poisson(exp(mu[n])) T[1, 6];",
        lambda mu, s: (poisson(C, np.exp(mu)) - logsumexp(poisson(np.c_[1:7], np.exp(mu)), 0))[
            C > 0
        ],
    ),
    "censored at a constant": case(
        f"{EACH} if (flag[n]) target += normal_lccdf(1 | mu[n], s); else y[n] ~ normal(mu[n], s);",
        lambda mu, s: np.where(B, stats.norm.logsf(1, mu, s), norm(Y, mu, s)),
    ),
    "censored rows apart": case(
        "y ~ normal(mu, s); target += normal_lccdf(c | mu, s);",
        lambda mu, s: np.append(norm(Y, mu, s), stats.norm.logsf(C, mu, s)),
    ),
    "log_mix": case(
        f"{EACH} target += log_mix(0.3, normal_lpdf(y[n] | mu[n], s), normal_lpdf(y[n] | 0, 2));",
        mixed,
    ),
    "components in a loop": case(
        f"""{EACH} {{ vector[2] p = log([0.3, 0.7]');
        for (j in 1:2) p[j] += normal_lpdf(y[n] | j == 1 ? mu[n] : 0, j == 1 ? s : 2);
        target += log_sum_exp(p); }}""",
        mixed,
    ),
    "a row in two statements": case(
        f"""{EACH} if (c[n] == 0) target += log_mix(inv_logit(s), 0, poisson_log_lpmf(0 | mu[n]));
        else {{ 0 ~ bernoulli_logit(s); c[n] ~ poisson_log(mu[n]); }}""",
        inflated,
    ),
    "a prior in the loop": case(
        f"{EACH} {{ z[n] ~ normal(0, s); y[n] ~ normal(mu[n], s); }}", more="vector[N] z;"
    ),
    "a Jacobian": case(
        "log(y) ~ normal(mu, s); target += -log(y);",
        lambda mu, s: stats.lognorm.logpdf(Y, s, scale=np.exp(mu)),
    ),
    "transformed data": case(
        "l ~ normal(mu, s);", lambda mu, s: norm(np.log(Y), mu, s), derived="vector[N] l = log(y);"
    ),
    "a missing value": case(
        "vector[N] all = y; all[3] = gap; all ~ normal(mu, s);",
        lambda mu, s: np.delete(norm(Y, mu, s), 2),
        more="real gap;",
    ),
    "an own density": case(
        "y ~ laplace(mu, s);",
        lambda mu, s: stats.laplace.logpdf(Y, mu, s),
        functions="real laplace_lpdf(vector v, vector m, real s) "
        "{ return -sum(abs(v - m)) / s - rows(v) * log(2 * s); }",
    ),
    "reduce_sum": case(
        "target += reduce_sum(part_lupmf, c, 1, mu);",
        lambda mu, s: poisson(C, np.exp(mu)),
        functions="real part_lpmf(array[] int v, int i, int j, vector m) "
        "{ return poisson_log_lupmf(v | m[i:j]); }",
    ),
    "a formula": case(
        f"{EACH} target += flag[n] * mu[n] - log1p_exp(mu[n]);",
        lambda mu, s: stats.bernoulli.logpmf(B, expit(mu)),
    ),
    "one of two": case("y ~ normal(mu, s); c ~ poisson_log(a);", observed="y"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_terms_are_the_rows_densities(name):
    likelihood, truth, parts = CASES[name]
    model = built(likelihood, **parts)
    found = model.density.params(
        np.random.default_rng(3).normal(0, 0.5, (2, model.density.dimensions))
    )
    for (a, b, s, *_), terms in zip(found["beta"], found["log_lik"], strict=True):
        np.testing.assert_allclose(terms, truth(a + b * X, s), rtol=1e-7, atol=1e-9)
    assert not (model.cautions or model.no_mixture)


FORWARD = f"""vector[2] p = rep_vector(0, 2);
    {EACH} p = log_sum_exp(p) + [normal_lpdf(y[n] | a, s), normal_lpdf(y[n] | b, s)]';
    target += log_sum_exp(p);"""
REFUSED = {
    "a forward sum": case(FORWARD, "Line 9 adds one term that holds all of y"),
    "a sum of squares": case(
        "target += -dot_self(y - mu) / s^2 / 2 - N * log(s);", "Line 7 .* all of"
    ),
    "sufficient statistics": case(
        "m ~ normal(a, s / sqrt(N)); v ~ gamma(3.5, 3.5 / s^2);",
        "several data: m .line 7., v",
        derived="real m = mean(y), v = variance(y);",
    ),
    "a count of rows": case(
        f"{EACH} if (c[n]) c[n] ~ poisson_log(a);\ntarget += -zeros * exp(a);",
        "Line 8 adds one term for many values of c",
        derived=f"int zeros = 0; {EACH} zeros += c[n] == 0;",
    ),
    "a share of each row": case(
        "c ~ poisson(s);\ntarget += -N * log1m_exp(-s);", "Line 8 .* share of the rows"
    ),
    "a share in a loop of its own": case(
        f"y ~ normal(a, s);\n{EACH} target += -log(Phi(a / s));", "Line 8 .* share of the rows"
    ),
    "a share by way of a variable": case(
        "y ~ normal(a, s); real k = N * log(Phi(a / s));\ntarget += -k;", "Line 8 .* share of"
    ),
    "a share as a power": case(
        "y ~ normal(a, s);\ntarget += -log(Phi(a / s)^N);", "Line 8 .* share of the rows"
    ),
    "censored rows in one term": case(
        "y ~ normal(a, s);\ntarget += 3 * normal_lccdf(4 | a, s);", "Line 8 .* names no row"
    ),
    "a density that is no sum": case(
        "y ~ tied(mu);",
        "Line 7 is not a sum over rows",
        functions="real tied_lpdf(vector v, vector m) { return normal_lpdf(v | m - mean(m), 1); }",
    ),
    "a formula without constants": case(
        f"{EACH} target += -square((y[n] - mu[n]) / s) / 2 - log(s);",
        "Line 7 .* lack its constants",
    ),
    "a prior's formula in the loop": case(
        f"{EACH} {{ y[n] ~ normal(mu[n], s);\ntarget += -square(z[n]); }}",
        "Line 8 is a formula",
        more="vector[N] z;",
    ),
    "two responses": case(
        "y ~ normal(mu, s);\nx ~ normal(b, 1);", r"y .line 7., x .line 8.*--observed"
    ),
    "a prior whose variate is data": case("y ~ normal(mu, s); m0 ~ normal(a, 1);", "several data"),
    "data as an argument": case(
        "mu ~ normal(y, s);", "Line 7 .* No statement has data as its variate"
    ),
    "inside a function": case(
        "add_lp(y, a);",
        "Line 7 adds its terms inside a function",
        functions="void add_lp(vector v, real m) { v ~ normal(m, 1); }",
    ),
    "no index": case(f"{EACH} y[n] ~ normal(mu, s);", "Line 7 .* index missing"),
    "a formula beside a prior on data": case(
        "M[1] ~ normal(a, 1);\ntarget += -dot_self(y - mu) / 2;", "Line 8 .* names no row"
    ),
    "two joined in one": case("append_row(y, x) ~ normal(a, s);", "Line 7 cannot be written"),
    "switched off": case("if (N < 0) y ~ normal(mu, s);", "Line 7 never runs"),
    "one row": case("m0 ~ normal(a, s);", "Line 7 has the only row"),
    "a wrong name": case("y ~ normal(mu, s);", "no density of x. It does of y", observed="x"),
    "no likelihood": case("", "takes no density of any data"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_split_is_refused(name, capsys):
    likelihood, message, parts = REFUSED[name]
    with pytest.raises(ml.InputError, match=message):
        built(likelihood, **parts)
    assert not capsys.readouterr().out


DOUBTED = {
    "lags": case("y[2:] ~ normal(a + b * y[:(N - 1)], s);", "one-step"),
    "lags made earlier": case(
        "y ~ normal(a + b * l, s);", "one-step", derived="vector[N] l = append_row(0, y[:(N - 1)]);"
    ),
    "a running total": case(
        f"real t = 0; {EACH} {{ t += normal_lpdf(y[n] | mu[n], s); target += t; }}", "other rows"
    ),
    "a prior from the response": case(
        "y ~ normal(mu, s);\na ~ normal(mean(y), 0.1);", "Line 8 also uses y"
    ),
    "a predictor of another response": case(
        "y ~ normal(mu, s);\nx ~ normal(a * y, s);", "Line 8 also uses y", observed="y"
    ),
    "a bound": case("y ~ uniform(0, top);", r"lower=max\(y\)", more="real<lower=max(y)> top;"),
    "twice": case("y ~ normal(mu, s); y ~ cauchy(a, 1);", "more than once"),
    "no constants": case(
        f"{EACH} target += -square((y[n] - mu[n]) / s) / 2 - log(s);", "2.51 and not", observed="y"
    ),
    "an own density without them": case(
        f"{EACH} c[n] ~ rough(mu[n]);",
        "lacks constants",
        functions="real rough_lpmf(int v, real m) { return v * m - exp(m); }",
    ),
}


@pytest.mark.parametrize("name", DOUBTED)
def test_terms_that_answer_another_question_are_not_trusted(name):
    likelihood, message, parts = DOUBTED[name]
    (caution,) = built(likelihood, **parts).cautions
    assert re.search(message, caution)


@pytest.mark.parametrize(
    ("likelihood", "note"),
    [
        ("y ~ normal(mu, s * y);", "count as known"),
        ("target += 0.5 * normal_lpdf(y | mu, s);", "weights each term by 0.5"),
        ("y ~ normal(mu, s); target += -log(s);", "part of the prior"),
    ],
)
def test_a_guess_is_stated(likelihood, note):
    model = built(likelihood)
    assert note in model.notes[1] and not model.cautions


def test_rows_go_by_their_places_in_the_data():
    some = built(f"{EACH} if (c[n]) y[n] ~ normal(mu[n], s);")
    np.testing.assert_array_equal(some.design.rows, np.flatnonzero(C) + 1)
    np.testing.assert_array_equal(some.design.observed, Y[C > 0])
    both = built("M[2] ~ normal(a, s); y ~ normal(mu, s);", observed="M, y")
    assert both.design.labels[7:] == ("y[8]", "M[2, 1]", "M[2, 2]")
    assert "values of y, M" in both.derivation.rows


OLD = """functions { real total(real[] v, int[,] k) { return fabs(sum(v)); } }
data { int<lower=1> N; real y[N]; int<lower=0> c[N]; }
parameters { real mu; }
model { mu ~ normal(0, 3); y ~ normal(mu, 1); }
generated quantities { real k[2] = {mu, normal_cdf(0, mu, 1)}; }
"""


def test_an_old_program_from_the_command_line_to_a_reopened_run(tmp_path, mixloo):
    files = {name: tmp_path / name for name in ("m.stan", "d.json", "new.stan", "run.mixloo")}
    files["m.stan"].write_text(OLD)
    files["d.json"].write_text(data := json.dumps(DATA, default=np.ndarray.tolist))
    outputs = "--out-program", files["new.stan"], "--out", files["run.mixloo"], "--json"
    done = mixloo("stan", files["m.stan"], "--data", files["d.json"], "--observed", "y", *outputs)
    assert done.status == 0, done.err
    assert "normal_lpdf(y[i] | mu, 1)" in done.err and "8 values of y" in done.err
    run, truth = ml.load_run(files["run.mixloo"]), gaussian_truth(Y, 9 + np.eye(8))
    assert json.loads(done.out)["derived"]["code"] == run.model.derivation.code
    assert run.model.full_program == files["new.stan"].read_text() and verdict(run).trusted
    assert_within_error(run.estimates["best"], truth)
    own = ml.build_stan_model(run.model.full_program, data)
    assert not (own.derivation or own.cautions or own.notes)
    again = ml.analyse(run.model, settings(methods=["mixture"], engine="stan"), workers=1)
    assert_within_error(again.estimates["mixture"], truth)
    with pytest.raises(ml.InputError, match="defines log_lik"):
        ml.build_stan_model(run.model.full_program, data, observed="y")
    done = mixloo("stan", files["m.stan"], "--out-program", files["m.stan"])
    assert done.status == 2 and files["m.stan"].read_text() == OLD
