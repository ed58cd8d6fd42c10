"""A Stan program of the user's own."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import mixloo_core as ml
from mixloo_core.report.verdict import verdict
from mixloo_core.teaching.examples import eight_schools
from tests.problems import assert_within_error, settings

PROGRAM, DATA = eight_schools()
Y = np.array([0.3, -1.1, 0.8, 1.9, -0.4, 0.1, 3.6, -0.7])
FEW = {"N": 8, "y": Y, "o": np.linspace(0, 2, 8)}


def simple(term="normal_lpdf(y[i] | mu, 1)", likelihood="y ~ normal(mu, 1);", generated=None):
    generated = generated or f"vector[N] log_lik; for (i in 1:N) log_lik[i] = {term};"
    return (
        "data { int N; vector[N] y, o; } parameters { real mu; } "
        f"model {{ real shift = 0; mu ~ normal(0, 3); {likelihood} }} "
        f"generated quantities {{ {generated} }}"
    )


def gaussian_truth(y, covariance):
    inverse = np.linalg.inv(covariance)
    return stats.norm.logpdf(inverse @ y / inverse.diagonal(), 0, inverse.diagonal() ** -0.5)


TRUTH = gaussian_truth(Y, 9 + np.eye(8))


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
        (PROGRAM, '{"J": 8}', r"data lack y \(line 4\), sigma \(line 5\), which .* data block"),
        (PROGRAM, DATA.replace("sigma", "sigam"), "lack sigma .* have sigam.*is that sigma"),
        (PROGRAM, DATA.replace('"J"', '"j"'), r"lack J \(line 3\).* have j, "),
        (PROGRAM, "", "are empty. They must hold J"),
        (PROGRAM, json.loads(DATA) | {"y": [1, 2]}, "y the size 2, but line 4 .* size 8"),
        (PROGRAM, json.loads(DATA) | {"y": [None] * 8}, "y holds a null"),
        (PROGRAM, json.loads(DATA) | {"sigma": [-1] * 8}, "(?s)with these data.*sigma"),
        (PROGRAM.replace("| theta[j]", "| thta[j]"), DATA, '(?s)line 16.*"thta" not in scope'),
        (PROGRAM, "{J: 8}", "not valid JSON"),
        ("#include other.stan\n" + PROGRAM, DATA, "uses #include"),
        (simple("normal_lpdf(y | mu, 1)"), FEW, "same in every row"),
        (simple("normal_lpdf(y[i] | 0, 1)"), FEW, "does not depend on the parameters"),
        (simple().replace("1:N", "2:N"), FEW, "not a number in row 1"),
        (simple(likelihood=""), FEW, "does not use y"),
        (
            simple(likelihood="complex z = to_complex(mu, 1); y ~ normal(abs(z), 1);"),
            FEW,
            "complex.*cmdstan",
        ),
        (simple("normal_lpdf(y[i] | mu + to_int(mu), 1)"), FEW, "to_int.*cmdstan"),
    ],
    ids=range(17),
)
def test_a_fault_is_named(program, data, message):
    with pytest.raises(ml.InputError, match=message):
        ml.build_stan_model(program, data)


@pytest.mark.parametrize(
    ("variable", "message"),
    [("loglik", "define loglik.*Did you mean log_lik"), ("mu", "Line 8 .* the parameters block")],
)
def test_a_variable_that_stan_would_not_write_is_named(variable, message):
    with pytest.raises(ml.InputError, match=message) as refused:
        ml.build_stan_model(PROGRAM, DATA, variable=variable)
    assert refused.value.options == ["variable"]


GENERATED = {
    "beside random numbers and a name of the model block's": """
        array[N] real y_rep; real<lower=0> shift = fmax(0, 0); simplex[2] half = [0.5, 0.5]';
        vector[N] log_lik;  // real unused = normal_rng(0, 1);
        for (i in 1:N) {
          real eta = mu + shift * half[1];
          if (i > N) continue; else y_rep[i] = normal_rng(eta, 1);
          print("row; ", i);
          if (i < 3) log_lik[i] = normal_lpdf(y[i] | eta, 1);
          else { log_lik[i] = 0; log_lik[i] += normal_lpdf(y[i] | eta, 1); }
        }
        real top = max(y_rep);""",
    "with two axes": """array[2] vector[4] log_lik;
        for (a in 1:2) for (b in 1:4) log_lik[a, b] = normal_lpdf(y[2 * b + a - 2] | mu, 1);""",
}


@pytest.mark.parametrize("engine", ["auto", "stan"])
@pytest.mark.parametrize("case", GENERATED)
def test_log_lik_in_generated_quantities(case, engine, capfd):
    model = ml.build_stan_model(simple(generated=GENERATED[case]), FEW)
    run = ml.analyse(model, settings(methods=["best", "mixture"], engine=engine), workers=1)
    best = run.estimates["best"]
    assert_within_error(best, TRUTH)
    assert_within_error(run.estimates["mixture"], TRUTH, rows=[6])
    assert (set(best.source) == {"direct"}) == (engine == "auto")
    assert model.parameter_names == ("mu",) and not model.cautions and best.reliable
    assert not capfd.readouterr().out


# Such a function may be called in generated quantities, but not on parameters in the model block.
DATA_ONLY = "functions { real same(data real x) { return x; } } "


def test_where_the_mixture_cannot_be_added_best_still_comes():
    model = ml.build_stan_model(DATA_ONLY + simple("normal_lpdf(y[i] | same(mu), 1)"), FEW)
    assert "no mixture" in model.notes[0]
    run = ml.analyse(model, settings(engine="stan"), workers=1)
    assert "mixture" not in run.estimates
    assert_within_error(run.estimates["best"], TRUTH)
    with pytest.raises(ml.InputError, match="no mixture"):
        ml.analyse(model, settings(methods=["mixture"]))


def test_local_parameters_are_integrated_out_without_the_mixture_too():
    program = """data { int N; vector[N] y; } parameters { vector[N] a; }
    model { a ~ normal(0, 4); y ~ normal(a, 1); } generated quantities { vector[N] log_lik;
    for (i in 1:N) log_lik[i] = normal_lpdf(y[i] | same(a[i]), 1); }"""
    run = ml.analyse(
        ml.build_stan_model(DATA_ONLY + program, FEW), settings(engine="stan"), workers=1
    )
    assert run.estimates["best"].reliable
    np.testing.assert_allclose(
        run.estimates["best"].pointwise, stats.norm.logpdf(Y, 0, 17**0.5), atol=0.005
    )


@pytest.mark.parametrize(
    ("term", "likelihood", "doubted"),
    [
        ("normal_lpdf(y[i] | mu, 2)", "y ~ normal(mu, 1);", True),
        ("normal_lpdf(y[i] | mu, 1)", "y ~ normal(mu + o, 1);", True),
        ("normal_lpdf(y | mu + o[i], 1)", "y ~ normal(mu + o, 1);", True),
        ("normal_lpdf(y[i] | mu, 1)", "y ~ normal(mu, 1); y ~ normal(mu, 1);", True),
        ("normal_lpdf(y[i] | mu + o[i], 1)", "target += normal_lupdf(y | mu + o, 1);", False),
        ("normal_lpdf(y[i] | mu, 1)", "y ~ normal(mu, 1); mu ~ normal(mean(y), 20);", False),
    ],
)
def test_terms_that_are_not_the_model_blocks_withhold_the_verdict(term, likelihood, doubted):
    model = ml.build_stan_model(simple(term, likelihood), FEW)
    assert bool(model.cautions) == doubted
    assert verdict(ml.analyse(model, settings(methods=["best"]))).trusted != doubted


def test_a_program_with_two_modes_has_both_weighed():
    program = simple("normal_lpdf(y[i] | abs(mu), 0.5)", "y ~ normal(abs(mu), 0.5);")
    run = ml.analyse(ml.build_stan_model(program, FEW), settings(methods=["best"], draws=100))
    assert "separate modes" in run.estimates["best"].notes[0]
    assert run.modes.shares == pytest.approx([0.5, 0.5], abs=0.02)
    assert verdict(run).trusted


def test_a_bound_from_the_response_by_way_of_transformed_data():
    program = simple().replace(
        "parameters { real mu;",
        "transformed data { real top = max(y); } parameters { real<lower=-50, upper=top> mu;",
    )
    assert [
        "upper=top of mu" in caution for caution in ml.build_stan_model(program, FEW).cautions
    ] == [True]


def test_random_data_are_the_same_in_every_chain():
    program = simple().replace(
        "data { int N; vector[N] y, o; }",
        "data { int N; } transformed data { array[N] real y = normal_rng(rep_vector(0, N), 1); }",
    )
    model = ml.build_stan_model(program, FEW)
    chains, direct = (
        ml.analyse(model, settings(methods=["best"], engine=e)) for e in ("stan", "direct")
    )
    assert_within_error(
        chains.estimates["best"],
        (other := direct.estimates["best"]).pointwise,
        other.pointwise_mcse,
    )
    assert len(set(chains.samples[ml.Target.posterior()].beta[:, -1, 0])) == 4


def test_includes_and_another_name_survive_saving(tmp_path, mixloo):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "f.stan").write_text("// why\n#include g.stan\n")
    (tmp_path / "parts" / "g.stan").write_text("real same(real x) {\n return x; }")
    program = simple("normal_lpdf(y[i] | same(mu), 1)").replace("log_lik", "ll")
    (tmp_path / "m.stan").write_text('functions {\n#include "parts/f.stan"\n}\n' + program)
    (tmp_path / "d.json").write_text(json.dumps(FEW, default=list))
    files = [tmp_path / name for name in ("m.stan", "d.json", "run.mixloo")]
    done = mixloo("stan", files[0], "--data", files[1], "--variable", "ll", "--out", files[2])
    assert done.status == 0, done.err
    assert_within_error(ml.analyse(ml.load_run(files[2]).model).estimates["best"], TRUTH)


BRMS_STYLE = """
functions { vector scaled(vector z, real s) { return s * z; } }
data {
  int<lower=1> N; vector[N] Y; int<lower=1> K; matrix[N, K] X; int<lower=1> Kc;
  int<lower=1> N_1; int<lower=1> M_1; array[N] int<lower=1> J_1; vector[N] Z_1_1; int prior_only;
}
transformed data {
  matrix[N, Kc] Xc; vector[Kc] means_X;
  for (i in 2:K) { means_X[i - 1] = mean(X[, i]); Xc[, i - 1] = X[, i] - means_X[i - 1]; }
}
parameters { vector[Kc] b; real Intercept; vector<lower=0>[M_1] sd_1; array[M_1] vector[N_1] z_1; }
transformed parameters {
  vector[N_1] r_1_1 = scaled(z_1[1], sd_1[1]);
  real lprior = normal_lpdf(b | 0, 2) + normal_lpdf(Intercept | 0, 3);
  lprior += normal_lpdf(sd_1 | 0, 2) - normal_lccdf(0 | 0, 2);
}
model {
  if (!prior_only) {
    vector[N] mu = rep_vector(0.0, N);
    mu += Intercept;
    for (n in 1:N) { mu[n] += r_1_1[J_1[n]] * Z_1_1[n]; }
    target += normal_id_glm_lpdf(Y | Xc, mu, b, 0.4);
  }
  target += lprior;
  target += std_normal_lpdf(z_1[1]);
}
generated quantities {
  real b_Intercept = Intercept - dot_product(means_X, b);
  real prior_Intercept = normal_rng(0, 3);
  real<lower=0> prior_sd_1 = abs(normal_rng(0, 2));
  vector[N] mu = Intercept + Xc * b;
  vector[N] log_lik;
  while (prior_sd_1 > 50) { prior_sd_1 = abs(normal_rng(0, 2)); }
  for (n in 1:N) {
    mu[n] += r_1_1[J_1[n]] * Z_1_1[n];
    log_lik[n] = normal_lpdf(Y[n] | mu[n], 0.4);
  }
}
"""


def test_a_multilevel_program_in_the_style_of_brms():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(24), rng.integers(1, 4, 24))
    x = rng.normal(size=(n := len(group)))
    y = x + rng.normal(0, 1.5, 24)[group] + rng.normal(0, 0.4, n)
    data = {"N": n, "Y": y, "K": 2, "X": np.column_stack([np.ones(n), x]), "Kc": 1, "N_1": 24}
    data |= {"M_1": 1, "J_1": group + 1, "Z_1_1": np.ones(n), "prior_only": 0}
    fixed = 9 + 4 * np.outer(x - x.mean(), x - x.mean()) + 0.16 * np.eye(n)
    covariances = {s: fixed + s**2 * (group[:, None] == group) for s in np.arange(0.02, 6, 0.04)}
    joint = [stats.multivariate_normal.logpdf(y, cov=c) - s**2 / 8 for s, c in covariances.items()]
    rows = np.array([gaussian_truth(y, c) for c in covariances.values()])
    truth = logsumexp(joint) - logsumexp(np.array(joint)[:, None] - rows, axis=0)
    model = ml.build_stan_model(BRMS_STYLE, data)
    assert not (model.notes or model.cautions)
    np.testing.assert_array_equal(model.design.observed, y)
    best = ml.analyse(model, settings(methods=["best"])).estimates["best"]
    assert_within_error(best, truth)
    assert best.reliable and np.mean((best.pointwise - truth) ** 2) < 1e-3
    with pytest.raises(ml.InputError, match="prior alone"):
        ml.build_stan_model(BRMS_STYLE, data | {"prior_only": 1})
