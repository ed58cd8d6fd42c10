"""Predictions of new rows, against least squares and against leave-one-out itself."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixloo_core as ml
from benchmarks.multilevel import simulated as multilevel
from mixloo_core.conclusions.curves import fitted_curve
from mixloo_core.model.families import FAMILIES
from mixloo_core.storage.thinning import without_draws
from tests.problems import EXAMPLES, ROOT, exactly, settings, simulated

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"x": np.linspace(-2, 2, 60), "z": RNG.normal(1, 1, 60), "g": list("abc") * 20}
)
FRAME["y"] = FRAME["x"] ** 2 + RNG.normal(0, 0.05, 60)
NEW = pd.DataFrame(
    {"x": [0.5, 3.0, -1.0], "z": [1.0, 1, 0], "g": list("cac"), "y": [0.3, 9, np.nan]}
)
BEST = settings(methods=["best"])


def test_against_least_squares():
    def columns(frame):
        x, z = frame["x"], frame["z"]
        return np.column_stack(
            [x**0, x, x**2, z, x * z, x**2 * z, frame["g"] == "b", frame["g"] == "c"]
        )

    run = exactly(FRAME, formula="y ~ poly(x, 2) * scale(z) + g", prior="flat", sigma=0.3)
    x, new = columns(FRAME), columns(NEW)
    mean = new @ np.linalg.lstsq(x, FRAME["y"])[0]
    law = stats.norm(mean, 0.3 * np.sqrt(1 + np.diag(new @ np.linalg.solve(x.T @ x, new.T))))
    found = ml.predict(run, NEW, 0.8)
    assert_allclose(found[["lower", "mean", "upper"]].T, law.ppf([[0.1], [0.5], [0.9]]))
    assert_allclose(found["log_density"], law.logpdf(NEW["y"]))
    assert [note.partition(":")[0] for note in found["note"]] == ["", "extrapolation", ""]


def left_out(model, rows):
    """What the model predicts for these rows when it is fitted without them."""
    without = ml.build_model(model.design.table, replace(model.spec, drop_rows=rows))
    return ml.predict(ml.analyse(without, BEST), model.design.table).set_index("row").loc[rows]


@pytest.mark.parametrize(
    "formula", ["time ~ dist * climb", "log(time + 2) ~ log(dist)", "scale(time) ~ dist"]
)
@pytest.mark.parametrize("row", [3, 18])
def test_the_closed_form_gives_the_rows_elpd(formula, row):
    run = exactly(ml.read_table(EXAMPLES / "hills.csv"), formula=formula)
    found = left_out(run.model, [row])
    assert found["log_density"].item() == pytest.approx(
        run.estimates["best"].pointwise[row - 1], abs=1e-6
    )


def assert_gives_the_elpd(model, row=5):
    run, (found,) = ml.analyse(model, BEST), left_out(model, [row]).itertuples()
    best = run.estimates["best"]
    error = np.hypot(found.mcse, best.pointwise_mcse[row - 1])
    assert abs(found.log_density - best.pointwise[row - 1]) < 5 * error + 1e-6 < 0.2
    if not model.family.by_class:
        sd = run.predictions.sd[row - 1]
        assert found.mean == pytest.approx(run.predictions.mean[row - 1], abs=0.1 * sd)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_gives_the_rows_elpd(family):
    assert_gives_the_elpd(simulated(family, n=60))


@pytest.mark.parametrize(
    ("family", "terms"),
    [
        ("gaussian", "s(x) + (1 + x | g)"),
        ("poisson", "x + (1 | .row)"),
        pytest.param("bernoulli", "x + (1 | g)", marks=pytest.mark.slow),
        pytest.param("categorical", "x + (1 | g)", marks=pytest.mark.slow),
    ],
)
def test_smooths_and_groups_give_the_rows_elpd(family, terms):
    assert_gives_the_elpd(multilevel(family, terms))


def test_a_new_group_is_predicted_as_leaving_out_the_group_does():
    frame = pd.read_csv(EXAMPLES / "sleepstudy.csv").drop(
        range(1, 10)
    )  # one row is left of the first
    model = ml.build_model(frame, ml.ModelSpec(formula="reaction ~ days + (1 + days | subject)"))
    wanted = ml.analyse(ml.by_group(model, "subject"), BEST).estimates["best"]
    (found,) = left_out(model, [1]).itertuples()
    assert "a new group of subject" in found.note
    assert (
        abs(found.log_density - wanted.pointwise[0])
        < 5 * np.hypot(found.mcse, wanted.pointwise_mcse[0])
        < 0.1
    )


def test_a_transformed_response_is_also_given_in_its_own_units():
    found = ml.predict(exactly(FRAME, formula="log(y + 1) ~ x + I(x^2)"), NEW)
    assert_allclose(found[["y lower", "y upper"]], np.expm1(found[["lower", "upper"]]))


def test_rows_with_a_blank_response_or_a_missing_predictor():
    gaps = FRAME.assign(
        y=FRAME["y"].mask(FRAME.index.isin([9, 30])), x=FRAME["x"].mask(FRAME.index == 9)
    )
    found = ml.predict(exactly(gaps, formula="y ~ x + I(x^2)"))
    assert found["row"].tolist() == [10, 31]
    assert_allclose(found["mean"], [np.nan, 0], atol=0.05)
    assert "missing" in found["note"][0]


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (NEW.assign(g=list("adb")), "row 2, g is 'd', a level that the model was not fitted to"),
        (NEW.drop(columns="x"), "needs the column x"),
        (NEW.assign(x=["1", "two", "3"]), "row 2 says 'two'"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(new, cause):
    with pytest.raises(ml.InputError, match=cause):
        ml.predict(exactly(FRAME, formula="y ~ x + g"), new)


def test_a_new_table_is_read_with_the_types_of_the_old():
    lines = [
        f"{k % 3 * 10 + k / 100},{['1.1', '1.10', '2'][k % 3]},{k + 10}/02/2021" for k in range(18)
    ]
    table = ml.read_table("\n".join(["y,g,date", *lines]).encode())
    run = exactly(table, formula="y ~ factor(g) + date", sigma=0.01)
    found = ml.predict(run, ml.read_table(b"G,date\n1.10,01/03/2021\n2.0,02/03/2021"))
    assert_allclose(found["mean"], [10.19, 20.2], atol=1e-3)


def line_in(cells, terms="x", **spec):
    """A run in which y is the row's place."""
    text = pd.DataFrame({"y": range(len(cells)), "x": cells}).to_csv(index=False)
    return exactly(ml.read_table(text.encode()), formula=f"y ~ {terms}", sigma=0.01, **spec)


@pytest.mark.parametrize("types", ["", "x=number"])
def test_a_doubtful_date_is_read_as_the_fitted_ones_and_pointed_out(types):
    run = line_in(pd.date_range("2021-03-01", periods=40).strftime("%m/%d/%Y"), types=types)
    found = ml.predict(run, ml.read_table(b"x\n03/04/2021"))
    assert_allclose(found["mean"], 3, atol=1e-3)
    assert "'03/04/2021' is taken as 2021-03-04" in found.attrs["notes"][0]


def test_new_rows_must_have_the_fitted_unit(tmp_path):
    ml.save_run(line_in([f"{k} kg" for k in range(20)]), tmp_path / "run.mixloo")
    run = ml.load_run(tmp_path / "run.mixloo")
    assert not ml.predict(run, ml.read_table(b"x\n3 kg")).attrs["notes"]
    assert "taken to be in kg" in ml.predict(run, ml.read_table(b"x\n3")).attrs["notes"][0]
    with pytest.raises(ml.InputError, match="is in lb, but the model was fitted in kg"):
        ml.predict(run, ml.read_table(b"x\n3 lb"))


def test_an_unseen_level_gets_no_number():
    run = line_in([10, 20, 30] * 5, "as.numeric(factor(x))")
    with pytest.raises(ml.InputError, match="undefined in row 2"):
        ml.predict(run, pd.DataFrame({"x": [20, 15]}))


def test_a_combination_that_no_row_had_is_an_extrapolation():
    frame = FRAME.assign(h=np.where((FRAME["g"] == "c") | (FRAME["x"] < 0), "u", "v"))
    found = ml.predict(
        exactly(frame, formula="y ~ g * h"), pd.DataFrame({"g": ["c", "c"], "h": ["u", "v"]})
    )
    assert ["combination" in note for note in found["note"]] == [False, True]


def test_a_far_response_is_flagged_and_an_impossible_one_is_not_scored():
    run = ml.analyse(simulated("poisson"), BEST)
    new = run.model.design.table.frame[:3].assign(y=[2, 400, 1.5])
    found = ml.predict(without_draws(run), new)
    assert found["flagged"].tolist() == [False, True, False]
    assert np.isnan(found["log_density"][2]) and "cannot produce" in found["note"][2]


@pytest.mark.parametrize(
    "terms", ["x + I(x^2)", "poly(x, 2)", "s(x)", "I(x^2)", "x * z + I(x^2) * g"]
)
def test_a_curve_goes_through_every_term(terms):
    run = ml.analyse(ml.build_model(FRAME, ml.ModelSpec(formula=f"y ~ {terms}")), BEST)
    assert run.model.design.axes[0] == "x"
    curve = fitted_curve(run, "x")
    assert_allclose(curve.mean[0], curve.x**2, atol=0.15)


def test_a_curve_of_an_interaction_is_averaged_over_the_other_column():
    run = exactly(FRAME.assign(y=FRAME["x"] * FRAME["z"]), formula="y ~ x * z", sigma=0.01)
    curve = fitted_curve(run, "x")
    assert_allclose(curve.mean[0], curve.x * FRAME["z"].mean(), atol=1e-3)


@pytest.mark.parametrize(
    "name",
    ["1/guessed", "1/regression", "2/exact", "2/multilevel", "2/smooth", "2/binomial", "2/ordinal"],
)
def test_an_old_run_predicts_its_own_rows_as_it_fitted_them(name):
    run = ml.load_run(ROOT / "tests" / "fixtures" / f"format-{name}.mixloo")
    try:
        found = ml.predict(run, run.model.design.table).set_index("row").loc[run.model.design.rows]
    except ml.InputError as error:
        assert name == "2/exact" and "Fit the model again" in str(error)  # its reference was 10
    else:
        lppd = run.estimates[
            run.lead if run.model.is_conjugate else "psis" if "psis" in run.estimates else run.lead
        ].lppd
        assert_allclose(found["log_density"], lppd, atol=1e-4 if name != "2/multilevel" else 0.5)


def test_the_command(mixloo, tmp_path):
    FRAME.to_csv(tmp_path / "t.csv", index=False)
    NEW.to_csv(tmp_path / "new.csv", index=False)
    mixloo(
        "run",
        tmp_path / "t.csv",
        "--formula=y ~ x + I(x^2)",
        "--methods=best",
        "--out",
        tmp_path / "run",
    )
    asked = "predict", tmp_path / "run", tmp_path / "new.csv"
    found = mixloo(*asked, "--json", "--out", tmp_path / "out.csv").json
    assert_allclose(found["mean"], NEW["x"] ** 2, atol=0.1)
    assert (found["rows"], found["log_density"][2]) == ([1, 2, 3], None)
    assert_allclose(pd.read_csv(tmp_path / "out.csv")["upper"], found["upper"])
    assert "extrapolation" in mixloo(*asked).err
    assert mixloo(*asked, "--out", tmp_path / "new.csv").status == 2


def test_an_old_run_that_cannot_predict_says_why_and_can_be_refitted(mixloo, tmp_path):
    old = ROOT / "tests" / "fixtures" / "format-2" / "dates.mixloo"
    (tmp_path / "new.csv").write_text("x,day\n0,2024-03-01\n")
    refused = mixloo("predict", old, tmp_path / "new.csv")
    assert (refused.status, "no longer gives the column day[" in refused.err) == (2, True)
    assert len(mixloo("predict", old, tmp_path / "new.csv", "--refit", "--json").json["mean"]) == 1
