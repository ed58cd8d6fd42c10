"""Someone who clicks twice, corrects a file, and undoes a choice."""

import pandas as pd
from playwright.sync_api import expect

from tests.problems import EXAMPLES
from tests.state.desk import frame


def fit(app, formula):
    app.go("Model")
    app.enter("Formula", formula)
    app.press("Fit and check the model")
    app.sees("How good is the model?")
    expect(app.main).not_to_contain_text("Finished so far")
    app.settle()


def test_a_double_click_deletes_the_named_run_alone(start_server, open_dashboard):
    with start_server() as (url, _):
        app = open_dashboard(url)
        app.upload(EXAMPLES / "hills.csv", response="time")
        for formula in ("time ~ dist", "time ~ climb", "time ~ 1"):
            fit(app, formula)
        app.go("Saved runs")
        app.choose("Run", "time ~ dist (Gaussian)")
        app.enter("Rename it", "oldest")
        app.press("Delete")
        app.sees("Delete oldest?")
        app.screenshot("runs-question")
        app.main.get_by_role("button", name="Move it to the bin").dblclick(delay=150)
        app.sees("oldest is in the bin")
        app.settle()
        names = ["time ~ 1 (Gaussian)", "time ~ climb (Gaussian)"]
        assert list(app.download("runs.csv")["name"]) == names
        app.screenshot("runs-bin")
        app.press("Undo")
        assert list(app.download("runs.csv")["name"]) == [*names, "oldest"]


def test_a_corrected_file_gets_its_own_findings(app, tmp_path):
    frame().to_csv(tmp_path / "t.csv", index=False)
    app.upload(tmp_path / "t.csv", response="y")
    fit(app, "y ~ x")
    app.sees("The rows are grouped by site")
    frame(grouped=False).to_csv(tmp_path / "t.csv", index=False)
    app.upload(tmp_path / "t.csv")
    app.go("Results")
    app.sees("There are no results for these settings yet")
    app.press("Fit and check the model")
    app.sees("How good is the model?")
    expect(app.main).not_to_contain_text("The rows are grouped by site")


def test_a_refit_goes_when_another_row_is_clicked(app):
    app.example("hills", "Influence")
    app.press("Refit without 1 row")
    app.press("Keep all rows, and switch to the Student-t family")
    expect(app.figure("two-fits-1")).to_contain_text("Student-t")
    expect(app.figure("two-fits-0")).to_contain_text("Without row 18")
    app.screenshot("what-if")
    app.click_point("influence-map", 6)
    app.sees("Row 7 (Bens of Jura)")
    expect(app.main).not_to_contain_text("Without row")


def test_compare_shows_every_model_and_the_selected_row(start_server, open_dashboard):
    with start_server() as (url, _):
        app = open_dashboard(url)
        app.example("stackloss")
        app.upload(EXAMPLES / "hills.csv", response="time")
        for terms in ("dist + I(climb^2)", "1", "dist", "climb", "log(climb)"):
            fit(app, f"time ~ {terms}")
        app.choose("Selected row", "7 (Bens of Jura)")
        app.go("Compare")
        app.sees("All 5 saved models")
        assert app.download("comparison.csv")["model"][0].startswith("time ~ dist + I(climb ^ 2)")
        expect(app.figure("differences-by-row")).to_contain_text("Row 7 (Bens of Jura)")
        app.screenshot("compare-five")


def test_every_guess_about_a_workbook_can_be_corrected(app, tmp_path):
    rows = [[f"p{i}", i % 4, 3 + i * 7 % 5, 4 + i * 3 % 7] for i in range(12)]
    cells = [
        ["Trial of 2023", None, None, None],
        ["id", "dose", 2022, 2023],
        *rows,
        ["Total", 18, 58, 82],
    ]
    with pd.ExcelWriter(tmp_path / "trial.xlsx") as book:
        pd.DataFrame([["Read me first"]]).to_excel(
            book, sheet_name="Notes", header=False, index=False
        )
        pd.DataFrame(cells).to_excel(book, sheet_name="Data", header=False, index=False)
    app.upload(tmp_path / "trial.xlsx")
    assert list(app.download("data.csv"))[1:] == ["id", "dose", "2022", "2023"]
    expect(app.sidebar).to_contain_text("12 rows")
    app.choose("Response", "2023")
    app.screenshot("data-grid")
    app.choose("Sheet", "Notes")
    app.sees("trial.xlsx cannot be read")
    app.screenshot("data-unreadable")
    app.choose("Sheet", "Data")
    app.press("Fit and check the model")
    app.sees("What was guessed, dropped or chosen")
    app.screenshot("overview-guesses")
    app.main.get_by_role("link", name="Lines to skip").first.click()
    app.main.locator(".st-key-skip_lines").get_by_role("button", name="Clear all").click()
    expect(app.sidebar).to_contain_text("13 rows")
    app.screenshot("data-control")
