"""Links, and pages that are opened too early."""

import pytest
from playwright.sync_api import expect

from tests.browser.dashboard import RESULT_PAGES
from tests.problems import EXAMPLES


@pytest.mark.parametrize("title", ["Data", "Leverage"])
def test_a_link_works_on_a_server_that_has_just_started(fresh_server, open_dashboard, title):
    app = open_dashboard(fresh_server[0])
    requested = []
    app.page.on("request", lambda request: requested.append(request.url))
    app.open(title.lower())
    expect(app.main.locator("h1")).to_have_text(title)
    expect(app.sidebar).to_contain_text("Saved runs")
    expect(app.page.get_by_role("dialog")).to_have_count(0)
    app.go("Home")
    expect(app.main.get_by_text("Loading").first).to_be_attached()
    expect(app.main.get_by_text("Loading").filter(visible=True)).to_have_count(0)
    app.screenshot("home")
    assert [url for url in requested if not url.startswith((app.url, "data:", "blob:"))] == []


def test_a_page_opened_too_early_says_what_to_do(app):
    for title in ("Model", "Sample", *RESULT_PAGES):
        app.open(title.lower())
        app.sees("There is no table yet")
    app.main.get_by_role("link", name="Upload a table").click()
    expect(app.main.locator("h1")).to_have_text("Data")
    app.upload(EXAMPLES / "stackloss.csv")
    app.go("Methods")
    app.main.get_by_role("link", name="Choose the response").click()
    app.settle()
    app.choose("Response", "stack.loss")
    app.go("Convergence")
    app.sees("There are no results for these settings yet")
    app.main.get_by_role("link", name="Sample").click()
    app.sees("Start sampling")
