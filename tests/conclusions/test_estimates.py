"""Coefficients and marginal effects against closed forms, and what is refused."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import mixloo_core as ml
from benchmarks.multilevel import responses
from mixloo_core.model.families import FAMILIES
from mixloo_core.report.conclusions import for_reading, marginal_json
from mixloo_core.storage.thinning import without_draws
from tests.problems import EXAMPLES, ROOT, exactly, example, settings, simulated


def table(n=60, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.uniform(1990, 2020, n), "w": rng.lognormal(0, 2, n)})
    frame = frame.assign(g=rng.choice(list("abc"), n), d=rng.integers(0, 2, n), k=np.arange(n) % 3)
    curve = 0.01 * (frame["x"] - 2000) ** 2 + np.log(frame["w"]) * (1 + frame["d"])
    return frame.assign(y=curve + (frame["g"] == "b") + rng.standard_normal(n))


def least_squares(x, y, sigma):
    inverse = np.linalg.pinv(x)
    return inverse @ y, sigma**2 * inverse @ inverse.T


def best(frame, **spec):
    return ml.analyse(ml.build_model(frame, ml.ModelSpec(**spec)), settings(methods=["best"]))


@pytest.mark.parametrize("standardize", [True, False])
def test_coefficients_and_slopes_are_those_of_least_squares(standardize):
    frame = table().assign(x=lambda f: f["x"] - 1980)
    formula = "y ~ x + I(x^2) + log(w) * d + g"
    run = exactly(frame, formula=formula, prior="flat", sigma=1.5, standardize=standardize)
    design = run.model.design
    beta, covariance = least_squares(design.x, design.y, 1.5)
    found, sds = ml.coefficients(run, 0.8), np.sqrt(np.diag(covariance))
    assert_allclose(found[["mean", "sd"]].T, [beta, sds], rtol=1e-6)
    assert_allclose(found["upper"], beta + stats.norm.ppf(0.9) * sds, rtol=1e-6)
    assert_allclose(ml.coefficient_table(run)["per unit"], beta, rtol=1e-6)

    def check(line, weights):
        c = np.array([weights.get(name, 0) for name in design.names])
        assert_allclose([line["mean"], line["sd"]], [c @ beta, (c @ covariance @ c) ** 0.5], 1e-5)

    check(ml.marginal(run, "x").average, {"x": 1, "I(x ^ 2)": 2 * frame["x"].mean()})
    per_w = {"log(w)": (1 / frame["w"]).mean(), "log(w):d": (frame["d"] / frame["w"]).mean()}
    check(ml.marginal(run, "w").average, per_w)
    check(ml.marginal(run, "log(w)").average, {"log(w)": 1, "log(w):d": frame["d"].mean()})
    check(ml.marginal(run, "g").contrasts.iloc[2], {"g[c]": 1, "g[b]": -1})
    by = ml.marginal(run, "log(w)", "d").effects.set_index("name")
    check(by.loc["slope(log(w)) | d = 1 - 0"], {"log(w):d": 1})
    point = ml.marginal(run, "x").curve.iloc[7]
    others = dict(zip(design.names, design.x.mean(axis=0), strict=True))
    check(point, others | {"x": point["x"], "I(x ^ 2)": point["x"] ** 2})


def test_an_unknown_sigma_gives_students_interval():
    """σ's prior is nearly flat here, which leaves n − p − 1 degrees of freedom."""
    frame = table(25).assign(y=lambda f: f["y"] + 1000 * f["d"])
    run = exactly(frame, formula="y ~ d + x", prior="flat")
    x, y, freedom = run.model.design.x, frame["y"], 25 - 3 - 1
    beta, unit = least_squares(x, y, 1)
    squares = ((y - x @ beta) ** 2).sum()
    reach = stats.t.ppf(0.95, freedom) * np.sqrt(np.diag(unit) * squares / freedom)
    found = ml.coefficients(run)
    assert_allclose(found["upper"][:3] - beta, reach, rtol=2e-3)
    ends = np.sqrt(squares / stats.chi2.ppf([0.95, 0.05], freedom))
    assert_allclose(found.loc[3, ["lower", "upper"]].astype(float), ends, rtol=5e-3)


def test_a_two_by_two_table_gives_its_odds_ratio_and_its_risk_difference(tmp_path):
    """Under a flat prior on the log odds, each arm's chance is beta-distributed."""
    frame = pd.DataFrame({"d": [0] * 80 + [1] * 40, "y": [1] * 48 + [0] * 32 + [1] * 16 + [0] * 24})
    run = best(frame, formula="y ~ d", prior="flat")
    treated, control = np.random.default_rng(0).beta([[16], [48]], [[24], [32]], (2, 10**6))
    log_ratio = np.log(treated / (1 - treated) * (1 - control) / control)
    line, found = ml.coefficients(run).iloc[1], ml.marginal(run, "d")
    for ours, truth in ((line, log_ratio), (found.contrasts.iloc[0], treated - control)):
        assert abs(ours["mean"] - truth.mean()) < 5 * ours["mcse"] < 0.15 * ours["sd"]
        assert abs(ours["lower"] - np.quantile(truth, 0.05)) < 11 * ours["mcse"]
    assert line["ratio"] == pytest.approx(np.exp(line["mean"]))
    assert found.response == "the chance that y = 1"
    assert ml.coefficient_table(run)["scale"][1].startswith("one sd")
    ml.export_netcdf(run, tmp_path / "run.nc")
    exported = xarray.open_datatree(tmp_path / "run.nc")["posterior"]
    assert float(exported["estimate"].sel(term="d").mean()) == pytest.approx(line["mean"])


@pytest.mark.parametrize("family", FAMILIES)
def test_every_familys_slope_is_that_of_its_predictions(family):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=60), "z": rng.normal(size=60)})
    frame = frame.assign(**responses(family, 0.7 * frame["x"].to_numpy(), rng))
    trials = {"trials": "m"} if family == "binomial" else {}
    model = ml.build_model(frame, ml.ModelSpec(formula="y ~ x * z", family=family, **trials))
    run = ml.analyse(model, settings(methods=["psis"], draws=100), workers=1)
    found, column = ml.marginal(run, "x"), "P(c)" if family == "categorical" else "mean"
    low, high = (ml.predict(run, frame.assign(x=frame["x"] + h, m=1))[column] for h in (0, 1e-6))
    line = found.effects.iloc[-1 if family == "categorical" else 0]
    assert line["mean"] == pytest.approx(1e6 * (high - low).mean(), rel=1e-4)
    assert marginal_json(found)["level"] == 0.9


@pytest.mark.slow
def test_a_smooth_gives_the_slope_and_the_curve_that_made_the_data():
    rng = np.random.default_rng(2)
    x = rng.uniform(1, 5, 500)
    frame = pd.DataFrame({"x": x, "y": rng.binomial(30, expit(np.sin(x))), "m": 30})
    found = ml.marginal(best(frame, formula="y ~ s(x)", trials="m"), "x")
    chance = expit(np.sin(x))
    truth = (chance * (1 - chance) * np.cos(x)).mean()
    assert abs(found.average["mean"] - truth) < 4 * found.average["sd"] < 0.3 * abs(truth)
    curve = found.curve
    assert ((curve["mean"] - expit(np.sin(curve["x"]))).abs() < 4.5 * curve["sd"]).all()


@pytest.mark.parametrize("term", ["I(x > 2005)", "floor(x / 10)", "sqrt(x - min(x))"])
def test_a_jump_or_an_infinite_slope_gives_contrasts_and_no_slope(term):
    found = ml.marginal(exactly(table(), formula=f"y ~ {term}"), "x")
    assert found.average is None
    assert (found.contrasts["sd"] > 0.01).all()
    assert len(found.contrasts) == {"I": 1, "f": 3, "s": 10}[term[0]]
    assert "no average slope" in " ".join(found.notes)


def test_numbers_fitted_as_levels_are_contrasted():
    run = exactly(table(), formula="y ~ C(k) + x")
    found = ml.marginal(run, "k", "g")
    assert found.average is None
    assert_allclose(found.contrasts["mean"][:2], ml.coefficients(run)["mean"][2:4])
    assert "difference" not in set(found.effects["kind"])
    assert "no interaction" in " ".join(found.notes)


def test_the_priors_share_is_its_share_of_the_precision():
    frame = table().assign(x=lambda f: (f["x"] - f["x"].mean()) / f["x"].std(ddof=0))
    line = ml.coefficients(exactly(frame, formula="y ~ x", sigma=2.0, prior_scale=0.2)).iloc[1]
    share = 25 / (25 + 60 / 4)
    assert line["prior_share"] == pytest.approx(share, abs=0.3)  # four Monte Carlo errors
    assert line["prior_shift"] == pytest.approx(-share * line["mean"] / line["sd"], rel=0.15)


def test_dropping_the_draws_keeps_the_estimates(tmp_path):
    run = example("leukaemia")
    ml.save_run(without_draws(run), tmp_path / "thin")
    thin = ml.load_run(tmp_path / "thin")
    pd.testing.assert_frame_equal(ml.coefficients(thin), ml.coefficients(run))
    assert "sampled for this" in ml.coefficients(thin, 0.5).attrs["notes"][0]


def test_unconverged_draws_are_flagged():
    run, posterior = example("leukaemia"), ml.Target.posterior()
    check = replace(run.convergence[posterior], problems=("The chains disagree.",))
    run = replace(run, convergence={posterior: check})
    assert ml.coefficients(run).attrs["warnings"] == check.problems
    assert ml.marginal(run, "wbc").warnings == check.problems
    assert check.problems[0] in ml.fragility(run, "wbc").warnings


@pytest.mark.parametrize("path", sorted((ROOT / "tests" / "fixtures").glob("format-*/*.mixloo")))
def test_an_old_run_file_has_estimates_or_says_why_not(path):
    run = ml.load_run(path)
    if run.model.regression or run.model.stan_model:
        assert np.isfinite(ml.coefficients(run)[["mean", "lower"]]).all(axis=None)
    else:
        with pytest.raises(ml.InputError, match="log-likelihoods alone"):
            ml.coefficients(run)


def test_the_wrong_kind_of_run_is_refused_by_name(tmp_path):
    values = np.random.default_rng(0).normal(-1, 0.3, (2, 50, 6))
    model, imported = simulated(), ml.analyse_log_lik(values, draws_from="posterior")
    folds = ml.analyse(ml.by_fold(model, 3), settings(methods=["best"]))
    for function in (ml.coefficient_table, ml.prediction_table, ml.prediction_scores):
        for run in (imported, folds, model):
            with pytest.raises(ml.InputError, match=function.__name__):
                function(run)
    calls = [ml.coefficients, ml.group_table, ml.predict]
    calls += [lambda run: ml.marginal(run, "x0"), lambda run: ml.fragility(run, "x0")]
    calls += [lambda run: ml.comparison_fragility({"a": run, "b": run})]
    for call in calls:
        with pytest.raises(ml.InputError):
            call(imported)
    calls += [ml.influence_table, lambda run: ml.compare({"a": run, "b": run})]
    calls += [lambda run: ml.try_remedy(run, None)]
    calls += [lambda r, f=f: f(r, tmp_path / "f") for f in (ml.write_report, ml.export_netcdf)]
    for call in [*calls, lambda run: ml.save_run(run, tmp_path / "f")]:
        with pytest.raises(ml.InputError):
            call(model)
    assert len(ml.coefficients(folds)) == 4


def test_the_command_line(mixloo, tmp_path):
    saved, options = tmp_path / "run", ("--methods", "best", "--out", tmp_path / "run")
    hills = ("run", EXAMPLES / "hills.csv", "--formula", "time ~ dist + climb", *options)
    wide, narrow = (mixloo(*hills, "--level", level, "--json").json for level in (0.9, 0.5))
    assert [line["name"] for line in wide["coefficients"]] == [
        "Intercept",
        "dist",
        "climb",
        "sigma",
    ]
    climb = wide["coefficients"][2]
    assert climb["lower"] < narrow["coefficients"][2]["lower"] < climb["mean"] < 0.02
    assert f"{climb['mean']:.4f}" in mixloo(*hills).out
    found = mixloo("marginal", saved, "--of", "climb", "--by", "dist", "--json").json
    assert found["average"]["upper"] == pytest.approx(climb["upper"])
    assert (len(found["by"]), found["contrasts"], len(found["curve"]["mean"])) == (3, None, 31)
    assert "for each unit of climb" in mixloo("marginal", saved, "--of", "climb").out
    for arguments, says in {
        ("--of", "clime"): "Did you mean 'climb'",
        ("--of", "time"): "no predictor 'time'",
        ("--of", "dist", "--level", 90): "--level",
        ("--of", "dist", "--groups", "typical"): "no group effects",
        ("--of", "dist", "--by", "height"): "height",
    }.items():
        done = mixloo("marginal", saved, *arguments)
        assert (done.status, says in done.err) == (2, True), done.err


def test_the_median_of_a_logged_response_is_that_of_the_lognormal():
    frame = table().assign(y=lambda f: np.exp(f["y"] / 4))
    run = exactly(frame, formula="log(y) ~ x + d", prior="flat", sigma=0.5)
    x = run.model.design.x
    beta, covariance = least_squares(x, np.log(frame["y"]), 0.5)

    def mean_median(d):
        rows = np.column_stack([x[:, :2], np.full(60, d)])
        return np.exp(rows @ beta + np.einsum("ij,jk,ik->i", rows, covariance, rows) / 2).mean()

    line = ml.marginal(run, "d", median=True).contrasts.iloc[0]
    assert abs(line["mean"] - (mean_median(1) - mean_median(0))) < 5 * line["mcse"] < line["sd"] / 5
    assert ml.marginal(run, "d").contrasts["mean"][0] == pytest.approx(beta[2])
    assert ml.coefficients(run).attrs["ratio"] == "ratio of medians"


def prior_finding(run):
    return next((finding for finding in run.findings if finding.kind == "prior-dominates"), None)


def test_the_prior_is_a_finding_where_it_decides(tmp_path):
    frame = table().assign(twin=lambda f: f["x"] + 1e-3 * f["d"], yes=lambda f: 1 * (f["x"] > 2005))
    assert not prior_finding(exactly(frame, formula="y ~ x + d + g"))
    tight = prior_finding(exactly(frame, formula="y ~ x + d", prior_scale=0.05))
    assert tight.remedy == {"prior_scale": None}
    assert "2 coefficients" in prior_finding(exactly(frame, formula="y ~ x + twin + g")).title
    separated = best(frame, formula="yes ~ x")
    assert prior_finding(separated).column == "x"
    assert prior_finding(without_draws(separated)).text == prior_finding(separated).text
    ml.write_report(separated, tmp_path / "report.html")
    assert "The prior decides one coefficient" in (tmp_path / "report.html").read_text("utf-8")


def test_a_ratio_has_no_more_digits_than_are_known():
    mean, sd = np.array([0.061, -16.0]), np.array([0.037, 13.0])
    ends = {"lower": mean - 1.6 * sd, "upper": mean + 1.6 * sd}
    columns = {"name": ["a", "b"], "kind": ["coefficient"] * 2, "mean": mean, "sd": sd} | ends
    columns |= {"ratio": np.exp(mean)} | {f"ratio_{end}": np.exp(ends[end]) for end in ends}
    shown = for_reading(columns, 0.9, "odds ratio")["odds ratio"]
    assert shown == ["1.063 (1.002 to 1.128)", "1.1e-7 (1e-16 to 122)"]
