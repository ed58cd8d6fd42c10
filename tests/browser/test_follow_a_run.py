"""A run in the background."""

import re

import psutil
from playwright.sync_api import expect

from tests.problems import EXAMPLES


def start_a_long_run(app):
    app.upload(EXAMPLES / "gasoline.csv", response="octane")
    app.go("Sample")
    app.choose("Engine", "Stan (embedded)")
    app.press("Start sampling")
    app.sees(re.compile(r"Sampling the posterior: about \d+ (s|min) left"))


def test_a_run_survives_everything_but_cancel(app, server):
    start_a_long_run(app)
    workers = psutil.Process(server[1]).children(recursive=True)
    assert workers
    app.screenshot("sample-running")
    app.go("Data")
    expect(app.sidebar).to_contain_text("Running")
    app.open("sample")  # a full reload
    app.enter("Seed", 7)
    app.sees("A job with other settings is under way")
    assert workers[0].is_running()
    app.sidebar.get_by_role("button", name="Cancel").click()
    app.enter("Seed", 0)
    app.sees("The run was cancelled")
    app.sees("Start sampling")
    _, alive = psutil.wait_procs(workers, timeout=10)
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []


def test_problems_are_stated_in_words_and_the_next_steps_cure_them(app):
    app.upload(EXAMPLES / "hills.csv", response="time")
    app.go("Model")
    app.choose("Prior", "Laplace")
    app.go("Sample")
    app.choose("Engine", "Stan (embedded)")
    app.enter("Draws per chain", 25)
    app.enter("Chains", 2)
    app.sample()
    app.sees("Take more draws")
    app.screenshot("sample-problems")
    app.press("Sample 500 draws in each chain")
    app.sees("These numbers can be trusted")

    app.go("Observations")
    before = app.download("observations.csv")
    app.go("Sample")
    wanted = round(before["Best MCSE"].max() * 0.8, 4)
    app.enter("Largest error of a row", wanted)
    app.main.locator(".st-key-refine button").click()
    app.sees("Every row is this precise")
    app.screenshot("sample-refined")
    app.go("Observations")
    after = app.download("observations.csv")
    easy = before["Best MCSE"] <= wanted
    assert after["Best MCSE"].max() <= wanted
    assert after["Best"][easy].equals(before["Best"][easy])


def test_best_is_shown_first_and_cancelling_keeps_it(app):
    app.upload(EXAMPLES / "roaches.csv", response="y")
    app.go("Sample")
    app.choose("Engine", "Stan (embedded)")
    app.enter("Draws per chain", 200)
    app.tick("Refit")
    app.press("Start sampling")
    app.go("Observations")
    app.sees("Finished so far: Best")
    app.traces("pointwise")
    app.screenshot("interim")
    app.press("Cancel")
    app.sees("What was finished is kept: Best")
    assert len(app.traces("pointwise")["Best"]) == 262
