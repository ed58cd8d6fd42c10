"""Every sampling engine against the exact one, on every kind of target."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from cmdstanpy import write_stan_json
from scipy import stats

import mixloo_core as ml
from mixloo_core.engines import ENGINES
from mixloo_core.engines.nuts import cmdstan
from mixloo_core.model import stan_program
from tests.problems import EXAMPLES, assert_within_error, settings, simulated

TARGETS = [
    ml.Target.posterior(),
    ml.Target.mixture(),
    ml.Target.mixture(np.linspace(-3, 3, 12)),
    ml.Target.tempered(0.5),
    ml.Target.without([0, 1, 2]),
]
needs_cmdstan = pytest.mark.skipif(bool(cmdstan.missing()), reason=str(cmdstan.missing()))
SAMPLERS = [
    pytest.param(name, marks=[needs_cmdstan] * (name == "cmdstan"))
    for name in ENGINES
    if name not in ("exact", "nuts")  # the last serves no regression
]


def moments(draws):
    """Means and mean squares of the parameters, with ArviZ's Monte Carlo errors."""
    values = np.moveaxis(np.concatenate([draws.beta[..., :4], draws.params["sigma"]], -1), -1, 0)
    values = np.concatenate([values, values**2])
    return values.mean(axis=(1, 2)), array_stats.mcse(values)


@pytest.mark.parametrize("engine", SAMPLERS)
@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize("spec", [{"p": 2}, {"p": 20, "prior_scale": 0.1}], ids=["tall", "wide"])
@pytest.mark.slow
def test_moments_agree_with_the_exact_engine(engine, target, spec):
    model = simulated(n=12, **spec)
    draws = ml.sample(model, target, settings(engine=engine))
    assert (draws.target, draws.engine, draws.shape) == (target, engine, (4, 1000))
    ours, error = moments(draws)
    theirs, their_error = moments(ml.sample(model, target, settings(engine="exact", draws=5000)))
    assert (np.abs(ours - theirs) < 4.5 * np.hypot(error, their_error)).all()


@pytest.mark.parametrize("engine", SAMPLERS)
@pytest.mark.parametrize("unit", [1, 1e12])
def test_the_mixture_of_a_transformed_response_agrees_with_the_closed_form(engine, unit):
    table = pd.read_csv(EXAMPLES / "stackloss.csv") * unit
    model = ml.build_model(table, ml.ModelSpec(formula="sqrt(stack.loss) ~ Air.Flow + Water.Temp"))
    run = ml.analyse(model, settings(engine=engine, methods=["exact", "mixture"]))
    assert_within_error(run.estimates["mixture"], run.estimates["exact"].pointwise)
    assert run.warnings == []


@needs_cmdstan
def test_cmdstan_compiles_once_for_all_data_priors_scales_and_targets():
    first, second = simulated(), simulated(n=50, p=4, prior_scale=9)
    built = cmdstan.executable(stan_program.program(first))
    stamp = built.stat().st_mtime_ns
    ml.sample(second, ml.Target.mixture(), settings(engine="cmdstan", draws=50))
    assert cmdstan.executable(stan_program.program(second)) == built
    assert built.stat().st_mtime_ns == stamp


def test_without_cmdstan_choosing_it_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "absent"))
    with pytest.raises(ml.InputError, match=r"not installed.*install_cmdstan"):
        ml.analyse(simulated(), settings(engine="cmdstan"))


def test_the_exact_engine_refuses_other_models():
    with pytest.raises(ml.InputError, match="only for the Gaussian family"):
        ml.analyse(simulated("poisson"), settings(engine="exact"))


def test_too_old_a_cmdstan_is_refused_before_compiling(monkeypatch):
    import cmdstanpy

    monkeypatch.setattr(cmdstanpy, "cmdstan_path", lambda: "somewhere")
    monkeypatch.setattr(cmdstanpy, "cmdstan_version", lambda: (2, 35))
    monkeypatch.setattr(cmdstanpy, "__version__", "2.0.0")
    with pytest.raises(ml.InputError, match=r"2.35 is too old.*2.37.*cmdstanpy<2"):
        ml.analyse(simulated(), settings(engine="cmdstan"))
    monkeypatch.setattr(cmdstanpy, "__version__", "1.3.0")
    assert cmdstan.missing() is None


@needs_cmdstan
def test_cmdstan_runs_a_program_that_the_embedded_stan_cannot():
    program = """data { vector[4] y; } transformed data { real noise = uniform_rng(1, 1.0001); }
    parameters { tuple(real, real) a; }
    model { a.1 ~ normal(0, 2); a.2 ~ normal(0, 1); y ~ normal(a.1 + a.2, noise); }
    generated quantities { complex z = to_complex(a.1, a.2); vector[4] log_lik;
      for (i in 1:4) log_lik[i] = normal_lpdf(y[i] | get_real(z) + get_imag(z), noise); }"""
    y, inverse = np.array([0.3, 1.9, -0.4, 0.8]), np.linalg.inv(5 + np.eye(4))
    truth = stats.norm.logpdf(inverse @ y / inverse.diagonal(), 0, inverse.diagonal() ** -0.5)
    model = ml.build_stan_model(program, {"y": y}, engine="cmdstan")
    run = ml.analyse(model, settings(methods=["best", "mixture"], engine="cmdstan"))
    assert len(model.parameter_names) == 2 and "your word" in model.notes[-1]
    for estimate in run.estimates.values():
        assert_within_error(estimate, truth)


@pytest.mark.parametrize("engine", ["auto", "stan", pytest.param("cmdstan", marks=needs_cmdstan)])
def test_stan_data_may_hold_infinity_and_nan(engine, mixloo, tmp_path):
    """As cmdstanpy writes them. The row whose response is NaN is skipped by the program."""
    (tmp_path / "m.stan").write_text("""data { real low; vector[5] y; array[2] real tops; }
    parameters { real<lower=low, upper=tops[2]> mu; }
    model { mu ~ normal(0, 2); for (i in 1:5) if (!is_nan(y[i])) y[i] ~ normal(mu, 1); }
    generated quantities { vector[4] log_lik;
      for (i in 1:4) log_lik[i] = normal_lpdf(y[i] | mu, 1); }""")
    y, inverse = np.array([0.3, 1.9, -0.4, 0.8]), np.linalg.inv(4 + np.eye(4))
    truth = stats.norm.logpdf(inverse @ y / inverse.diagonal(), 0, inverse.diagonal() ** -0.5)
    data = {"low": -np.inf, "y": np.append(y, np.nan), "tops": [1.5, np.inf], "Info": 1}
    model = ml.build_stan_model((tmp_path / "m.stan").read_text(), data, engine=engine)
    run = ml.analyse(model, settings(methods=["best"], engine=engine))
    assert_within_error(run.estimates["best"], truth)
    assert "your word" not in " ".join(model.notes)
    write_stan_json(tmp_path / "d.json", data)
    written = (tmp_path / "d.json").read_text()
    for text in (written, written.replace("Infinity", "Inf")) if engine == "auto" else ():
        (tmp_path / "d.json").write_text(text)
        done = mixloo("stan", tmp_path / "m.stan", "--data", tmp_path / "d.json", "--json")
        assert done.json["methods"]["best"]["elpd"] == pytest.approx(truth.sum(), abs=0.1)
