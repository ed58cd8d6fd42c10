"""Every sampling engine against the exact one, on every kind of target."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import mixloo_core as ml
from mixloo_core.engines import ENGINES
from mixloo_core.engines.nuts import cmdstan
from mixloo_core.model.stan import stan_program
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
    if name != "exact"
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
