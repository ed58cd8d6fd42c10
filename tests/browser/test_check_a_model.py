"""Influence, predictions, comparisons, and models from elsewhere."""

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from tests.problems import EXAMPLES, example


def test_find_the_rows_that_matter_and_do_without_them(app):
    app.example("hills")
    app.go("Influence")
    app.sees("Row 18 (Knock Hill), the most influential")
    app.click_point("influence-map", 6)
    expect(app.main.get_by_role("heading", name="Row 7 (Bens of Jura)")).to_be_visible()
    assert app.download("row-predictors.csv")["predictor"][0] == "climb"
    app.tick("Lasso rows, to refit without them under What if")
    app.lasso("influence-map", [6, 17])
    app.press("Refit without 2 rows")
    app.sees("These scores cover different rows")
    assert list(app.download("what-if.csv")["rows"]) == [35, 33]
    app.screenshot("influence")
    app.go("Predictions")
    np.testing.assert_allclose(
        app.download("predictions.csv")["predicted"], example("hills").predictions.mean
    )
    assert len(app.traces("pit")["LOO-PIT"]) == 49
    app.screenshot("predictions")
    app.go("Prior scale")
    app.press("Fit 6 scales")
    assert len(app.traces("sweep")["elpd"]) == 6
    app.screenshot("sweep")
    app.go("Groups")
    app.tick("One of K random folds")
    app.press("Leave out each of 10 folds")
    app.sees("Standard error")
    assert app.download("groups.csv")["rows"].sum() == 35
    app.screenshot("groups")


def test_compare_models_that_missing_values_left_with_different_rows(app, tmp_path):
    hills = pd.read_csv(EXAMPLES / "hills.csv")
    hills.assign(climb=hills["climb"].mask(hills.index < 2)).to_csv(
        tmp_path / "gaps.csv", index=False
    )
    app.upload(tmp_path / "gaps.csv", response="time")
    app.sample()
    app.go("Data")
    app.tick("A formula")
    app.enter("Formula", "log(time) ~ log(dist)")
    app.sample()
    app.go("Compare")
    app.sees("and they share 33")
    app.press("Refit on the common rows")
    app.sees("Which rows drive the difference")
    assert len(app.download("drivers.csv")) == 33
    app.screenshot("compare")


def test_own_draws_and_an_own_program(app, tmp_path):
    np.save(tmp_path / "draws.npy", np.random.default_rng(0).normal(-2, 0.3, (2, 200, 9)))
    app.open("draws")
    app.attach(tmp_path / "draws.npy")
    app.sees("Read 2 chains × 200 draws × 9 rows")
    app.tick("The posterior, as usual")
    app.press("Estimate")
    app.screenshot("draws")
    app.press("Explore these results")
    app.sees("What should I look at or try?")
    app.go("Observations")
    assert len(app.traces("pointwise")["PSIS"]) == 9
    for page, words in {
        "Leverage": "Leverage needs a design matrix",
        "Convergence": "Running total",
        "Methods": "needs the model and not just its draws",
        "Influence": "Rows by influence",
    }.items():
        app.go(page)
        app.sees(words)
    app.go("Stan model")
    app.press("Compile and sample")
    app.sees("The Stan program eight schools, n = 8")
    app.screenshot("stan")
    app.press("Explore these results")
    app.sees("What should I look at or try?")
    app.go("Observations")
    assert len(app.traces("pointwise")["Mixture"]) == 8
    app.go("Stan model")
    (tmp_path / "bad.stan").write_text("parameters { real m; }\nmodel {\n  m ~ nonsense();\n}")
    app.attach(tmp_path / "bad.stan")
    app.press("Compile and sample")
    app.sees("line 3")
