"""A Gaussian stand-in for a posterior, from its draws. It guides work, and decides no result."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.model.regression import Model

_DRAWS_AVERAGED = 200


@dataclass(frozen=True, eq=False)
class Approximation:
    """The precision of beta is Xᵀ diag(weights) X + diag(1 / variance)."""

    centre: Params
    weights: Array
    variance: Array


def approximate(model: Model, draws: Params) -> Approximation:
    """Working weights are taken at the mean of the draws; prior variances are averaged."""
    step = max(1, len(draws["beta"]) // _DRAWS_AVERAGED)
    params = {name: values[::step].astype(np.float64) for name, values in draws.items()}
    centre = {name: values.mean(axis=0) for name, values in params.items()}
    eta = model.eta(centre["beta"])
    weights = model.family.information(model.trials, eta, model.complete(centre))
    variance = model.prior_variance(params if model.shrinkage_scales else centre)
    return Approximation(centre, weights, variance.reshape(-1, model.p).mean(axis=0))
