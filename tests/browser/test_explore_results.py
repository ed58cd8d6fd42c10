"""Examples, the selected row, and results that belong to their settings."""

import pytest
from playwright.sync_api import expect

from mixloo_core.teaching.examples import EXAMPLES
from tests.browser.dashboard import RESULT_PAGES


@pytest.mark.parametrize("name", EXAMPLES)
def test_one_click_reaches_explained_results(app, name):
    app.example(name)
    app.sees(EXAMPLES[name].lesson[:40])
    rows = len(EXAMPLES[name].load().frame.dropna())
    expect(app.figure("pointwise")).to_contain_text("PSIS")
    assert len(app.traces("pointwise")["Mixture"]) == rows
    app.screenshot(f"example-{name}")
    if name == "leukaemia":  # the one binary response
        app.go("Predictions")
        assert app.traces("roc")["ROC"][-1] == 1
        assert len(app.traces("reliability")["Bins"]) == 3


def test_a_clicked_row_is_selected_on_every_page(app):
    app.example("hills")
    app.go("Leverage")
    app.click_point("leverage-by-row", 6)
    name = "Row 7 (Bens of Jura)"
    for page, key in zip(
        RESULT_PAGES, ("pointwise", "leverage-k", "running-rows", "errors"), strict=True
    ):
        app.go(page)
        expect(app.figure(key)).to_contain_text(name)
    app.go("Observations")
    app.click_point("pointwise", 17)
    expect(app.main.get_by_role("heading", name="Row 18 (Knock Hill)")).to_be_visible()
    app.choose("Selected row", "11 (Lairig Ghru)")
    expect(app.figure("pointwise")).to_contain_text("Row 11 (Lairig Ghru)")
    table = app.main.locator(".st-key-table-observations canvas").first
    table.scroll_into_view_if_needed()
    box = table.bounding_box()
    app.page.mouse.click(box["x"] + 16, box["y"] + 50, delay=100)
    app.settle()
    expect(app.figure("pointwise")).to_contain_text("Row 1 (Greenmantle)")


def test_results_vanish_with_their_settings_and_come_back(app):
    app.example("stackloss")
    before = app.traces("pointwise")["PSIS"]
    app.go("Model")
    app.enter("Prior scale", 3)
    for page in RESULT_PAGES:
        if page == "Leverage":  # the link to it is hidden with the results
            app.open("leverage")
        else:
            app.go(page)
        app.sees("its results are hidden")
        expect(app.main.locator(".js-plotly-plot")).to_have_count(0)
    app.press("Go back to that run")
    app.go("Observations")
    assert app.traces("pointwise")["PSIS"] == before
    app.go("Sample")
    app.enter("Seed", 5)
    app.go("Observations")
    app.sees("its results are hidden")


def test_the_dark_theme(server, open_dashboard):
    app = open_dashboard(server[0], color_scheme="dark")
    app.open()
    app.screenshot("dark-home")
    app.example("wide")
    for page in (*RESULT_PAGES, "Influence"):
        app.go(page)
        colour = app.main.locator(".xtitle").first.evaluate("e => getComputedStyle(e).fill")
        assert min(map(int, colour[4:-1].split(","))) > 150, "axis titles must be light on dark"
        app.screenshot(f"dark-{page.lower()}")
