"""The command line against answers that were obtained independently."""

import numpy as np
import pytest

from tests.problems import reference_case


def errors(mixloo, case, *options):
    arguments, truth = reference_case(case)
    methods = mixloo("run", *arguments, *options, "--json").json["methods"]
    return {name: np.array(m["pointwise"]) - truth for name, m in methods.items()}, methods


def test_exact_equals_the_hills_truth(mixloo):
    error, _ = errors(mixloo, "hills", "--methods", "exact")
    assert np.abs(error["exact"]).max() < 1e-6


@pytest.mark.slow
def test_on_leukaemia_psis_overestimates_row_15_and_the_mixture_does_not(mixloo):
    runs = [
        errors(mixloo, "leukaemia", "--methods", "psis,mixture", "--engine", "stan", "--seed", seed)
        for seed in range(5)
    ]
    # PSIS has infinite variance on this row, so judge the median over seeds.
    assert 0.5 < np.median([error["psis"][14] for error, _ in runs]) < 1.5
    for error, methods in runs:
        assert abs(error["mixture"][14]) < 4 * methods["mixture"]["pointwise_mcse"][14] < 0.5


@pytest.mark.slow
def test_on_voice_the_mixture_is_about_ten_times_more_accurate(mixloo):
    options = ("--methods", "classical,psis,mixture")
    error, methods = errors(mixloo, "voice-laplace", *options)
    mse = {name: np.mean(values**2) for name, values in error.items()}
    # One seed's MSE varies by a factor of about 1.5 either way; these allow a factor of 3.
    assert 2e-3 / 3 < mse["mixture"] < 2e-3 * 3
    assert all(2e-2 / 3 < mse[name] < 2e-2 * 3 for name in ("classical", "psis"))
    # A share of 126 rows has a standard error of about 0.04.
    assert 0.33 < np.mean(np.array(methods["psis"]["pareto_k"]) > 0.7) < 0.57


@pytest.mark.parametrize(
    ("case", "method", "goal"),
    [
        ("voice-laplace", "best", 2.3e-4),
        ("leukaemia", "best", 2e-4),
        ("roaches", "best", 2e-4),
        ("hills", "balanced", 1e-3),
    ],
)
@pytest.mark.slow
def test_the_accuracy_goals(mixloo, case, method, goal):
    """The goals are means over ten seeds. One seed may be twice as far out."""
    error, methods = errors(mixloo, case, "--methods", method)
    assert np.mean(error[method] ** 2) < 2 * goal
    assert not any(methods[method]["flagged"])


@pytest.mark.parametrize(
    ("case", "goal"),
    [
        ("cbpp", 1e-4),
        ("sleepstudy", 1e-4),
        ("roaches-flats", 1e-4),
        ("animals-gamma", 1e-4),
        ("beetles", 1e-4),
        ("bcg", 1e-4),
        ("lung", 1e-4),
        ("tobin", 1e-4),
        ("cars", 1e-4),
        ("cbpp-herds", 2e-4),
        ("sleepstudy-subjects", 2e-4),
    ],
)
def test_the_goals_for_group_effects_and_further_families(mixloo, case, goal):
    error, methods = errors(mixloo, case, "--methods", "best")
    assert np.mean(error["best"] ** 2) < goal
    assert methods["best"]["reliable"]
