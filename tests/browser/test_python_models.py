"""A run that was made in Python, opened where its model is not."""

from playwright.sync_api import expect

import mixloo_core as ml
from tests.backends.test_density import Line


def test_a_run_of_a_density_opens_and_offers_nothing_that_needs_its_code(
    start_server, open_dashboard, tmp_path
):
    model = Line().model(vectorised=True, names=["a", "b", "c"], name="line")
    ml.save_run(run := ml.analyse(model, workers=1), tmp_path / "line.mixloo")
    with start_server() as (url, _):
        app = open_dashboard(url)
        app.open("runs")
        app.attach(tmp_path / "line.mixloo")
        app.press("Open this run")
        pages = {
            "Results": f"{run.estimates['best'].elpd:.1f}",
            "Effects": "The density line",
            "Fragility": "holds no code",
            "Observations": "All rows",
            "Predictions": "no built-in regression",
            "Methods": "needs the model",
            "Convergence": "needs no Markov chain",
        }
        for title, words in pages.items():
            app.go(title)
            app.sees(words)
            app.screenshot(f"density-{title.lower()}")
            for sampling in ("Sample", "Refit", "Refine", "Search"):
                expect(app.main.get_by_test_id("stButton").filter(has_text=sampling)).to_have_count(
                    0
                )
