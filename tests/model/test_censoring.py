"""Censored responses and known errors, against SciPy's distributions."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixloo_core as ml
from benchmarks.multilevel import responses
from mixloo_core.checks.survival import kaplan_meier
from mixloo_core.engines.direct.regression import RegressionFit
from mixloo_core.formula.outcome import Response
from mixloo_core.plots.responses import predicted_survival
from tests.model.test_densities import SCIPY, assert_stan_agrees
from tests.model.whole import assert_serves_every_use, by_importance_sampling, fitted
from tests.problems import assert_within_error, settings

CONTINUOUS = ("gaussian", "student-t", "gamma", "weibull", "lognormal", "beta")
SIDES = np.array(["none", "right", "left"])


def bounded(family, n=48, seed=0):
    """Each row has limits of its own. The second row is right-censored."""
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=n), np.arange(n) % 8
    true = responses(family, 0.6 * x, rng)["y"]
    low, high = (np.quantile(true, rng.uniform(*ends, n)) for ends in ((0, 0.3), (0.4, 1)))
    high[1] = low[1] = true.min() * 0.99 if true.min() > 0 else true.min() - 0.1
    side = (true > high) * 1 - (true < low)
    columns = {"y": true.clip(low, high), "c": SIDES[side], "one": 1, "x": x, "g": g}
    return pd.DataFrame(columns | {"s": rng.uniform(0.5, 1, n), "t": rng.uniform(size=n)})


def built(frame, formula, **spec):
    return ml.build_model(frame, ml.ModelSpec(formula=formula, **spec))


def scipys(law, frame):
    y, c = frame["y"].to_numpy(), frame["c"].to_numpy()
    return np.where(c == "none", law.logpdf(y), np.where(c == "left", law.logcdf(y), law.logsf(y)))


def run_of(model):
    return ml.analyse(model, settings(methods=["best"]), workers=1)


@pytest.mark.parametrize("family", [*CONTINUOUS, "known"])
def test_the_likelihood_is_scipys_and_stans(family):
    name, se = ("gaussian", " + se(s)") if family == "known" else (family, "")
    model = built(frame := bounded(name), f"y | cens(c){se} ~ x", family=name)
    eta, params = model.family_inputs(model.starting_point(np.random.default_rng(0)))
    law = stats.norm(eta, frame["s"]) if se else SCIPY[name](None, eta, params)
    assert_allclose(model.log_lik(params), scipys(law, frame), atol=1e-12)
    up, down = (model.log_lik_at(eta + h, params) for h in (1e-5, -1e-5))
    assert_allclose(
        model.family.slope(model.response, eta, params)[0], (up - down) / 2e-5, 1e-4, 1e-6
    )
    for far in (-100.0, 100.0):
        given = model.response, eta + far, params
        assert np.isfinite([model.family.log_lik(*given), *model.family.slope(*given)]).all()
    assert_stan_agrees(model)


@pytest.mark.parametrize("engine", ["auto", pytest.param("stan", marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", ["gaussian", "weibull", "lognormal"])
def test_against_importance_sampling(family, engine):
    frame = bounded(family, 25)
    x, y = frame["x"].to_numpy(), frame["y"].to_numpy()
    size = np.sqrt(np.mean((np.log(y) if family == "lognormal" else y) ** 2))
    prior = stats.lognorm(1) if family == "weibull" else stats.expon(scale=size)

    def log_lik(b):
        other = dict.fromkeys(("sigma", "shape"), np.exp(b[:, 2:]))
        return scipys(SCIPY[family](None, b[:, :1] + b[:, 1:2] * x, other), frame)

    def log_prior(b):
        return (
            stats.norm.logpdf(b[:, :2], 0, 2).sum(axis=1) + prior.logpdf(np.exp(b[:, 2])) + b[:, 2]
        )

    truth = by_importance_sampling(log_lik, log_prior, np.zeros(3), 40_000)
    run = fitted(frame, "y | cens(c) ~ one + x", family=family, engine=engine)
    assert_within_error(run.estimates["best"], *truth)


@pytest.mark.parametrize("engine", ["auto", pytest.param("stan", marks=pytest.mark.slow)])
def test_a_meta_analysis_against_its_marginal_likelihood(engine):
    rng = np.random.default_rng(0)
    s = np.geomspace(0.02, 1, 12)
    frame = pd.DataFrame({"y": rng.normal(0.5, np.hypot(s, 0.4)), "s": s, "one": 1})
    y = frame["y"].to_numpy()
    truth = by_importance_sampling(
        lambda b: stats.norm.logpdf(y, b[:, :1], np.hypot(s, np.exp(b[:, 1:]))),
        lambda b: stats.norm.logpdf(b[:, 0], 0, 2) - np.exp(b[:, 1]) + b[:, 1],
        np.zeros(2),
    )
    run = fitted(frame, "y | se(s) ~ one + (1 | .row)", group_scale=1, engine=engine)
    assert_within_error(run.estimates["best"], *truth)
    assert not run.findings
    (finding, *_) = fitted(frame, "y | se(s) ~ one").findings
    assert "(1 | .row)" in finding.remedy["formula"]
    new = ml.predict(run, pd.DataFrame({"one": 1, "s": [None, 3.0]}))
    assert "true value" in new["note"][0]
    assert (new["upper"] - new["lower"]).tolist() == pytest.approx([1.5, 2 * 1.645 * 3], abs=0.7)


@pytest.mark.parametrize(
    ("family", "formula"),
    [
        ("weibull", "y | cens(c) ~ x"),
        ("gaussian", "y | se(s) ~ x"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in (
                ("lognormal", "y | cens(c) ~ x + (1 | g)"),
                ("gaussian", "exp(y) | cens(c) ~ x + s(t, k = 5)"),
                ("gaussian", "y | se(s) + cens(c) ~ x + (1 | .row)"),
                ("student-t", "y | cens(c) ~ x"),
                ("gamma", "y | cens(c) ~ x"),
                ("beta", "y | cens(c) ~ x"),
            )
        ),
    ],
)
def test_it_serves_every_use(family, formula, tmp_path):
    frame = bounded(family)
    assert_serves_every_use(built(frame, formula, family=family), frame, tmp_path)


def test_a_climb_that_stalls_far_down_is_no_second_mode():
    """At a large shape one row's term is −1e50, and taking it out again leaves only rounding."""
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x, end = rng.standard_t(4, 40), rng.exponential(2, 40)
        true = np.exp(x / 3) * rng.weibull(1.5, 40)
        frame = pd.DataFrame({"x": x, "y": np.minimum(true, end), "seen": true < end})
        modes = RegressionFit(built(frame, "Surv(y, seen) ~ x", family="weibull"), seed).modes
        assert len(modes.points) == 1


def test_the_lognormal_is_the_gaussian_of_the_logarithm():
    frame = bounded("lognormal")
    exact = run_of(built(frame, "log(y) ~ x")).estimates["best"].pointwise
    assert_within_error(run_of(built(frame, "y ~ x", family="lognormal")).estimates["best"], exact)
    own = run_of(built(frame, "y | cens(c) ~ x", family="lognormal")).estimates["best"]
    logged = run_of(built(frame, "log(y) | cens(c) ~ x")).estimates["best"]
    assert_within_error(logged, own.pointwise, own.pointwise_mcse)


def test_heavy_censoring_is_no_fault_and_the_curves_agree():
    rng, n = np.random.default_rng(0), 600
    x = rng.normal(size=n)
    true, end = np.exp(x) * rng.weibull(1.5, n), rng.uniform(0, 1.5, n)
    frame = pd.DataFrame({"t": np.minimum(true, end), "status": 1 + (true < end), "x": x})
    run = run_of(built(frame, "Surv(t, status) ~ ."))
    assert (run.model.family.name, run.model.design.names) == ("weibull", ("Intercept", "x"))
    assert not run.findings
    grid = np.array([0.2, 0.5, 1])
    share = (true[:, None] > grid).mean(axis=0)
    assert_allclose(predicted_survival(run, grid), share, atol=4 * 0.5 / np.sqrt(n))
    scores = ml.prediction_scores(run)
    assert scores.keys() == {"concordance", "90% coverage"}
    assert scores["90% coverage"] == pytest.approx(0.9, abs=4 * 0.3 / np.sqrt(n))
    # A new row's 1 is censored, though no 2 stands beside it.
    new = ml.predict(run, pd.DataFrame({"t": [1e-6], "status": [1], "x": [0]}))
    assert new["log_density"][0] == pytest.approx(0, abs=1e-4)


def test_kaplan_meier_is_scipys_from_either_side():
    rng = np.random.default_rng(0)
    y, censored = rng.integers(1, 20, 80).astype(float), rng.random(80) < 0.4
    curve = stats.ecdf(stats.CensoredData.right_censored(y, censored)).sf
    values, above = kaplan_meier(Response(y, {"cens": 1.0 * censored}))
    assert_allclose(above, curve.evaluate(values), atol=1e-12)
    censored[y.argmax()] = False
    y += rng.uniform(0, 0.5, 80)
    curve = stats.ecdf(stats.CensoredData.right_censored(y, censored)).sf
    values, above = kaplan_meier(Response(-y, {"cens": -1.0 * censored}))
    assert_allclose(1 - above, curve.evaluate(-values - 1e-9), atol=1e-4)


def test_concordance_counts_the_pairs_whose_order_is_known_and_ties_alike_rows():
    frame = bounded("weibull").assign(x=lambda frame: 1 * (frame["x"] > 0))
    y, c, x = (frame[name].tolist() for name in "ycx")
    scores = [
        (1 + x[j] - x[i]) / 2
        for i, j in permutations(range(len(y)), 2)
        if y[i] < y[j] and c[i] != "right" and c[j] != "left"
    ]
    run = run_of(built(frame, "y | cens(c) ~ x", family="weibull"))
    assert ml.prediction_scores(run)["concordance"] == pytest.approx(np.mean(scores))


@pytest.mark.parametrize(
    ("formula", "spec", "words"),
    [
        ("y | cens(g) ~ x", {}, "'g' is 2 in row 3"),
        ("Surv(y, c) ~ x", {}, "name the event"),
        ("Surv(t, y, one) ~ x", {}, "late entry"),
        ("Surv(y, one) | cens(c) ~ x", {}, "twice"),
        ("y | cens(one) ~ x", {}, "were seen"),
        ("I(1 / y) | cens(c) ~ x", {}, "which side"),
        ("g | cens(c) ~ x", {"family": "poisson"}, "takes no censored rows"),
        ("y | cens(y > 1) ~ I(y > 1)", {}, "it is the response"),
        ("y | se(x) ~ 1", {}, "must be positive"),
        ("y | se(s) ~ x", {"sigma": 1}, "--sigma does not apply"),
        ("y | se(s) ~ x", {"family": "student-t"}, "takes no standard errors"),
        ("y | cens(c) ~ x", {"sigma": "empirical-bayes"}, "closed form"),
    ],
)
def test_what_cannot_be_fitted_is_refused(formula, spec, words):
    with pytest.raises(ml.InputError, match=words):
        built(bounded("gamma"), formula, **spec)


@pytest.mark.parametrize("part", ["cens(c)", "se(s)"])
@pytest.mark.parametrize("engine", ["exact", "gibbs"])
def test_engines_of_the_plain_gaussian_refuse(part, engine):
    with pytest.raises(ml.InputError):
        ml.analyse(built(bounded("gaussian"), f"y | {part} ~ x"), ml.Settings(engine=engine))


def test_a_probability_is_not_compared_with_a_density():
    runs = {f: run_of(built(bounded("gaussian"), f)) for f in ("y ~ x", "y | cens(c) ~ x")}
    with pytest.raises(ml.InputError, match="different rows as censored"):
        ml.compare(runs)
