"""The families without a scale mixture, against quadrature over all of their unknowns."""

import numpy as np
import pytest
from scipy.special import logsumexp

import mixloo_core as ml
from benchmarks.multilevel import simulated
from tests.problems import assert_within_error, settings


def by_quadrature(model, nodes):
    """The trapezoid rule on a product grid, which is stretched by sinh to reach far tails."""
    density = model.density
    w = max(2.6, nodes / 14) * np.linspace(-1, 1, nodes)
    grid = np.stack(np.meshgrid(*[w] * density.dimensions), axis=-1).reshape(-1, density.dimensions)
    centre, spread = density.origin, np.ones(density.dimensions)
    for _ in range(4):
        points = centre + 1.5 * spread * np.sinh(grid)
        with np.errstate(all="ignore"):
            log_lik = np.nan_to_num(density.log_lik(points), nan=-1e9, neginf=-1e9).clip(-1e9)
            heights = (
                density.log_prior(points) + log_lik.sum(axis=1) + np.log(np.cosh(grid)).sum(axis=1)
            )
        mass = np.exp(heights - logsumexp(heights))
        centre = mass @ points
        spread = np.maximum(np.sqrt(mass @ (points - centre) ** 2), spread / 3)
    return logsumexp(heights) - logsumexp(heights[:, None] - log_lik, axis=0)


@pytest.mark.parametrize("engine", ["auto", pytest.param("stan", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("family", "terms", "nodes"),
    [
        ("gamma", "x", 31),
        ("beta", "x", 31),
        ("ordinal", "x", 17),
        ("categorical", "x", 17),
        ("zero-inflated-poisson", "x", 31),
        ("zero-inflated-negative-binomial", "1", 61),  # without one row, φ has a very long tail
    ],
)
def test_best_agrees_with_quadrature(family, terms, nodes, engine):
    model = simulated(family, terms, 10, 4)
    run = ml.analyse(model, settings(methods=["best"], engine=engine))
    truth, finer = by_quadrature(model, nodes - 2), by_quadrature(model, nodes)
    assert_within_error(run.estimates["best"], finer, np.abs(truth - finer) + 2e-4)
    if model.discrete:  # the step of the LOO-PIT at the response is its predictive probability
        step = run.predictions.up_to - run.predictions.below
        assert np.abs(step - np.exp(finer)).max() < 0.03
