"""From a dropped file to findings, and by one click to a better model."""

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from pages.frame import navigation
from tests.problems import EXAMPLES


def test_three_clicks_to_findings_and_one_to_a_better_model(app):
    app.open()
    expect(app.sidebar.locator(".st-key-menu a")).to_have_count(6)
    app.attach(EXAMPLES / "sleepstudy.csv")
    expect(app.main.locator("h1")).to_have_text("Data")
    app.settle()
    assert sum(app.traces("column-0")[""]) == 180
    app.page.get_by_role("combobox", name="Response").click()
    app.page.get_by_role("option", name="reaction").click()
    app.settle()
    app.screenshot("data-plots")
    app.press("Fit and check the model")

    app.sees("The rows are grouped by subject")
    headings = app.main.locator("h2").all_inner_texts()
    assert [heading.split()[0] for heading in headings[:4]] == ["How", "What", "What", "Can"]
    app.screenshot("overview")
    app.press("Add (1 | subject)")
    app.sees("The changed model predicts better: elpd rises by")
    app.screenshot("overview-remedy")
    app.press("Go on with the changed model")
    app.sees("How well is a new row of a known group predicted?")
    expect(app.main).not_to_contain_text("The rows are grouped by subject")

    app.go("Effects")
    app.click_point("group-effects", 0)
    app.sees("The rows of subject")
    assert len(app.download("group-rows.csv")) == 10
    app.screenshot("effects")


def test_censored_times_are_mended_by_one_click(app):
    app.upload(EXAMPLES / "lung.csv", response="days")
    app.press("Fit and check the model")
    app.sees("Some values of days look censored")
    app.sees("Not checked, until that is mended")
    app.press("Model Surv(days, died)")
    app.sees("their elpds cannot be compared")
    app.screenshot("overview-censoring")
    app.press("Go on with the changed model")
    expect(app.main).not_to_contain_text("look censored")
    expect(app.main).to_contain_text("Weibull")
    app.screenshot("overview-survival")


def test_a_row_that_is_clicked_on_the_overview_stays_selected(app):
    app.example("hills", "Results")
    expect(app.figure("data-0")).to_contain_text("Knock Hill")
    app.click_point("data-1", 6)
    app.screenshot("overview-hills")
    app.go("Influence")
    expect(app.main.get_by_role("heading", name="Row 7 (Bens of Jura)")).to_be_visible()


def test_groups_without_a_formula(app):
    app.upload(EXAMPLES / "sleepstudy.csv", response="reaction")
    app.go("Model")
    app.choose("Rows belong to groups", "subject")
    expect(app.main.get_by_label("Formula", exact=True)).to_have_value(
        "reaction ~ days + (1 | subject)"
    )
    app.screenshot("model-groups")


def test_every_route_opens(app):
    app.example("cbpp", "Results")
    for route in (route for step in navigation.STEPS[1:] for route in step.routes):
        app.open(route)
        expect(app.main.locator("h1")).to_have_text(navigation.title(route))
        app.screenshot(f"cbpp-{route}")


def test_two_lines_that_fit_are_told_and_drawn(app, tmp_path):
    rng = np.random.default_rng(0)
    x = np.append(rng.standard_normal(25), [5.8, 6.0, 6.2, 5.9])
    y = np.append(x[:25], [-4] * 4) + rng.normal(0, 0.3, 29)
    pd.DataFrame({"dose": x, "growth": y}).to_csv(tmp_path / "cluster.csv", index=False)
    app.upload(tmp_path / "cluster.csv", response="growth")
    app.go("Model")
    app.choose("Family", "Student-t")
    app.sample()
    app.go("Results")
    app.sees("Two different lines fit the data")
    lines = [y for name, y in app.traces("data-0").items() if "fit (" in name]
    assert sorted(np.sign(line[-1] - line[0]) for line in lines) == [-1, 1]
    app.page.set_viewport_size({"width": 1300, "height": 2200})
    app.screenshot("two-fits")
