"""Columns that give the response away, and columns that only predict it well."""

import numpy as np
import pandas as pd
import pytest

import mixloo_core as ml
from mixloo_core.checks.leakage import leaking_columns

RNG = np.random.default_rng(0)
X, Z, NOISE, MORE = RNG.standard_normal((4, 200))
Y = X + NOISE
THIRDS = np.array(["low", "middle", "high"])[np.digitize(Y, [-0.5, 0.7])]


def leaks(y, column):
    frame = pd.DataFrame({"y": y, "x": X, "z": Z, "other": column})
    return set(leaking_columns(ml.build_model(frame, ml.ModelSpec(formula="y ~ x")).design))


@pytest.mark.parametrize(
    ("y", "column"),
    [
        (Y, 3 - 2 * Y + 0.1 * MORE),
        (np.exp(Y), Y),
        (np.exp(2 * Y), np.exp(2 * Y) + 0.1 * MORE),
        (Y, THIRDS),
        (Y, Y.round()),
        (Y, np.where(MORE > 1, np.nan, Y)),
        (1 * (Y > 1), Y),
        (1 * (Y > 0), (Y > 0) + 0.1 * MORE),
        (THIRDS, Y),
        (1 * (THIRDS == "middle"), THIRDS),
    ],
)
def test_a_copy_a_transform_or_a_cut_of_the_response_leaks(y, column):
    assert leaks(y, column) == {"other"}


def test_the_parts_of_a_total_leak():
    assert leaks(Z + 2 * MORE, MORE) == {"z", "other"}


@pytest.mark.parametrize(
    ("y", "column"),
    [
        (Y, Y + 0.3 * MORE),
        (1 * (Y > 0), Y + 0.5 * MORE),
        (Y + 50 * (Z > 0), np.where(Z > 0, "treated", "control")),
        (Y + np.arange(200), 1900 + np.arange(200)),
        (np.append(Y[1:], 1e4), np.append(MORE[1:], 1e4)),
        (1 * (Y > 3.2), Y),
    ],
)
def test_a_strong_predictor_a_trend_or_a_few_rows_are_no_leak(y, column):
    assert leaks(y, column) == set()
