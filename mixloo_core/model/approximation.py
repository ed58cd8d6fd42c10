"""A Gaussian stand-in for a posterior, from its draws. It guides work, and decides no result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Params, blocks
from mixloo_core.model.families.base import named_etas
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.effects import Effects

_DRAWS_AVERAGED = 200
_LEVERAGE_CELLS = 4_000_000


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
    weights = model.family.information(model.response, *model.family_inputs(centre))
    variance = model.prior_variance(params if model.shrinkage_scales else centre)
    return Approximation(centre, weights, variance.reshape(-1, model.p).mean(axis=0))


@np.errstate(all="ignore")
def leverage_from_draws(model: Model, draws: Params, integrated: Sequence[Effects] = ()) -> Array:
    """Each row's working weight times the posterior variance of its linear predictor.

    That is the hat matrix's diagonal in a Gaussian model, and it needs no matrix. With some effects
    `integrated`, it is the leverage that remains on the other unknowns.
    """
    count = int(np.clip(_LEVERAGE_CELLS // model.n, 200, 2000))
    step = max(1, len(draws["beta"]) // count)
    params = {name: values[::step].astype(np.float64) for name, values in draws.items()}
    others, result = [e for e in model.effects if e not in integrated], np.empty(model.n)
    for rows in blocks(model.n, len(params["beta"])):
        etas, rest = model.predictors(params, rows), model.predictors(params, rows, others)
        centre = model.complete({q.name: params[q.name].mean(axis=0) for q in model.family.sampled})
        means = [eta.mean(axis=0) for eta in etas]
        weights = model.family.information(
            model.response[rows], means[0], centre | named_etas(means)
        )
        if model.serial:
            (mean, given), part = (model.family_inputs(params, rows, e) for e in (None, others))
            etas, rest, weights = [mean], [part[0]], given["sigma"].mean(axis=0) ** -2
        if model.second:  # the weights are those of the first linear predictor
            etas, rest = etas[:1], rest[:1]
        absorbed = weights * np.mean(
            [(a - b).var(axis=0) for a, b in zip(etas, rest, strict=True)], axis=0
        )
        variance = np.mean([eta.var(axis=0) for eta in rest], axis=0)
        result[rows] = weights * np.maximum(1 - absorbed, 0) * variance
    return np.clip(np.nan_to_num(result), 0, 1)
