"""Findings name the right cause, keep their claims, and agree with the rest of the page."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mixloo_core as ml
from mixloo_core.checks.findings import remedies
from mixloo_core.cli import sampling
from mixloo_core.formula.tree import Name
from mixloo_core.plots import findings as plots
from mixloo_core.report.quality import quality
from tests.problems import EXAMPLES, settings


@pytest.fixture
def rng():
    return np.random.default_rng(settings().seed)


def fit(formula, family=None, **columns):
    model = ml.build_model(pd.DataFrame(columns), ml.ModelSpec(formula=formula, family=family))
    run = ml.analyse(model, settings(methods=["best"]), workers=1)
    for finding in run.findings:
        assert plots.figure(run, finding)[0].layout.yaxis.title.text
    return run


def first(run, kind):
    assert run.findings[0].kind == kind, run.findings
    return run.findings[0]


def echoing(rng, rho, shape):
    errors = rng.standard_normal(shape)
    for step in range(1, shape[-1]):
        errors[..., step] += rho * errors[..., step - 1]
    return errors.ravel()


@pytest.mark.parametrize(
    ("name", "codes", "left"),
    [
        ("status", (1, 2), "Surv(time, status == 2)"),
        ("event", (0, 1), "Surv(time, event)"),
        ("censored", (1, 0), "Surv(time, censored == 0)"),
        ("vital status", ("Alive", "Dead"), "Surv(time, `vital status` == 'Dead')"),
    ],
)
def test_an_event_column_makes_times_censored_and_no_predictor(name, codes, left, rng):
    x, seen = rng.normal(size=80), rng.random(80) < 0.7
    columns = {"time": rng.weibull(1.3, 80) * 300 + 1, "x": x, name: np.array(codes)[1 * seen]}
    run = fit("time ~ .", "gaussian", **columns)
    (finding,) = run.findings
    assert finding.remedy == {"formula": f"{left} ~ .", "family": "weibull"}
    assert "straight line" in run.review.skipped[0]
    tried = ml.try_remedy(run, finding, workers=1)
    assert (tried.run.model.design.censored == ~seen).all()
    assert tried.run.model.design.variables == ["x"]
    assert np.isnan(tried.gain) and "cannot be compared" in tried.conclusion


@pytest.mark.parametrize(("waiting", "main", "rival"), [(2, 1, 3), (0, 2, 1), (0, 1, 2)])
def test_of_three_codes_the_commoner_event_is_taken(waiting, main, rival, rng):
    status = np.repeat([waiting, main, rival], [50, 30, 10])
    time = rng.uniform(1, 100, 90) + 80 * (status == waiting)
    run = fit("time ~ x", time=time, x=rng.normal(size=90), status=status)
    assert first(run, "censoring").action == f"Model Surv(time, status == {main})"


def test_piles_at_both_limits_are_censored_but_rounding_is_not(rng):
    x = rng.normal(size=200)
    y = 50 + 20 * x + rng.normal(0, 20, 200)
    run = fit("y ~ x", y=y.clip(20, 85), x=x)
    mended = ml.try_remedy(run, first(run, "censoring"), workers=1).run.model
    assert (mended.response.sides == 1 * (y >= 85) - (y <= 20)).all()
    for rounded in (y.round(-1), rng.exponential(3, 200).round(), (y / 30).round().clip(1, 5)):
        assert "censoring" not in fit("y ~ x", "gaussian", y=rounded, x=x).review.kinds


def test_a_leak_is_taken_out_and_never_proposed(rng):
    x, noise = rng.standard_normal((2, 200))
    columns = {"y": x + noise, "x": x, "band": np.digitize(x + noise, [-2, -1, 0, 1, 2])}
    run = fit("y ~ x + band", **columns)
    mended = ml.try_remedy(run, first(run, "leakage"), workers=1).run
    assert mended.model.design.variables == ["x"] and "leakage" not in mended.review.kinds
    told = [(f.kind, f.remedy) for f in fit("y ~ x", **columns).findings if f.column == "band"]
    assert told == [("leakage", None)]


def test_an_echo_is_no_curve_and_is_found_beside_a_smooth(rng):
    days = pd.date_range("2020-01-01", periods=150)
    order, y = rng.permutation(150), echoing(rng, 0.7, (150,))
    for formula in ("y ~ day", "y ~ s(day)"):
        run = fit(formula, y=y[order], day=days[order])
        assert first(run, "autocorrelation").action == "Add ar(day)"


def test_an_echo_within_groups_names_them(rng):
    y = echoing(rng, 0.7, (5, 40))
    run = fit("y ~ g", y=y, week=np.tile(np.arange(40), 5), g=np.repeat(list("abcde"), 40))
    assert first(run, "autocorrelation").action == "Add ar(week, g)"


def test_a_sorted_file_is_no_series(rng):
    x, noise = rng.standard_normal((2, 200))
    order = np.argsort(x + noise)
    run = fit("y ~ x", id=np.arange(200) + 1, y=(x + noise)[order], x=x[order])
    assert "autocorrelation" not in run.review.kinds


@pytest.mark.parametrize(
    ("curve", "action"), [(np.log, "Use log(x)"), (lambda x: 2 * np.sin(x), "Fit a curve, s(x)")]
)
def test_the_simplest_remedy_is_offered_once_and_keeps_its_promise(curve, action, rng):
    x = rng.uniform(0.05, 8, 300)
    y = curve(x) + rng.normal(0, 0.3, 300)
    run = fit("y ~ x + twin", y=y, x=x, twin=x + rng.normal(0, 0.5, 300))
    (finding,) = (f for f in run.findings if f.kind == "curvature")
    assert finding.action == action and "should raise the elpd by about" in finding.text
    tried = ml.try_remedy(run, finding, workers=1)
    assert finding.expected_gain == pytest.approx(tried.gain, rel=0.2)


@pytest.mark.parametrize(("groups", "action"), [(3, "Add g"), (12, "Add (1 | g)")])
def test_a_few_blank_labels_switch_no_check_off(groups, action, rng):
    x, g = rng.normal(size=120), np.arange(120) % groups
    labels = np.array([f"site {k}" for k in g], object)
    labels[:3] = None
    run = fit("y ~ x", y=x + 3 * np.sin(2 * g) + rng.normal(size=120), x=x, g=labels)
    assert run.findings[0].action == action and "lack it: 3" in run.findings[0].text
    tried = ml.try_remedy(run, run.findings[0], workers=1)
    assert tried.helps and "117 rows" in tried.conclusion


def test_slopes_that_differ_between_groups(rng):
    g, x = np.arange(200) // 10, rng.normal(size=200)
    y = rng.normal(size=20)[g] + rng.normal(1, 1, 20)[g] * x + rng.normal(0, 0.5, 200)
    run = fit("y ~ x + (1 | g)", y=y, x=x, g=g)
    assert first(run, "interaction").remedy == {"formula": "y ~ x + (1 + x | g)"}


def test_a_remote_cluster_is_no_curve(rng):
    x = np.append(rng.uniform(0, 2, 45), rng.normal(-4, 0.05, 5))
    y = np.append(2 * x[:45], [6] * 5) + rng.normal(0, 0.4, 50)
    run = fit("y ~ x", y=y, x=x)
    assert set(first(run, "outliers").rows) == {46, 47, 48, 49, 50}
    assert not {"curvature", "no-signal"} & run.review.kinds


def test_unequal_spread_names_its_predictor_and_the_rows_far_out(rng):
    x, z = rng.uniform(-2, 2, (2, 300))
    errors = np.exp(0.6 * z) * rng.standard_normal(300)
    errors[z.argmax()] = 14
    run = fit("y ~ x + z", y=40 + x + errors, x=x, z=z)
    finding = first(run, "unequal-spread")
    assert finding.column == "z" and "; sigma ~ " in finding.remedy["formula"]
    assert z.argmax() + 1 in [row for f in run.findings for row in f.rows]


def test_no_signal_agrees_with_the_average_error(rng):
    x, noise = rng.standard_normal((2, 200))
    for formula in ("log(y) ~ x", "y ~ x"):
        run = fit(formula, y=np.exp(2 * noise), x=x - noise * (x @ noise) / (noise @ noise))
        claimed = quality(run).sentence.partition("That is ")[2].partition("%")[0]
        assert not claimed.isdigit() or int(claimed) <= 10
    assert "no-signal" in run.review.kinds


def test_a_bend_is_not_blamed_on_an_unused_twin(rng):
    x = rng.uniform(-2, 2, 300)
    twin = x + rng.normal(0, 0.1, 300)
    run = fit("y ~ x", y=twin**2 + rng.normal(0, 0.5, 300), x=x, twin=twin)
    assert first(run, "curvature").action == "Fit a curve, s(x)"


def test_one_surprising_outcome_does_not_hide_a_bend(rng):
    x = np.append(rng.uniform(-1.5, 2, 199), -3.5)
    y = rng.random(200) < expit(2 * x + 1.5 * x**2 - 1.5)
    assert "curvature" in fit("y ~ x", y=1 * y, x=x).review.kinds


def test_a_power_law_gets_both_logarithms(rng):
    x = np.exp(rng.uniform(0, 5, 200))
    run = fit("y ~ x", y=x**0.8 * rng.lognormal(0, 0.6, 200), x=x)
    assert {"Model log(y)", "Use log(x)"} <= {finding.action for finding in run.findings}


def test_steady_growth_is_no_unequal_spread(rng):
    x = rng.uniform(0, 6, 40)
    run = fit("y ~ x", y=np.exp(x + rng.normal(0, 0.02, 40)), x=x)
    assert first(run, "skew").title == "The effects on y multiply"


def test_no_gain_is_promised_from_residuals_that_lack_some_rows(rng):
    x = rng.uniform(-2, 2, 300)
    y = x**2 + rng.normal(0, 0.5, 300)
    run = fit("y ~ x", y=y.clip(max=np.quantile(y, 0.95)), x=x)
    assert [(f.kind, f.expected_gain) for f in run.findings[:2]] == [
        ("censoring", None),
        ("curvature", None),
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ x + ar(t)"},
        {"formula": "y ~ x; sigma ~ x"},
        {"formula": "y | se(x) ~ x"},
        {"sigma": "empirical-bayes"},
        {"scale_by_sigma": True},
        {"preset": "paper"},
        {"prior": "flat"},
        {"family": "student-t", "nu": 4},
    ],
    ids=str,
)
def test_no_remedy_contradicts_the_models_other_parts(options, rng):
    rows = np.arange(40)
    frame = pd.DataFrame({"t": 2 * rows, "g": rows % 8, "event": rows % 2})
    frame[["y", "x", "w"]] = rng.uniform(1, 2, (40, 3))
    model = ml.build_model(frame, ml.ModelSpec(**{"formula": "y ~ x"} | options))
    proposals = [
        remedies.family(model, model.family.robust),
        remedies.replaced(model, "x", "s"),
        remedies.groups(model, "g"),
        remedies.added(model, "w", "s"),
        remedies.serial(model, "t", None),
        remedies.spread(model, {"w": ""}),
    ]
    if not model.design.parts:
        proposals += [remedies.survival(model, "event", Name("event"))]
        proposals += [remedies.limited(model, "y", {1: 1.8})]
    for proposal in filter(None, proposals):
        assert ml.build_model(frame, replace(model.spec, **proposal["remedy"])).n == 40


def test_the_checks_that_few_rows_rule_out_are_named(rng):
    x = rng.normal(size=12)
    (skipped,) = fit("y ~ x", y=3 * x + rng.normal(size=12), x=x).review.skipped
    assert "under 15 rows" in skipped and "straight line" in skipped


def test_the_first_fit_is_printed_before_any_remedy_is_tried(mixloo, monkeypatch):
    def announcing(*given, **more):
        print("A trial begins")
        return ml.try_remedy(*given, **more)

    monkeypatch.setattr(sampling, "try_remedy", announcing)
    command = ("run", EXAMPLES / "sleepstudy.csv", "--response", "reaction", "--methods", "best")
    before, after = mixloo(*command, "--remedies").out.split("A trial begins")
    assert "The rows are grouped by subject" in before and "predict worst" in before
    assert "1. Add (1 | subject). The changed model predicts better" in after
