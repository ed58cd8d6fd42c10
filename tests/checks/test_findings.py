"""What is wrong with a model: on real tables, on planted faults, and in every output."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixloo_core as ml
from benchmarks.findings import FAULTS, SOUND, planted
from mixloo_core.checks.baseline import log_densities
from mixloo_core.checks.findings.residuals import normal_scores
from mixloo_core.comparison.trials import MANY_MODELS
from mixloo_core.model.families import FAMILIES
from mixloo_core.plots import findings as plots
from mixloo_core.report.quality import quality
from mixloo_core.storage.report import report_bytes
from tests.problems import EXAMPLES, exactly, example, settings


def fitted(model):
    return ml.analyse(model, settings(methods=["best"]), workers=1)


def test_roaches_are_overdispersed_and_the_remedy_gains_thousands():
    run = example("roaches")
    assert (run.findings[0].kind, run.findings[0].remedy) == (
        "overdispersion",
        {"family": "negative-binomial"},
    )
    assert not {"outliers", "influential", "excess-zeros"} & {f.kind for f in run.findings}
    assert ml.try_remedy(run, run.findings[0]).gain > 5000


def test_knock_hill_is_an_outlier_and_bens_of_jura_is_influential():
    first, second = example("hills").findings
    assert (first.kind, first.rows[0], second.kind, second.rows) == (
        "outliers",
        18,
        "influential",
        (7,),
    )
    assert "drop_rows" not in first.remedy | (second.remedy or {})


@pytest.mark.parametrize(("n", "errors"), [(20, [100]), (60, [5000]), (300, [1000, -700])])
def test_a_gross_error_is_named_and_fakes_no_pattern(n, errors):
    for seed in range(5):
        x, noise = np.random.default_rng(seed).standard_normal((2, n))
        noise[: len(errors)] += errors
        found = exactly(pd.DataFrame({"x": x, "y": 3 * x + noise}), response="y").findings
        assert {f.kind for f in found} <= {"outliers", "influential", "no-signal"}
        assert set(range(1, len(errors) + 1)) <= {row for f in found for row in f.rows}


def test_the_command_line_tries_the_remedies(mixloo):
    command = ("run", EXAMPLES / "sleepstudy.csv", "--response", "reaction", "--methods", "best")
    before = mixloo(*command, "--remedies", "--json").json
    (found,) = before["findings"]
    assert (found["kind"], found["column"]) == ("grouping", "subject")
    assert "--formula 'reaction ~ days + (1 | subject)', without --response" in mixloo(*command).out
    after = mixloo(
        *command[:2], "--formula", found["remedy"]["formula"], *command[4:], "--json"
    ).json
    gain = after["methods"]["best"]["elpd"] - before["methods"]["best"]["elpd"]
    assert found["trial"]["gain"] == pytest.approx(gain)


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if SOUND not in fault])
def test_a_planted_fault_is_found_shown_and_mended(fault):
    """At the promised nine in ten, three misses in five tables have a chance of under 1%."""
    runs = [fitted(planted(FAULTS[fault][0], fault, settings().seed + k)) for k in range(5)]
    hits = [(run, f) for run in runs for f in run.findings[:2] if f.kind == fault]
    assert len(hits) >= 3
    run, finding = hits[0]
    assert plots.figure(run, finding, 0)[0].layout.xaxis.title.text
    assert finding.title.encode() in report_bytes(run)
    if finding.remedy:
        tried = ml.try_remedy(run, finding, workers=1)
        assert tried.gain > 0 or fault in ("censoring", "leakage")
        assert fault not in tried.run.review.kinds - {"influential"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("forms", "tables", "n", "rate"),
    [
        (["gaussian"], 150, 200, 0.05),
        (["gaussian"], 150, 30, 0.1),
        (FAULTS[SOUND], 3, 200, 0.05),
    ],
    ids=["gaussian", "small", "all"],
)
def test_sound_models_raise_false_alarms_at_the_promised_rate(forms, tables, n, rate):
    """At that rate, the bound is passed once in a thousand."""
    cases = list(enumerate(product(forms, range(tables))))
    runs = (fitted(planted(form, SOUND, settings(k).seed, n)) for k, (form, _) in cases)
    fired = [run.review.kinds for run in runs if run.findings]
    assert len(fired) <= stats.binom.isf(0.001, len(cases), rate), fired


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_a_bend_is_found_in_every_family_and_its_smooth_helps(family):
    runs = [fitted(planted(family, "curvature", settings().seed + k)) for k in range(3)]
    run, finding = next((r, f) for r in runs for f in r.findings if f.kind == "curvature")
    assert finding.column == "a" and ml.try_remedy(run, finding).gain > 0


def test_a_logarithm_is_compared_on_the_responses_own_scale():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": (x := rng.normal(size=200)), "y": np.exp(3 + 0.7 * x + rng.normal(0, 0.5, 200))}
    )
    run = exactly(frame, response="y")
    (finding,) = run.findings
    tried = ml.try_remedy(run, finding)
    assert finding.remedy["formula"] == "log(y) ~ x"
    assert finding.kind not in [other.kind for other in tried.run.findings]
    truth = stats.lognorm.logpdf(frame["y"], 0.5, scale=np.exp(3 + 0.7 * x)).sum()
    assert run.estimates["best"].elpd + tried.gain == pytest.approx(truth, abs=8)
    error = np.abs(frame["y"] - np.exp(3 + 0.7 * x)).mean()
    assert float(quality(tried.run).measures[0].value) == pytest.approx(error, rel=0.05)


def test_a_hopeless_r_squared_is_a_finding_with_a_remedy():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(1, 10, 99), 60)
    frame = pd.DataFrame({"x": x, "z": rng.normal(size=100), "y": rng.poisson(2 * x)})
    run = fitted(ml.build_model(frame, ml.ModelSpec(formula="y ~ .", family="negative-binomial")))
    assert ml.prediction_scores(run)["R²"] < -100
    first = run.findings[0]
    assert (first.column, first.rows, first.action) == ("x", (100,), "Use log(x)")
    mended = ml.try_remedy(run, first).run
    assert mended.model.design.names == ("Intercept", "z", "log(x)")
    assert ml.prediction_scores(mended)["R²"] > 0.8


@pytest.mark.parametrize("family", FAMILIES)
def test_the_baseline_is_the_elpd_of_a_fitted_intercept(family):
    model = planted(family, SOUND, 0)
    alone = ml.build_model(model.design.table, replace(model.spec, formula="y ~ 1"))
    run = fitted(alone)
    assert log_densities(model).sum() == pytest.approx(run.estimates["best"].elpd, abs=1)
    assert "no-signal" not in [finding.kind for finding in run.findings]


def test_a_counts_residual_is_the_mean_of_its_randomised_ones():
    run = fitted(planted("poisson", SOUND, 0))
    found, shares = run.predictions, (np.arange(20_000)[:, None] + 0.5) / 20_000
    mean = stats.norm.ppf(found.below + shares * (found.up_to - found.below)).mean(axis=0)
    scores = normal_scores(run.model, found, run.estimates["best"].pointwise)
    np.testing.assert_allclose(scores, mean, atol=1e-3)


def test_draws_made_elsewhere_get_the_findings_that_they_allow():
    rng = np.random.default_rng(0)
    y = rng.normal(size=100)

    def findings(y):
        means = rng.normal(y.mean(), 0.1, (4, 500, 1))
        return ml.analyse_log_lik(stats.norm.logpdf(y, means), draws_from="posterior").findings

    assert findings(y) == []
    assert [(f.kind, f.rows, f.remedy) for f in findings(np.append(y, 7))] == [
        ("outliers", (101,), None)
    ]


def test_comparing_many_models_brings_a_warning():
    table = ml.read_table(EXAMPLES / "hills.csv")
    runs = {str(k): exactly(table, response="time", prior_scale=k + 1) for k in range(MANY_MODELS)}
    assert any("partly by luck" in caution for caution in ml.compare(runs).cautions)
