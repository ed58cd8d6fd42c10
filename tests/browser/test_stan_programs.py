"""A Stan program with no log_lik, from the text box to its predictions."""

import json

import numpy as np

import mixloo_core as ml
from pages.state import controls

PROGRAM = """data {
  int N;
  vector[N] x;
  array[N] int y;
}
parameters {
  real a, b, centre;
}
model {
  [a, b, centre] ~ normal(0, 3);
  x ~ normal(centre, 1);
  y ~ poisson_log(a + b * x);
}
"""


def test_a_program_without_log_lik(app, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 120)
    data = json.dumps({"N": 120, "x": x.tolist(), "y": rng.poisson(np.exp(2 - x**2 / 2)).tolist()})
    app.open("stan")
    for label, text in {"Stan program": PROGRAM, "Data, as JSON": data}.items():
        box = app.main.locator(f'textarea[aria-label="{label}"]')
        box.fill(text)
        box.blur()
        app.settle()
    app.press("Compile and sample")
    app.sees("x (line 11), y (line 12)")
    app.screenshot("stan-refused")
    app.enter(controls.label("observed"), "y")
    app.press("Compile and sample")
    app.sees("The rows are the 120 values of y")
    app.sees("poisson_log_lpmf(y[i]")
    app.sees("Explore these results")
    app.screenshot("stan-derived")
    app.save("Download the program with it", tmp_path / "with.stan")
    own = ml.build_stan_model((tmp_path / "with.stan").read_text(), data)
    assert own.n == 120 and not (own.derivation or own.cautions)
    app.press("Explore these results")
    app.sees("What should I look at or try?")
    app.screenshot("stan-overview")
    app.go("Predictions")
    app.sees("LOO-PIT")
    app.screenshot("stan-predictions")
