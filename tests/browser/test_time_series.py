"""AR(1) errors and forecasts, chosen without a formula."""

import numpy as np

import mixloo_core as ml
from tests.problems import EXAMPLES


def test_errors_in_time_are_chosen_and_then_forecast(app):
    app.upload(EXAMPLES / "huron.csv", response="level")
    app.go("Model")
    app.enter("Formula", "level ~ year")
    app.tick("Rows in time")
    app.page.wait_for_timeout(700)  # a list closes while its box still moves
    app.choose("Errors carry over along", "year")
    app.sees("AR(1)")
    app.screenshot("serial")
    app.go("Forecasts")
    app.press("Forecast each of 74 rows")
    app.sees("from repeating the last value")
    app.settle()
    app.screenshot("forecasts")
    spec = ml.ModelSpec(formula="level ~ year + ar(year)")
    future = ml.by_future(ml.build_model(ml.read_table(EXAMPLES / "huron.csv"), spec), "year")
    wanted = ml.analyse(future, ml.Settings(methods=["best"])).forecasts.mean
    np.testing.assert_allclose(app.traces("forecasts")["Forecast"], wanted, rtol=1e-6)
    app.page.get_by_test_id("stNumberInputStepUp").click()
    app.sees("Forecast each of 73 rows")
    assert not app.figure("forecasts").count()
