"""A formula for the family's other parameter, and a curve for each level."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import mixloo_core as ml
from benchmarks import multilevel
from mixloo_core.engines.direct.marginal import whole_integrator
from mixloo_core.model import rewriting, units
from mixloo_core.plots.data import smooths
from tests.model.test_censoring import bounded, built, run_of
from tests.model.test_densities import SCIPY, assert_stan_agrees
from tests.model.whole import assert_serves_every_use, by_importance_sampling, fitted
from tests.problems import assert_within_error

EACH = [
    ("gaussian", "sigma"),
    ("student-t", "nu"),
    ("lognormal", "sigma"),
    ("gamma", "shape"),
    ("weibull", "shape"),
    ("beta", "phi"),
    ("negative-binomial", "phi"),
    ("zero-inflated-negative-binomial", "zero"),
]


def fanning(n=40, unit=1.0):
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=n), np.tile(["a", "b"], n // 2)
    return pd.DataFrame({"y": unit * rng.normal(x, np.exp(0.6 * x)), "one": 1, "x": x, "g": g})


@pytest.mark.parametrize(("family", "name"), EACH)
def test_the_likelihood_in_the_users_units_is_scipys_and_stans(family, name):
    model = multilevel.simulated(family, f"x; {name} ~ t", prior="laplace")
    params = model.starting_point(np.random.default_rng(0))
    frame = model.design.table.frame
    a, b, c, d = units.coefficient_values(model, params["beta"][None])[0]
    second = c + d * frame["t"].to_numpy()
    value = expit(second) if name == "zero" else (name == "nu") + np.exp(second)
    law = SCIPY[family](None, a + b * frame["x"].to_numpy(), params | {name: value})
    log_density = law.logpmf if model.discrete else law.logpdf
    assert_allclose(model.log_lik(params), log_density(model.design.y))
    assert_stan_agrees(model)


def test_stan_agrees_with_effects_and_censoring():
    formula = "y | cens(c) ~ s(x, by = t > 0.5, k = 4); sigma ~ s(t, k = 4) + (1 | g)"
    assert_stan_agrees(built(bounded("gaussian"), formula, prior="horseshoe"))


@pytest.mark.parametrize("engine", ["auto", pytest.param("stan", marks=pytest.mark.slow)])
def test_against_importance_sampling(engine):
    frame = fanning()
    x = frame[["one", "x"]].to_numpy().T
    truth = by_importance_sampling(
        lambda b: stats.norm.logpdf(frame["y"], b[:, :2] @ x, np.exp(b[:, 2:] @ x)),
        lambda b: stats.norm.logpdf(b, 0, 2).sum(axis=1),
        np.zeros(4),
    )
    run = fitted(frame, "y ~ one + x; sigma ~ one + x", engine=engine)
    assert_within_error(run.estimates["best"], *truth)


@pytest.mark.slow
def test_group_effects_of_sigma_against_a_grid():
    rng, g = np.random.default_rng(0), np.arange(30) % 5
    y = rng.normal(0, np.exp(rng.normal(0, 0.7, 5))[g])
    grid = np.linspace(-7, 7, 141)
    mean, level, sd = np.linspace(-1.5, 1.5, 61), np.linspace(-4, 4, 65), np.arange(0.1, 4, 0.05)
    sd = np.r_[0.025, 0.07, sd]
    terms = stats.norm.pdf(y[:, None, None], mean[:, None], np.exp(grid))
    mixing = stats.norm.pdf(grid[:, None, None], level[:, None], sd) + 1e-300
    mixing = (mixing / mixing.sum(axis=0)).reshape(len(grid), -1)
    prior = np.outer(stats.norm.pdf(level, 0, 2), np.exp(-sd) * np.gradient(sd)).ravel()

    def evidence(kept):
        groups = [terms[kept & (g == k)].prod(axis=0) @ mixing for k in range(5)]
        return np.log(stats.norm.pdf(mean, 0, 2) @ np.prod(groups, axis=0) @ prior)

    truth = evidence(g >= 0) - np.array([evidence(np.arange(30) != i) for i in range(30)])
    frame = pd.DataFrame({"y": y, "one": 1, "g": g})
    run = fitted(frame, "y ~ one; sigma ~ one + (1 | g)", group_scale=1)
    assert_within_error(run.estimates["best"], truth, 0.004)
    assert "Intercept: sigma" in ml.group_table(run)


def test_a_node_with_a_vanishing_sigma_does_not_drown_the_other_rows():
    """The integral without a row differs from the whole by about that row's density."""
    model = built(fanning(), "y ~ x; sigma ~ s(x, k = 4)")
    point = {"beta": np.zeros((200, model.p)), "sd1_1": np.full((200, 1), 8.0)}
    found = whole_integrator(model).integrated(point)
    assert (found.total - found.log_lik < found.total.max() + 30).all()


@pytest.mark.parametrize("unit", [1e-5, 1e6])
def test_the_responses_unit_changes_nothing(unit):
    one, other = (run_of(built(fanning(unit=u), "y ~ x; sigma ~ x")) for u in (1, unit))
    best = one.estimates["best"]
    truth = best.pointwise - np.log(unit)
    assert_within_error(other.estimates["best"], truth, best.pointwise_mcse)
    assert other.estimates["best"].reliable


@pytest.mark.parametrize(
    ("family", "terms"),
    [
        ("gaussian", "x; sigma ~ t + factor(h)"),
        ("gaussian", "x + s(t, by = factor(h), k = 5)"),
        pytest.param("zero-inflated-poisson", "x; zi ~ t", marks=pytest.mark.slow),
        pytest.param("gamma", "x; shape ~ s(t, k = 4)", marks=pytest.mark.slow),
    ],
)
def test_it_serves_every_use(family, terms, tmp_path):
    model = multilevel.simulated(family, terms)
    run = assert_serves_every_use(model, model.design.table.frame, tmp_path)
    ml.export_netcdf(run, tmp_path / "run.nc")


def test_each_level_gets_its_own_curve():
    rng = np.random.default_rng(0)
    x, g = rng.uniform(-2, 2, 200), np.tile(["a", "b"], 100)
    frame = pd.DataFrame({"x": x, "g": g, "true": np.where(g == "a", np.sin(2 * x), 1 - x**2)})
    run = run_of(built(frame.assign(y=rng.normal(frame["true"], 0.2)), "y ~ s(x, by = g)"))
    errors = ml.predict(run, frame)["mean"] - frame["true"]
    assert errors.std() < 2 * 0.2 * np.sqrt(20 / 200)  # twice the noise of 20 free coefficients


def test_a_smooth_of_sigma_is_drawn():
    x = np.linspace(-2, 2, 120)
    frame = pd.DataFrame(
        {"x": x, "y": np.random.default_rng(0).normal(50, 10 * np.exp(-(x**2) / 2))}
    )
    ((title, figure, _),) = smooths(run_of(built(frame, "y ~ 1; sigma ~ s(x, k = 4)")))
    assert title == "How sigma changes with x"
    line = next(trace for trace in figure.data if trace.name == "sigma")
    # Four coefficients on 120 rows leave log σ an error of about √(4 / 240).
    assert np.sqrt(np.mean((np.log(line.y / 10) + line.x**2 / 2) ** 2)) < 2.5 * np.sqrt(4 / 240)


def test_unequal_spread_gets_a_formula_that_mends_it():
    model = built(fanning(90), "y ~ x")
    (finding,) = (f for f in run_of(model).findings if f.kind == "unequal-spread")
    assert finding.remedy["formula"] == "y ~ x; sigma ~ x"
    run = run_of(ml.build_model(model.design.table, ml.ModelSpec(**finding.remedy)))
    assert not run.findings
    slope = ml.coefficients(run).set_index("name").loc["x: sigma"]
    assert abs(slope["mean"] - 0.6) < 4 * slope["sd"] < 0.4


def test_a_curve_is_found_beside_a_second_formula():
    frame = fanning(80).assign(x=lambda frame: np.exp(frame["x"]))
    run = run_of(built(frame.assign(y=frame["y"] + 9 * np.log(frame["x"])), "y ~ x; sigma ~ g"))
    (curved,) = (f for f in run.findings if f.kind == "curvature")
    assert curved.remedy["formula"].endswith("(x); sigma ~ g")


def test_a_coefficient_of_sigma_can_be_tested_for_fragility():
    frame = fanning(20)
    found = ml.fragility(run_of(built(frame, "y ~ x; sigma ~ x")), "x: sigma").interval
    kept = ml.coefficients(run_of(built(frame, "y ~ x; sigma ~ x", drop_rows=found.rows)))
    refit = kept.set_index("name").loc["x: sigma"]
    assert found.mean == pytest.approx(refit["mean"], abs=0.2 * refit["sd"])


def test_an_edit_of_the_first_formula_keeps_the_second():
    model = built(fanning(), "y ~ x; sigma ~ g")
    edited = rewriting.with_curves(model.spec, model.design, ["x"], "g")
    assert edited.formula == "y ~ s(x, by=g); sigma ~ g"
    assert rewriting.with_second(edited, model.design, "sigma", []).formula == "y ~ s(x, by=g)"


@pytest.mark.parametrize(
    ("formula", "spec", "words"),
    [
        ("y ~ x; phi ~ x", {}, "can have one for: sigma"),
        ("y ~ x; sigma ~ x; nu ~ x", {}, "One more formula"),
        ("y ~ x; sigma ~ .", {}, "no dot"),
        ("y ~ x; sigma ~ y", {}, "it is the response"),
        ("y ~ x; sigma ~ x", {"sigma": 1}, "--sigma cannot"),
        ("y ~ x; sigma ~ x", {"prior": "flat"}, "proper prior"),
        ("y | se(one) ~ x; sigma ~ x", {}, "takes no second"),
        ("y ~ s(x, by = one)", {}, "needs one category"),
    ],
)
def test_what_cannot_be_fitted_is_refused(formula, spec, words):
    with pytest.raises(ml.InputError, match=words):
        built(fanning(), formula, **spec)
