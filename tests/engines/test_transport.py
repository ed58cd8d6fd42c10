"""The transport engine against Stan's NUTS and quadrature; and when `auto` turns to it."""

from dataclasses import replace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import mixloo_core as ml
from benchmarks import multilevel
from benchmarks.programs import PROGRAMS
from mixloo_core.engines.transport.structure import Structure
from mixloo_core.execution.progress import ProgressTracker
from mixloo_core.report.verdict import verdict
from mixloo_core.sampling import sampler
from tests.problems import assert_within_error, settings, simulated

POSTERIOR = ml.Target.posterior()
CROSSED = "x + (1 + x | g) + (1 | item)"


def moments(problem, target, engine):
    draws = ml.sample(problem, target, settings(engine=engine, chains=2))
    values = np.concatenate([v[..., :3] for _, v in sorted(draws.params.items())], axis=-1)
    values = np.arcsinh(np.moveaxis(values, -1, 0))
    values = np.concatenate([values, values**2])
    return values.mean(axis=(1, 2)), array_stats.mcse(values)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "terms", "target", "by"),
    [
        ("bernoulli", CROSSED, POSTERIOR, None),
        ("bernoulli", CROSSED, ml.Target.mixture(), None),
        ("negative-binomial", "x + (1 | g)", ml.Target.mixture(), "g"),
        ("poisson", "x + s(t)", ml.Target.without([1]), "g"),
        ("ordinal", "x + (1 | g)", ml.Target.tempered(0.5), None),
        ("categorical", "x + (1 | g)", POSTERIOR, None),
        ("gaussian", "x + s(t); sigma ~ x + (1 | g)", POSTERIOR, None),
    ],
)
def test_a_regressions_moments_agree_with_nuts(family, terms, target, by):
    model = multilevel.simulated(family, terms)
    problem = ml.by_group(model, by) if by else model
    (ours, error), (theirs, other) = (moments(problem, target, e) for e in ("transport", "stan"))
    assert (np.abs(ours - theirs) < 4.5 * np.hypot(error, other)).all()


@pytest.mark.slow
def test_the_neck_of_a_funnel_gets_its_share_of_the_draws():
    """NUTS turns back there. The sd's own posterior is known by quadrature."""
    y, tau = np.array([0.3, -0.8, 0.1, 1.0, -0.4, 0.6]), np.linspace(0, 8, 8001)[1:]
    model = ml.build_stan_model(
        "data { vector[6] y; } parameters { real<lower=0> tau; vector[6] a; } "
        "model { tau ~ exponential(1); a ~ normal(0, tau); y ~ normal(a, 1); }",
        {"y": y},
    )
    weights = np.exp(stats.norm.logpdf(y, 0, np.hypot(1, tau)[:, None]).sum(axis=1) - tau)
    draws = ml.sample(model, POSTERIOR, settings(engine="transport"))
    assert draws.divergences == 0
    for edge in (0.02, 0.1, 0.5):
        below = 1.0 * (draws.beta[..., 0] < edge)
        wanted = weights[tau < edge].sum() / weights.sum()
        assert abs(below.mean() - wanted) < 4 * array_stats.mcse(below)


@pytest.mark.slow
def test_a_centred_program_is_trusted_and_right():
    model, truth = PROGRAMS["crossed-funnel"]()
    run = ml.analyse(model, settings(methods=["best"]))
    assert run.samples[POSTERIOR].engine == "transport"
    assert verdict(run).trusted
    assert_within_error(run.estimates["best"], truth, 1e-3)


@pytest.mark.slow
def test_a_funnel_that_only_the_mixture_shows_sends_the_posterior_back_too(monkeypatch):
    """NUTS always misses this neck. Whether it diverges is luck, which is decided here."""
    monkeypatch.setattr(sampler, "struggled", lambda _, draws: bool(draws.divergences))
    real = sampler.Sampler._sample

    def sample(self, engine, target, *rest, **more):
        draws = real(self, engine, target, *rest, **more)
        return replace(draws, divergences=int(engine.name == "stan" and target != POSTERIOR))

    monkeypatch.setattr(sampler.Sampler, "_sample", sample)
    model, truth = PROGRAMS["funnel"]()
    assert ml.sample(model, POSTERIOR, settings()).engine == "stan"
    run = ml.analyse(model, settings(methods=["best"]))
    assert {draws.engine for draws in run.samples.values()} == {"transport"}
    assert_within_error(run.estimates["best"], truth)


@pytest.mark.slow
def test_a_refit_finds_a_funnel_that_the_posterior_lacks():
    """The far row keeps the sd large, so the posterior's draws show no scale."""
    y, tau = np.array([0.3, -0.8, 0.1, 1.0, -0.4, 0.6, 40]), np.linspace(0, 8, 8001)[1:]
    model = ml.build_stan_model(
        "data { vector[7] y; } parameters { real<lower=0> tau; vector[7] a; } "
        "model { tau ~ exponential(1); a ~ normal(0, tau); y ~ normal(a, 1); }",
        {"y": y},
    )
    like = ml.sample(model, POSTERIOR, settings(engine="transport"))
    own = sampler.Sampler(model, settings(), 1, ProgressTracker(None, 1))
    below = 1.0 * (own.draws(ml.Target.without([6]), like).beta[..., 0] < 0.1)
    weights = np.exp(stats.norm.logpdf(y[:6], 0, np.hypot(1, tau)[:, None]).sum(axis=1) - tau)
    assert array_stats.mcse(below) < 0.02
    assert abs(below.mean() - weights[tau < 0.1].sum() / weights.sum()) < 4 * array_stats.mcse(
        below
    )


@pytest.mark.slow
def test_probing_finds_the_scales_and_the_curvature_in_few_evaluations():
    density = PROGRAMS["own-effect-counts"]()[0].density
    points = np.random.default_rng(0).normal(0, 0.3, (20, density.dimensions))
    parts = Structure.of(density.value_and_gradient, points)
    assert parts.scales.tolist() == [1]
    assert parts.colours.max() == 1  # one for the mean, and one for all fifty effects
    tightness = np.exp(-2 * points[0, 1])
    wanted = np.diag([1 / 9 + 50 * tightness, *(np.exp(points[0, 2:]) + tightness)])
    wanted[0, 1:] = wanted[1:, 0] = -tightness
    found = parts.derivatives(density.value_and_gradient, points[:1])[1][0]
    np.testing.assert_allclose(found, wanted, rtol=0.005, atol=1e-6)


@pytest.mark.slow
def test_a_second_sample_does_not_hide_chains_in_separate_modes():
    """The sign of the loading is free, and the data put it far from zero."""
    y = np.random.default_rng(0).normal(25, 1, 12)
    model = ml.build_stan_model(
        "data { vector[12] y; } parameters { real b; real<lower=0> tau; vector[12] a; } model { "
        "b ~ normal(0, 5); tau ~ exponential(1); a ~ normal(0, tau); y ~ normal(b^2 + a, 1); }",
        {"y": y},
    )
    chosen = settings(methods=["integrated"], chains=12, draws=100, warmup=150)
    run = ml.analyse(model, chosen)
    assert len(np.unique(np.sign(run.samples[POSTERIOR].beta[..., 0]))) == 2
    assert not verdict(run).trusted


def test_auto_takes_it_where_it_is_the_faster():
    short = settings(draws=200)
    crossed = multilevel.simulated("bernoulli", "x + (1 | g) + (1 | item)", 30)
    assert ml.sample(crossed, POSTERIOR, short).engine == "transport"
    with pytest.raises(ml.InputError, match="normal or flat prior"):
        ml.sample(simulated("poisson", prior="laplace"), POSTERIOR, settings(engine="transport"))


@pytest.mark.slow
def test_a_mixture_of_a_few_odd_rows_keeps_the_scales_of_its_program():
    """Its components pull the effects apart, which must not make those count as scales."""
    rng, (g, h) = np.random.default_rng(0), np.indices((5, 8)).reshape(2, -1)
    y = rng.normal(rng.normal(0, 0.4, 8)[h], 0.2) + 0.7 * (np.arange(40) % 13 == 1)
    model = ml.build_stan_model(
        "data { vector[40] y; array[40] int g, h; } parameters { vector[2] m; vector[5] a; "
        "vector[8] b; vector<lower=0>[3] sd; } model { m ~ normal(0, 10); sd ~ exponential(1); "
        "a ~ normal(m[1], sd[1]); b ~ normal(m[2], sd[2]); y ~ normal(a[g] + b[h], sd[3]); }",
        {"y": y, "g": g + 1, "h": h + 1},
    )
    draws = ml.sample(model, ml.Target.mixture(), settings(engine="transport"))
    assert array_stats.ess(np.log(draws.beta[..., -3])) > 400  # a tenth of the draws
