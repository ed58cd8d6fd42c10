"""From a table to a better model, by someone who changes their mind."""

import numpy as np
import pandas as pd
from playwright.sync_api import expect

import mixloo_core as ml
from tests.problems import EXAMPLES, SEED


def test_a_search_belongs_to_its_choices_and_opens_any_model_of_its_path(app):
    path = EXAMPLES / "hills.csv"
    app.upload(path, response="time")
    app.press("Find a better model")
    found = ml.search(ml.read_table(path), ml.ModelSpec(response="time"), workers=1)
    app.sees("The proposed model")
    app.sees(found.formula)
    app.screenshot("search")
    drawn = app.traces("search-path")
    assert drawn["Honest"] == [step.elpd for step in found.path]
    assert drawn["Naive"] == [step.naive_elpd for step in found.path]

    step = next(step for step in found.path[1:] if not step.proposed)
    app.choose("Model on the path", f"{step.size}: {step.formula}, {step.family}")
    app.press("Fit and check this model")
    app.sees("How good is the model?")
    app.sees("its own elpd is too high")
    app.screenshot("search-opened")
    app.press("Find a better model")
    app.sees("The proposed model")

    app.tick("A new group")
    app.sees("Choose the column to go on")
    expect(app.main).not_to_contain_text("The proposed model")
    app.tick("A new row")
    app.sees(found.formula)


def test_a_long_search_shows_its_progress_and_can_be_cancelled(app, tmp_path):
    frame = pd.DataFrame(np.random.default_rng(SEED).normal(size=(2000, 41))).add_prefix("x")
    frame.assign(x0=frame.sum(axis=1) + 3 * frame.x0).to_csv(
        path := tmp_path / "t.csv", index=False
    )
    app.upload(path, response="x0")
    app.main.get_by_role("button", name="Find a better model").click()
    app.sees("Repeating the search inside each fold")
    app.screenshot("search-running")
    app.main.get_by_role("button", name="Cancel").click()
    app.sees("was cancelled")
    expect(app.main.get_by_role("button", name="Find a better model")).to_be_visible()
    expect(app.sidebar).not_to_contain_text("Running")
