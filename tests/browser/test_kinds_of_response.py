"""Links, known errors and censoring, each chosen without a formula."""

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
