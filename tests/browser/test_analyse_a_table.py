"""From an uploaded file to results."""

import numpy as np
import pandas as pd
from playwright.sync_api import expect

import mixloo_core as ml
from tests.problems import EXAMPLES


def test_upload_choose_sample_and_explore(app):
    app.upload(EXAMPLES / "hills.csv", response="time")
    app.choose("Id column", "race")
    app.sees("Predicting time in 35 rows from dist, climb")
    app.screenshot("data")

    app.go("Model")
    app.choose("Family", "Student-t")
    app.choose("Prior", "Laplace")
    expect(app.main.locator(".katex-display")).to_contain_text("Laplace")
    expect(app.main.locator(".katex-error")).to_have_count(0)
    assert len(app.traces("prior-predictive")["Observed"]) == 35
    app.tick("Stan program")
    assert "student_t_lpdf" in app.download("model.stan")
    app.screenshot("model")

    app.sample()
    assert list(app.download("sampling.csv")["target"])[:2] == ["posterior", "mixture"]
    app.screenshot("sample")

    spec = ml.ModelSpec(response="time", id="race", family="student-t", prior="laplace")
    run = ml.analyse(ml.build_model(ml.read_table(EXAMPLES / "hills.csv"), spec))
    app.go("Observations")
    np.testing.assert_allclose(
        app.hovered("pointwise", "PSIS"), run.estimates["psis"].pointwise, 1e-3
    )
    rows = app.download("observations.csv")
    np.testing.assert_allclose(rows["Mixture"], run.estimates["mixture"].pointwise)
    assert list(rows.loc[17, ["row", "race", "climb"]]) == [18, "Knock Hill", 350]
    app.screenshot("observations")

    app.go("Leverage")
    for key, values in {
        "leverage-by-row": run.leverage,
        "leverage-k": run.estimates["psis"].pareto_k,
        "leverage-residual": run.loo_residuals,
    }.items():
        np.testing.assert_allclose(app.hovered(key), values, 1e-3)
    app.screenshot("leverage")

    app.go("Convergence")
    assert len(app.traces("running-rows")["Classical"]) > 400
    np.testing.assert_allclose(
        app.traces("running-total")["Mixture"][-1], run.estimates["mixture"].elpd
    )
    app.screenshot("convergence")

    app.go("Methods")
    totals = app.download("totals.csv").set_index("method")
    np.testing.assert_allclose(totals.loc["PSIS", "elpd"], run.estimates["psis"].elpd)
    assert len(max(app.traces("shares").values(), key=len)) == 35
    app.press("Refit 3 rows")
    assert len(app.download("refits.csv")) == 3
    app.screenshot("methods")

    app.go("Convergence")
    app.press("Sample with Markov chains instead")
    assert len(app.traces("chains")["Chain 4"]) == 1000


def test_a_formula_and_an_exposure(app):
    app.upload(EXAMPLES / "roaches.csv", response="y")
    app.tick("Offset and trials")
    app.choose("Offset", "exposure2")
    app.tick("Take its log (it is an exposure)")
    app.tick("A formula")
    app.enter("Formula", "y ~ open('x')")
    app.sees("is not a column or an allowed expression")
    app.enter("Formula", "y ~ sqrt(roach1) + treatment * senior")
    app.sees("treatment:senior")
    app.go("Model")
    app.sees("Guessed, because the response holds widely spread counts")
    expect(app.main.locator(".katex-display")).to_contain_text("offset")
    app.screenshot("model-counts")


def test_bad_input_is_named_and_nothing_is_lost(app, tmp_path):
    app.upload(EXAMPLES / "gasoline.csv", response="octane")
    app.go("Model")
    app.choose("Prior", "Flat")
    app.sees("too few for 402 coefficients")
    app.choose("Prior", "Normal")
    app.enter("Prior scale", -1)
    expect(app.page.get_by_test_id("stToast")).to_contain_text("must be a positive number")
    (tmp_path / "broken.csv").write_text("y,x\n1,2\n3,4,5\n6,7\n")
    app.upload(tmp_path / "broken.csv")
    app.sees("Line 3 has 3 cells")
    app.sees("Predicting octane")


def test_an_ambiguous_file_is_settled_by_the_user(app, tmp_path):
    (tmp_path / "marks.csv").write_text("y;x\n1,250;1\n2,500;2\n3,125;4\n")
    app.upload(tmp_path / "marks.csv")
    app.sees("decimal mark or a thousands separator")
    app.choose("Decimal mark", "comma")
    assert list(app.download("data.csv")["y"]) == [1.25, 2.5, 3.125]


def test_five_thousand_columns(app, tmp_path):
    values = np.random.default_rng(0).standard_normal((40, 5000)).round(3)
    pd.DataFrame(values).add_prefix("gene").to_csv(tmp_path / "genes.csv", index=False)
    app.upload(tmp_path / "genes.csv", response="gene4321")
    app.sees("and 4,993 more")
    app.sees("Showing 60 of 5,001 columns")
    app.screenshot("data-wide")
    app.sample()
    app.sees("p = 5,000")
    app.go("Observations")
    assert len(app.traces("pointwise")["PSIS"]) == 40


def test_a_long_table_is_abridged_until_every_row_is_asked_for(app, tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(5001, 2)), columns=["x", "y"])
    frame.to_csv(tmp_path / "long.csv", index=False)
    app.upload(tmp_path / "long.csv", "y")
    app.sample()
    app.go("Methods")
    app.sees("most influential or surprising rows")
    app.go("Observations")
    app.sees("The notable rows")
    assert len(app.traces("pointwise")["Best"]) < 2000
    app.go("Sample")
    app.tick("Run every method on every row")
    app.screenshot("sample-in-full")
    app.sample()
    app.go("Methods")
    assert "most influential or surprising rows" not in app.main.inner_text()
