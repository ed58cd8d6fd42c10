"""The default prior does not depend on where a predictor is counted from."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixloo_core as ml
from tests.problems import exactly

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"t": RNG.uniform(-10, 10, 60), "z": RNG.normal(size=60), "g": list("abc") * 20}
)
FRAME["y"] = FRAME["t"] ** 2 / 20 + FRAME["t"] * FRAME["z"] / 5 + RNG.normal(size=60)
SHIFTED = FRAME.assign(t=FRAME["t"] + 1990, z=FRAME["z"] - 50)


@pytest.mark.parametrize(
    "terms",
    [
        "t + I(t^2)",
        "I(t^3) + I(t * t) + t",
        "t * z",
        "t + z + I(t * z)",
        "g * t * z",
        "g / t",
        "(t + I(t^2)) * z",
        "poly(t, 3, raw = TRUE) * g",
        "0 + g + t + g:t",
        "0 + g + t",
        "s(t) + t:z + z",
        "t + I(t^2) + (1 + t + I(t^2) | g)",
    ],
)
def test_a_shift_changes_no_modelled_column(terms):
    near, far = (ml.build_model(f, ml.ModelSpec(formula=f"y ~ {terms}")) for f in (FRAME, SHIFTED))
    assert_allclose(near.x, far.x, 0, 1e-6)
    assert near.prior.scale == pytest.approx(far.prior.scale)
    for one, other in zip(near.effects, far.effects, strict=True):
        assert_allclose(np.abs(one.columns), np.abs(other.columns), 0, 1e-6)


def test_a_curve_in_calendar_years_is_kept_and_its_coefficients_map_back():
    run = exactly(SHIFTED, formula="y ~ t + I(t^2) + t * z")
    x, y = run.model.design.x, run.model.design.y
    least_squares = np.linalg.lstsq(x / np.abs(x).max(axis=0), y)[0] / np.abs(x).max(axis=0)
    found = run.model.scaling.per_unit(run.predictions.coefficient_mean)
    assert_allclose(found[1:], least_squares[1:], 0.02)


def test_without_standardising_the_columns_stay_as_given():
    spec = ml.ModelSpec(formula="y ~ 0 + t + I(t^2)", standardize=False)
    assert_allclose(ml.build_model(SHIFTED, spec).x[:, 1], SHIFTED["t"] ** 2)


def test_a_power_that_adds_nothing_is_left_out():
    model = ml.build_model(
        FRAME.assign(b=[2000, 2001] * 30), ml.ModelSpec(formula="y ~ b + I(b^2)")
    )
    assert model.design.names == ("Intercept", "b")
    assert any("add nothing" in note for note in model.notes)


@pytest.mark.parametrize("terms", ["({})^8", "({0}) * ({0}) * ({0}) * ({0}) * ({0})", "(.)^20"])
def test_a_formula_with_too_many_columns_is_refused_before_it_is_expanded(terms):
    frame = pd.DataFrame(RNG.normal(size=(30, 21))).add_prefix("x")
    formula = "x20 ~ " + terms.format(" + ".join(frame.columns[:20]))
    with pytest.raises(ml.InputError, match="over the limit"):
        ml.build_model(frame, ml.ModelSpec(formula=formula))
