"""Column types, and predictions of new rows."""

import numpy as np
import pandas as pd
from playwright.sync_api import expect

import mixloo_core as ml
from tests.browser.test_change_your_mind import fit
from tests.problems import EXAMPLES, ROOT, exactly


def test_a_columns_type_is_shown_and_can_be_changed_and_changed_back(app):
    app.upload(ROOT / "tests" / "fixtures" / "r-files" / "chicks.rds", response="weight")
    app.main.get_by_text("Column types: 2 number, 2 category").click()
    app.page.wait_for_timeout(700)  # a list closes while its box still moves
    app.choose("Diet", "number")
    app.sees("Column types: 3 number, 1 category")
    app.sees("and 45 more")  # one slope in place of three contrasts
    app.screenshot("data-types")
    app.choose("Diet", "category")
    app.sees("and 47 more")
    app.choose("Time", "logical")
    expect(app.page.get_by_test_id("stToast")).to_contain_text("row 2 says '10'")


def test_new_rows_follow_the_model_and_the_file(app, tmp_path):
    new = pd.DataFrame({"dist": [5, 40, 10], "climb": [1000, 2000, None], "time": [40, None, 70]})
    new.to_csv(tmp_path / "new.csv", index=False)
    app.upload(EXAMPLES / "hills.csv", response="time")
    for formula in ("time ~ poly(dist, 2) + climb", "time ~ dist"):
        fit(app, formula)
        app.go("New rows")
        if "poly" in formula:
            app.attach(tmp_path / "new.csv")
        app.sees("dist lies outside the fitted range, 2 to 28")
        wanted = ml.predict(exactly(ml.read_table(EXAMPLES / "hills.csv"), formula=formula), new)
        columns = ["mean", "upper", "log_density"]
        np.testing.assert_allclose(app.download("new-rows.csv")[columns], wanted[columns])
        app.screenshot("new-rows")
    new.drop(columns="dist").to_csv(tmp_path / "new.csv", index=False)
    app.attach(tmp_path / "new.csv")
    app.sees("The model needs the column dist")


def test_the_reading_of_new_rows_can_be_corrected(app, tmp_path):
    (tmp_path / "new.csv").write_text("dist;note\n1,250;a\n2,500;b\n")
    app.upload(EXAMPLES / "hills.csv", response="time")
    fit(app, "time ~ dist")
    app.go("New rows")
    app.attach(tmp_path / "new.csv")
    app.sees("may have a decimal mark or a thousands separator")
    app.choose("Decimal mark", "comma")
    app.sees("with a decimal comma")
    assert app.download("new-rows.csv")["dist"].tolist() == [1.25, 2.5]


def test_an_old_run_offers_to_be_fitted_again(app):
    app.open("runs")
    app.attach(ROOT / "tests" / "fixtures" / "format-2" / "dates.mixloo")
    app.sees("is now among your runs")
    app.press("Open this run")
    app.go("New rows")
    app.sees("It no longer gives the column day[")
    app.press("Fit the model again")
    app.sees("It needs the columns x, day")
