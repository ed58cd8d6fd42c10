"""Links, known errors, censoring, curves and unequal spread, each chosen without a formula."""

import numpy as np
import pandas as pd

import mixloo_core as ml


def table(tmp_path, **columns):
    frame = pd.DataFrame(columns).round(4)
    frame.to_csv(path := tmp_path / "table.csv", index=False)
    return frame, path


def assert_predicts_as(app, frame, **spec):
    """The page's run is that of this model."""
    app.sample()
    app.go("Predictions")
    run = ml.analyse(ml.build_model(frame, ml.ModelSpec(**spec)), ml.Settings(methods=["best"]))
    shown = app.download("predictions.csv").sort_values("row")["predicted"]
    np.testing.assert_allclose(shown, run.predictions.mean, rtol=1e-6)


def test_a_link_is_chosen(app, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    frame, path = table(tmp_path, x=x, y=1 * (x > rng.normal(size=60)))
    app.upload(path, response="y")
    app.go("Model")
    app.tick("cloglog")
    app.screenshot("link")
    assert_predicts_as(app, frame, response="y", link="cloglog")


def test_censoring_is_chosen(app, tmp_path):
    rng = np.random.default_rng(0)
    x, end = rng.normal(size=80), rng.uniform(0.5, 3, 80)
    true = np.exp(x / 2) * rng.weibull(2, 80)
    status = np.where(true < end, "dead", "alive")
    frame, path = table(tmp_path, x=x, time=np.minimum(true, end), status=status)
    app.upload(path, response="time")
    app.go("Model")
    app.tick("Censoring and standard errors")
    app.page.wait_for_timeout(700)  # a list closes while its box still moves
    app.choose("Censoring", "The event was seen where status is dead")
    app.screenshot("censoring")
    assert_predicts_as(app, frame, formula="Surv(time, status == 'dead') ~ x", family="weibull")
    assert app.traces("survival").keys() == {"Kaplan-Meier", "The model", "Censored"}
    app.screenshot("survival")


def test_standard_errors_are_chosen(app, tmp_path):
    rng = np.random.default_rng(0)
    s = rng.uniform(0.1, 0.6, 12)
    frame, path = table(tmp_path, y=rng.normal(0.3, np.hypot(s, 0.4)), s=s)
    app.upload(path, response="y")
    app.go("Model")
    app.tick("Censoring and standard errors")
    app.page.wait_for_timeout(700)
    app.choose("Known standard errors", "s")
    app.tick("The studies' true values differ")
    app.screenshot("known-errors")
    assert_predicts_as(app, frame, formula="y | se(s) ~ (1 | .row)")
    assert len(app.traces("forest")["The study"]) == 12
    app.screenshot("forest")


def test_curves_and_unequal_spread_are_chosen(app, tmp_path):
    rng = np.random.default_rng(0)
    x, g = rng.uniform(-2, 2, 60), np.tile(["a", "b"], 30)
    frame, path = table(tmp_path, x=x, g=g, y=rng.normal(x, np.exp(x / 2)))
    app.upload(path, response="y")
    app.go("Model")
    app.tick("Curves and unequal spread")
    app.page.wait_for_timeout(700)
    app.choose("Curved effects", "x")
    app.page.keyboard.press("Escape")
    app.choose("A curve for each level of", "g")
    app.sees("which bend x where g is b")
    app.screenshot("curves")
    app.enter("Formula", "y ~ x")
    app.choose("What sigma depends on", "x")
    app.page.keyboard.press("Escape")
    app.screenshot("second-formula")
    assert_predicts_as(app, frame, formula="y ~ x; sigma ~ x")
