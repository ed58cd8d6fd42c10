"""From a table to a conclusion, by someone who changes their mind."""

import numpy as np
from playwright.sync_api import expect

import mixloo_core as ml
from tests.browser.test_change_your_mind import fit
from tests.problems import EXAMPLES, exactly


def test_each_answer_belongs_to_its_question_and_its_model(app, tmp_path):
    table = ml.read_table(EXAMPLES / "stackloss.csv")
    app.upload(EXAMPLES / "stackloss.csv", response="stack.loss")
    fit(app, formula := "stack.loss ~ Air.Flow * Water.Temp + Acid.Conc.")
    app.sees("What does it estimate?")
    app.screenshot("results-estimates")
    app.go("Effects")
    app.choose("Interval", "95%")
    app.choose("Predictor", "Water.Temp")
    app.choose("Also by", "Acid.Conc.")
    run = exactly(table, formula=formula)
    wanted = ml.marginal(run, "Water.Temp", "Acid.Conc.", 0.95).effects
    np.testing.assert_allclose(app.download("marginal.csv")["upper"], wanted["upper"])
    np.testing.assert_allclose(
        app.download("estimates.csv")["lower"], ml.coefficients(run, 0.95)["lower"]
    )
    app.screenshot("effects-curve")
    app.press("Which rows does this rest on?")
    app.sees(ml.fragility(run, "slope(Water.Temp)", 0.95).conclusion)
    app.screenshot("fragility-slope")
    app.choose("About", "A coefficient")
    app.choose("Estimate", "Water.Temp")
    app.choose("Interval", "90%")

    fit(app, "stack.loss ~ Air.Flow")
    app.go("Fragility")
    app.sees("The effect of Air.Flow")
    fit(app, "stack.loss ~ Air.Flow + Water.Temp + Acid.Conc.")
    app.go("Fragility")
    app.sees("The effect of Water.Temp rests on 3 of 21 rows.")
    assert sorted(app.download("fragile-rows.csv")["row"]) == [4, 13, 21]
    app.click_point("pulls", 20)
    expect(app.sidebar.get_by_role("combobox", name="Selected row")).to_have_value("21")
    assert "Row 21" in app.traces("fragile-data")
    app.screenshot("fragility")
    app.choose("Share to remove at most", "5%")
    app.sees("no set of up to 1 of 21 rows")
    app.save("Download the report", tmp_path / "report.html")
    assert "no set of up to 1 of 21 rows" in (tmp_path / "report.html").read_text("utf-8")
    app.go("Compare")
    app.sees("The lead of")
    app.screenshot("compare-lead")


def test_a_search_that_refits_waits_for_a_click_and_goes_by_groups(app):
    app.example("sleepstudy", "Effects")
    app.sees("This is for the observed groups of subject")
    app.choose("For which groups", "A typical group")
    app.sees("whose effects are zero")
    app.screenshot("effects-groups")
    app.go("Fragility")
    app.choose("Remove", "Groups of subject")
    app.press("Search")
    app.sees("of 18 groups")
    app.click_point("pulls", 0)
    assert "Group 308" in app.traces("pulls")
    app.screenshot("fragility-groups")
    app.choose("Remove", "Rows")
    expect(app.main).not_to_contain_text("of 18 groups")
    expect(app.main.get_by_role("button", name="Search")).to_be_visible()
