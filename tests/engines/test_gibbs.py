"""The Gibbs engine against Stan's NUTS, where no closed form exists."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

import mixloo_core as ml
from benchmarks import problems
from mixloo_core.model.priors import PRIORS
from tests.problems import settings, simulated

FAMILIES = ("gaussian", "student-t", "bernoulli", "binomial")


def moments(model, target, engine):
    draws = ml.sample(model, target, settings(engine=engine, chains=2, draws=1500))
    logs = [np.log(draws.params[q.name][..., :1]) for q in model.sampled]
    values = np.moveaxis(np.concatenate([draws.beta, np.abs(draws.beta), *logs], -1), -1, 0)
    return values.mean(axis=(1, 2)), array_stats.mcse(values)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_every_family_and_prior_agrees_with_nuts(family, prior):
    """Between them, the pairs give each family and each prior every kind of target."""
    targets = [ml.Target.posterior(), ml.Target.mixture(), ml.Target.tempered(0.7)]
    target = targets[(FAMILIES.index(family) + list(PRIORS).index(prior)) % 3]
    model = simulated(family, n=25, prior=prior)
    (ours, error), (theirs, other) = (moments(model, target, e) for e in ("gibbs", "stan"))
    assert (np.abs(ours - theirs) < 4.5 * np.hypot(error, other)).all()


@pytest.mark.parametrize("target", [ml.Target.posterior(), ml.Target.mixture()], ids=str)
def test_the_compiled_sweep_of_a_wide_binary_table_agrees_with_nuts(target):
    """With few rows and a loose prior, it matters much which row is left out."""
    model = simulated("bernoulli", n=6, p=9, prior="laplace", prior_scale=0.7, offset="x0")

    def fits(engine):
        beta = ml.sample(model, target, settings(engine=engine, draws=2000)).beta
        eta = beta @ model.x.T + model.offset
        values = np.moveaxis(np.concatenate([beta, np.abs(beta), eta, eta**2], -1), -1, 0)
        return values.mean(axis=(1, 2)), array_stats.mcse(values)

    (ours, error), (theirs, other) = fits("gibbs"), fits("stan")
    assert (np.abs(ours - theirs) < 4.5 * np.hypot(error, other)).all()


def test_auto_takes_gibbs_for_wide_data_and_moves_to_nuts_when_it_mixes_poorly():
    chosen, posterior = settings(chains=2, draws=500), ml.Target.posterior()
    assert ml.sample(problems.logistic(30, 40), posterior, chosen).engine == "gibbs"
    apart = problems.logistic(20, 16, prior_scale=300)
    reports = []
    assert ml.sample(apart, posterior, chosen, progress=reports.append).engine == "stan"
    assert "Gibbs mixed poorly" in reports[-1].stage


def test_gibbs_refuses_counts():
    with pytest.raises(ml.InputError, match="Use --engine stan"):
        ml.analyse(simulated("poisson"), settings(engine="gibbs"))
