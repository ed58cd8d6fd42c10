"""Estimates and marginal effects under weak priors, against R's glm, MASS and lme4.

A posterior mean is not a maximum of the likelihood. On 900 rows they differ by about a tenth of
an sd, and Monte Carlo error adds a fiftieth; a wrong unit or origin would be off by several.
"""

import numpy as np
import pandas as pd
import pytest

import mixloo_core as ml
from tests.problems import ROOT, settings

FOLDER = ROOT / "tests" / "fixtures" / "conclusions"
FROM_R = pd.read_csv(FOLDER / "from_r.csv").set_index(["case", "name"]).sort_index()
RIGHT, SHARES = "x * g + log(w) + treated", "cbind(hits, days - hits)"
slow = pytest.mark.slow
CASES = {
    "gaussian": ("gaussian", f"y ~ {RIGHT} + I(x^2)"),
    "bernoulli": ("bernoulli", f"yes ~ {RIGHT}"),
    "binomial": ("binomial", f"{SHARES} ~ {RIGHT}"),
    "poisson": ("poisson", f"count ~ {RIGHT} + offset(log(days))"),
    "negative-binomial": ("negative-binomial", f"spread ~ {RIGHT} + offset(log(days))"),
    "gamma": ("gamma", f"cost ~ {RIGHT}"),
    "ordinal": ("ordinal", f"grade ~ {RIGHT}"),
    "categorical": ("categorical", f"pick ~ {RIGHT}"),
    "glmer": ("binomial", f"{SHARES} ~ {RIGHT} + (1 | site)"),
    "lmer": ("gaussian", f"y ~ {RIGHT} + days + (1 + days | site)"),
}


def effects(run, **options):
    asked = [("x", "g"), ("w", None), ("g", None), ("treated", None)]
    return [ml.marginal(run, of, by, **options).effects for of, by in asked]


def assert_near(frames, case):
    theirs = FROM_R.loc[case]
    ours = pd.concat(frames).set_index("name").rename({"I(x ^ 2)": "I(x^2)"}).loc[theirs.index]
    spreads = ours["kind"].isin(["group sd", "correlation"])  # skewed, and under a real prior
    errors = (ours["mean"] - theirs["value"]).abs() / ours["sd"]
    assert (errors < np.where(spreads, 1, 0.25)).all(), errors
    assert (ours["sd"] / theirs["se"]).dropna().between(0.9, 1.1).all()


@pytest.mark.parametrize(
    "case", [c if c == "gaussian" else pytest.param(c, marks=slow) for c in CASES]
)
def test_as_r_has_them(case):
    family, formula = CASES[case]
    spec = ml.ModelSpec(formula=formula, family=family, prior_scale=10)
    model = ml.build_model(ml.read_table(FOLDER / "table.csv"), spec)
    run = ml.analyse(model, settings(methods=["best"]), workers=1)
    assert_near([ml.coefficients(run), *effects(run)], case)
    if case == "glmer":
        assert_near(effects(run, groups="typical"), "glmer typical")
    if case == "lmer":
        groups, theirs = ml.group_table(run).set_index("group"), FROM_R.loc["lmer intercepts"]
        sd = (groups["Intercept at 0 95%"] - groups["Intercept at 0 5%"]) / 3.29
        assert ((groups["Intercept at 0"] - theirs["value"]).abs() / sd).max() < 0.3
        assert (groups["Intercept"] * theirs["value"] < 0).any(), "the level at the mean differs"
