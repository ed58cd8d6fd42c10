"""Every claim against an independent refit, and its size against exhaustive search."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import mixloo_core as ml
from benchmarks import fragility as exhaustive
from mixloo_core.conclusions.fragile.subject import Subject
from tests.problems import EXAMPLES, SEED, exactly, example, settings


def fitted(frame, **spec):
    model = ml.build_model(frame, ml.ModelSpec(**spec))
    return ml.analyse(model, settings(methods=["best"]), workers=1)


def again(run, rows):
    """As a user would check a claim, with another seed."""
    model = ml.build_model(run.model.design.table, replace(run.model.spec, drop_rows=rows))
    return ml.analyse(model, settings(7, methods=["best"]), workers=1)


@pytest.mark.parametrize(("tables", "most"), [(2, 3), pytest.param(10, 5, marks=pytest.mark.slow)])
def test_the_set_is_at_most_one_row_larger_than_the_smallest(tables, most):
    cases = [(kind, 100 * SEED + seed) for kind in exhaustive.KINDS for seed in range(tables)]
    more = np.array([excess for case in cases for excess in exhaustive.excesses(*case, most)])
    assert len(more) >= 3 * tables
    assert (more >= 0).all(), "a claim is false"
    assert (more <= 1).mean() >= 0.9


def test_outliers_that_mask_each_other_are_found_though_none_pulls_alone():
    rng = np.random.default_rng(SEED)
    x = np.append(rng.uniform(-1, 1, 76), rng.normal(12, 0.05, 4))
    run = exactly(
        pd.DataFrame({"x": x, "y": np.where(x > 5, 20, -0.8 * x) + rng.normal(0, 0.5, 80)}),
        formula="y ~ x",
    )
    found = ml.fragility(run, "x")
    assert sorted(found.sign.rows) == [77, 78, 79, 80]
    assert found.pulls["pull"].abs().max() < 0.05 * found.mean
    assert found.conclusion == "The effect of x rests on 4 of 80 rows."
    assert found.sign.path["mean"].iloc[[0, -1]].tolist() == [found.mean, found.sign.mean]
    assert found.sign.mean == pytest.approx(ml.coefficients(again(run, found.sign.rows))["mean"][1])


def test_a_column_names_its_only_coefficient():
    frame = pd.read_csv(EXAMPLES / "stackloss.csv")
    run = exactly(frame, formula="stack.loss ~ log(Air.Flow) + poly(Water.Temp, 2)")
    assert ml.fragility(run, "Air.Flow").name == "log(Air.Flow)"
    with pytest.raises(ml.InputError, match="several coefficients"):
        ml.fragility(run, "Water.Temp")


def test_a_sturdy_effect_gets_no_claim_and_no_promise():
    x = np.random.default_rng(SEED).normal(size=(2, 100))
    found = ml.fragility(
        exactly(pd.DataFrame({"x": x[0], "y": 3 * x[0] + x[1]}), formula="y ~ x"), "x"
    )
    assert (found.sign, found.interval, found.most) == (None, None, 10)
    assert "does not prove that there is none" in found.details[1]


def test_rows_keep_their_numbers_and_a_slope_is_averaged_over_those_that_stay():
    frame = pd.read_csv(EXAMPLES / "stackloss.csv")
    frame.loc[1, "Air.Flow"] = np.nan
    run = exactly(frame, formula="stack.loss ~ Air.Flow * Water.Temp", drop_rows=[5])
    found = ml.fragility(run, "slope(Water.Temp)")
    refit = ml.marginal(again(run, [5, *found.interval.rows]), "Water.Temp").average
    assert found.interval.lower == pytest.approx(refit["lower"])
    assert refit["lower"] < 0 < found.lower
    without = ml.marginal(again(run, [5, 21]), "Water.Temp").average["mean"]
    assert found.pulls.set_index("row")["pull"][21] == pytest.approx(found.mean - without, rel=0.1)


def on_a_grid(model, kept):
    """A logistic slope's posterior mean, per unit, and its chance to be positive."""
    a, b = (v.ravel() for v in np.meshgrid(np.linspace(-4, 4, 40), np.linspace(-9, 9, 200)))
    eta = model.location + a[:, None] + np.outer(b, model.x[kept, 1])
    log_lik = (model.design.y[kept] * eta - np.logaddexp(0, eta)).sum(axis=1)
    mass = softmax(log_lik - ((a / model.intercept_sd) ** 2 + (b / model.prior.scale) ** 2) / 2)
    return mass @ b / model.design.x[:, 1].std(), mass @ (b > 0)


def test_a_logistic_claim_and_its_pulls_hold_by_quadrature():
    rng = np.random.default_rng(SEED)
    x = np.append(rng.normal(0, 10, 57), [45, 50, 55])
    y = np.append(rng.random(57) < expit(0.15 * x[:57]), [0, 0, 0])
    run = fitted(pd.DataFrame({"x": x, "y": 1 * y}), formula="y ~ x")
    found, rows = ml.fragility(run, "x", workers=1), run.model.design.rows
    mean, chance = on_a_grid(run.model, rows > 0)
    assert on_a_grid(run.model, ~np.isin(rows, found.sign.rows))[0] * mean < 0
    after = on_a_grid(run.model, ~np.isin(rows, found.interval.rows))[1]
    assert (abs(after - 0.5) > 0.45) != (abs(chance - 0.5) > 0.45)
    truth = [mean - on_a_grid(run.model, rows != row)[0] for row in rows]
    assert np.abs(found.pulls["pull"] - truth).max() < 0.15 * found.sd < np.abs(truth).max() / 2


def test_a_refit_with_bad_diagnostics_confirms_nothing(monkeypatch):
    run, real = example("stackloss"), Subject.refit
    assert ml.fragility(run, "Water.Temp").interval
    monkeypatch.setattr(Subject, "refit", lambda *a: replace(real(*a), problems=("It diverged.",)))
    found = ml.fragility(run, "Water.Temp")
    assert (found.sign, found.interval) == (None, None)
    assert "confirms nothing. It diverged." in found.warnings[0]
    assert "withstood" not in found.conclusion


@pytest.mark.parametrize("terms", ["", pytest.param(" + (1 | site)", marks=pytest.mark.slow)])
def test_an_effect_that_two_groups_make(terms):
    rng = np.random.default_rng(SEED)
    site, x = np.arange(16).repeat(6), np.append(np.linspace(-1, 1, 14), [6, 6.2]).repeat(6)
    y = np.where(x > 5, 8, -x) + rng.normal(0, 0.5, 96)
    run = fitted(
        pd.DataFrame({"site": [f"s{k}" for k in site], "x": x, "y": y}), formula=f"y ~ x{terms}"
    )
    found = ml.fragility(run, "x", group="site", workers=1)
    assert (sorted(found.sign.labels), sorted(found.sign.rows)) == (
        ["s14", "s15"],
        [*range(85, 97)],
    )
    assert "of 16 groups" in found.conclusion
    assert ml.coefficients(again(run, found.sign.rows))["mean"][1] < 0


def test_a_comparison_is_confirmed_by_refitting_both_models():
    frame = pd.read_csv(EXAMPLES / "hills.csv")
    runs = {"dist": exactly(frame, formula="time ~ dist")}
    runs["both"] = exactly(frame, formula="time ~ dist + climb")
    found = ml.comparison_fragility(runs, share=0.4)
    assert found.pulls["pull"].sum() == pytest.approx(found.mean)
    fewer = {name: again(run, found.sign.rows).estimates["best"].elpd for name, run in runs.items()}
    assert found.sign.mean == pytest.approx(fewer["both"] - fewer["dist"])
    assert found.sign.mean < 0 < found.mean


@pytest.mark.slow
def test_a_stan_program_does_without_one_row():
    data = json.loads((EXAMPLES / "eight_schools.json").read_text())
    model = ml.build_stan_model((EXAMPLES / "eight_schools.stan").read_text(), data)
    run = ml.analyse(model, settings(methods=["best"]), workers=1)
    assert "mu" in ml.coefficients(run)["name"].tolist()
    found = ml.fragility(run, "mu", workers=1)
    assert (found.most, found.sign) == (1, None)
    assert found.pulls["pull"].idxmin() in (2, 4), "the two schools whose effects are negative"


def test_the_command_line(mixloo, tmp_path):
    data, saved = ("run", EXAMPLES / "stackloss.csv", "--methods", "best"), tmp_path / "all"
    mixloo(*data, "--response", "stack.loss", "--out", saved)
    mixloo(*data, "--formula", "stack.loss ~ Air.Flow", "--out", tmp_path / "air")
    found = mixloo("fragility", saved, "--of", "water.temp", "--share", 0.2, "--json").json
    rows = ",".join(map(str, found["interval"]["rows"]))
    check = mixloo(*data, "--response", "stack.loss", "--drop-rows", rows, "--json").json
    assert found["interval"]["lower"] == pytest.approx(check["coefficients"][2]["lower"])
    assert (found["sign"], found["most"]) == (None, 4)
    assert "innocently" in mixloo("fragility", saved, "--of", "Acid.Conc.").out
    assert (
        "The lead of all over air" in mixloo("fragility", saved, "--against", tmp_path / "air").out
    )
    for arguments, says in {
        (): "either --of",
        ("--of", "Water"): "Did you mean 'Water.Temp'",
        ("--of", "sigma"): "positive by definition",
        ("--of", "slope(Water)"): "no predictor",
        ("--of", "Air.Flow", "--share", 10): "--share",
        ("--of", "Air.Flow", "--group", "plant"): "plant",
        ("--against", saved): "two runs",
    }.items():
        done = mixloo("fragility", saved, *arguments)
        assert (done.status, says in done.err) == (2, True), done.err
