"""How probable a row's response is said to be, against its leave-one-out density."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import mixloo_core as ml
from mixloo_core.plots.influence import predictive
from mixloo_core.report.check_tables import probability, surprise
from tests.problems import exactly, settings, simulated


def analysed(model):
    run = ml.analyse(model, settings(methods=["best"]), workers=1)
    return run, ml.influence_table(run)["tail probability"].sort_index().to_numpy()


def assert_is_the_density(run, listed, rows):
    """A mean of probabilities has an sd under 0.5/√draws."""
    error = 4 * 0.5 / np.sqrt(run.predictions.effective[rows]) + 1e-3
    assert (np.abs(listed - np.exp(run.estimates["best"].pointwise))[rows] < error).all()
    assert rows.any() and np.median(error) < 0.1


@pytest.mark.parametrize("family", ["bernoulli", "ordinal", "categorical", "binomial"])
def test_an_outcome_has_its_own_probability(family):
    run, listed = analysed(simulated(family, n=60))
    single = run.model.trials == 1
    assert_is_the_density(run, listed, single)
    row = int(np.where(single, listed, 2).argmin())
    assert surprise(run, row).endswith(f" a probability of {listed[row]:.2g}.")
    assert listed[row] in predictive(run, row).data[0].y


def test_an_outcome_goes_by_its_name():
    frame = pd.DataFrame({"cured": ["yes"] * 4 + ["no"] * 18})
    run, _ = analysed(ml.build_model(frame, ml.ModelSpec(formula="cured ~ 1")))
    assert "this row's outcome, cured = yes, a probability of 0.1" in surprise(run, 0)
    assert predictive(run, 0).data[0].x == ("no", "yes")


def test_a_count_has_the_probability_of_its_own_side():
    frame = pd.DataFrame({"y": [0] * 4 + [1, 2, 2, 3] * 5 + [6]})
    run, listed = analysed(ml.build_model(frame, ml.ModelSpec(formula="y ~ 1", family="poisson")))
    assert_is_the_density(run, listed, frame["y"].to_numpy() == 0)
    assert "a count of 0 a probability" in surprise(run, 0)
    assert "a count of 1 or fewer" in surprise(run, 4)
    assert "a count of 6 or more" in surprise(run, 24)


def test_a_continuous_response_has_both_tails():
    run = exactly(pd.DataFrame({"y": [-1, 0, 1, 0.5, 3]}), formula="y ~ 1", sigma=1)
    listed = ml.influence_table(run)["tail probability"].sort_index()
    assert_allclose(listed, 2 * norm.sf(np.abs(run.loo_residuals)), rtol=1e-6)
    assert surprise(run, 4).endswith(f"3, in either tail, a probability of {listed[4]:.2g}.")


def test_nothing_is_called_impossible_or_certain():
    assert [probability(p) for p in (0, 0.28, 0.9999)] == ["under 1e-9", "0.28", "over 0.99"]
