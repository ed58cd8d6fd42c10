"""Leave-future-out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import mixloo_core as ml
from mixloo_core.analysis.future import anchors
from mixloo_core.checks import calibration
from mixloo_core.model.future import by_future
from mixloo_core.report.quality import quality
from mixloo_core.report.summary import run_json
from mixloo_core.storage.script import script
from tests.model.series import Truth, built, panel
from tests.problems import assert_within_error, reference_case, settings

GRID_ERROR = 2e-3


def analysed(problem, methods=("best",), **fields):
    return ml.analyse(problem, settings(methods=list(methods), **fields), workers=1)


def true_forecasts(truth, times, future):
    everyone = np.arange(len(times))
    return [
        truth.evidence((times < times[row]) | (everyone == row))
        - truth.evidence(times < times[row])
        for row in future.design.rows - 1
    ]


@pytest.mark.slow
def test_every_estimator_is_right_or_flags():
    frame = panel(1, 24)
    future = by_future(built(frame, "y ~ one + x + ar(t)"), "t", 12)
    assert future.design.rows.tolist() == (frame.index[frame["t"] >= 12] + 1).tolist()
    truth = true_forecasts(Truth(frame), frame["t"].to_numpy(), future)
    run = analysed(future, ["best", "mixture", "refit", "psis", "classical", "tempered"])
    assert all(run.estimates[name].reliable for name in ("best", "mixture", "refit"))
    for estimate in run.estimates.values():  # from k = 0.5 on, weights understate their error
        assert_within_error(
            estimate, truth, GRID_ERROR, ~estimate.flagged & (estimate.pareto_k < 0.5)
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "engine"), [("(1 | g)", "auto"), ("(1 | g) + ar(t, g)", "auto"), ("(1 | g)", "stan")]
)
def test_rows_that_share_a_time_are_forecast_without_each_other(terms, engine):
    frame = panel()
    future = by_future(built(frame, f"y ~ one + x + {terms}", group_scale=1.0), "t", 14)
    assert future.after == 15
    truth = Truth(frame, np.eye(3)[frame["g"]], serial="ar" in terms)
    best = analysed(future, engine=engine, draws=500).estimates["best"]
    assert best.reliable
    assert_within_error(best, true_forecasts(truth, frame["t"].to_numpy(), future), GRID_ERROR)


@pytest.mark.slow
@pytest.mark.parametrize(("dearest", "source"), [(np.inf, "direct"), (0, "forward")])
def test_a_smooth_is_integrated_out_or_drawn(dearest, source, monkeypatch):
    monkeypatch.setattr(anchors, "_DEAREST_WALK", dearest)
    frame = panel(1, 24)
    future = by_future(built(frame, "y ~ one + s(x, k = 5)"), "t", 16)
    (smooth,) = future.model.effects
    mean_sd = 1 / smooth.parameters[0].law.arguments["rate"]
    truth = Truth(frame, smooth.columns, mean_sd, serial=False)
    best = analysed(future).estimates["best"]
    assert best.reliable
    assert source in best.source
    assert_within_error(best, true_forecasts(truth, frame["t"].to_numpy(), future), GRID_ERROR)


def test_counts_with_a_surprise_against_quadrature():
    y = np.random.default_rng(0).poisson(5, 30)
    y[20] = 40
    frame = pd.DataFrame({"y": y, "one": 1})
    run = analysed(by_future(built(frame, "y ~ one", family="poisson"), ".row", 5))
    eta = np.linspace(0, 4, 4001)
    terms = stats.poisson.logpmf(y[:, None], np.exp(eta))
    joint = terms.cumsum(axis=0) + stats.norm.logpdf(eta, 0, 2)
    assert run.estimates["best"].reliable
    assert_within_error(run.estimates["best"], np.diff(logsumexp(joint, axis=1))[4:], 1e-4)
    means = np.exp(logsumexp(joint + eta, axis=1) - logsumexp(joint, axis=1))[4:-1]
    assert_allclose(run.forecasts.mean, means, rtol=0.01)
    assert run.findings[0].rows == (21,)


@pytest.mark.parametrize(
    ("formula", "score"), [("I(y > 0) ~ x", "AUC"), ("y | cens(y > 1) ~ x", "concordance")]
)
def test_forecasts_are_scored_by_their_own_order(formula, score):
    frame = panel(1, 30).assign(y=lambda f: f["y"] - f["y"].median())
    run = analysed(by_future(ml.build_model(frame, ml.ModelSpec(formula=formula)), "t", 15))
    design, mean = run.model.scored.design, run.forecasts.mean
    known = (design.y[:, None] < design.y) & ~design.censored[:, None]
    found = calibration.scores(run.model.scored, run.forecasts)[score]
    assert found == pytest.approx((mean[:, None] < mean)[known].mean())
    assert quality(run).sentence.startswith("Forecast from the earlier rows")


def test_the_closed_form_serves_a_wide_table():
    rng = np.random.default_rng(0)
    frame = (
        pd.DataFrame(x := rng.normal(size=(14, 40))).add_prefix("x").assign(y=rng.normal(size=14))
    )
    future = by_future(built(frame, "y ~ .", sigma=1.0), ".row", 10)
    lower = np.linalg.cholesky(4 * x @ x.T + np.eye(14))
    truth = stats.norm.logpdf(np.linalg.solve(lower, frame["y"])) - np.log(lower.diagonal())
    for estimate in analysed(future, ["best", "exact"]).estimates.values():
        assert_within_error(estimate, truth[10:])


@pytest.mark.slow
def test_a_saved_run_is_compared_only_with_the_same_question(tmp_path):
    frame = panel(6)
    frame.to_csv(tmp_path / "series.csv", index=False)
    table = ml.read_table(tmp_path / "series.csv")
    model = built(table, "y ~ one + x + (1 | g)")
    run = analysed(by_future(model, "t", 24))
    ml.save_run(run, tmp_path / "run.mixloo")
    again = ml.load_run(tmp_path / "run.mixloo")
    assert run_json(again)["forecasts"] == run_json(run)["forecasts"]
    assert "ml.by_future(model, 't', after=24)" in script(again)
    ml.write_report(again, tmp_path / "report.html", of=[])
    assert ml.group_table(again)["elpd"].sum() == pytest.approx(run.estimates["best"].elpd)
    assert np.isfinite(ml.predict(again, frame)["mean"]).all()
    assert np.isfinite(ml.marginal(again, "x").average["mean"])
    plain = built(table, "y ~ one + x")
    straight = analysed(by_future(plain, "t", 24), ["exact"])
    shuffled = analysed(by_future(built(frame[::-1], "y ~ one + x"), "t", 24), ["exact"])
    assert len(ml.compare({"a": again, "b": straight}).table) == 2
    assert ml.compare({"a": straight, "b": shuffled}).table["se_diff"].max() < 1e-6
    for other in (
        plain,
        ml.by_group(plain, "g"),
        by_future(plain, "t", 30),
        by_future(plain, "g", 24),
    ):
        with pytest.raises(ml.InputError, match="cannot be compared"):
            ml.compare({"a": again, "b": analysed(other, ["exact"])})


@pytest.mark.parametrize(
    ("formula", "time", "after", "words"),
    [
        ("y ~ x", "t", 22, "from 1 to 21"),
        ("y ~ x", "t", 0, "from 1 to 21"),
        ("y ~ x", "one", None, "too few distinct times"),
        ("y ~ x", "y", None, "it is the response"),
        ("y ~ x", "word", None, "holds labels"),
        ("y ~ x", "gappy", None, "missing in row 1"),
        ("y ~ x + ar(t, g)", "x", None, "Give --future the same time"),
    ],
)
def test_a_time_that_cannot_serve_is_refused(formula, time, after, words):
    frame = panel().assign(word=[*"abc"] * 8, gappy=[None, *range(23)])
    with pytest.raises(ml.InputError, match=words):
        by_future(built(frame, formula), time, after)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["huron", "huron-future"])
def test_lake_huron(name, mixloo):
    arguments, truth = reference_case(name)
    best = mixloo("run", *arguments, "--methods", "best", "--json").json["methods"]["best"]
    assert best["reliable"]
    assert np.mean((np.array(best["pointwise"]) - truth) ** 2) < 1e-4
