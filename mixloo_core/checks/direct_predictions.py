"""Leave-one-out predictions from the direct engine's weighted points."""

import numpy as np

from mixloo_core.arrays import Index, blocks, effective_draws, normalise
from mixloo_core.checks.predictions import Particles, Predictions, family_params
from mixloo_core.engines.direct.engine import DirectSolution
from mixloo_core.model.regression import Model
from mixloo_core.threads import mapped

_EACH, _LONG_EACH, _LONG = 64, 8, 20_000
"""Points of each set. On a long table the posterior is narrow beside the noise, and few serve."""


@np.errstate(all="ignore")
def predict_directly(model: Model, solution: DirectSolution) -> Predictions:
    """A row with a proposal of its own is predicted from that, and the others by reweighting."""
    fit, own = solution.fit, solution.ratios.own
    pool = fit.pool.first(solution.ratios.each)
    weights, beta = normalise(pool.log_weights)[0], pool.points[:, : model.p]
    mean = weights @ beta
    result = Predictions.blank(model.n, mean, np.sqrt(weights @ (beta - mean) ** 2))
    pool = fit.pool.first(_LONG_EACH if model.n > _LONG else _EACH).without_void()
    params, whole = fit.density.params(pool.points), normalise(pool.log_weights)[0]

    def shared(rows: Index) -> None:
        eta = model.eta_by_row(params["beta"], rows)
        weights = normalise(pool.log_weights - model.log_lik_at(eta.T, params, rows).T)[0]
        shift = (weights - whole) @ params["beta"]  # at the same points, their noise cancels
        found = Particles(
            weights, eta, family_params(model, params), shift, effective_draws(weights)
        )
        result.record(model, rows, found)

    others = np.delete(np.arange(model.n), list(own))
    list(mapped(shared, (others[part] for part in blocks(len(others), len(whole), 100_000))))
    for row, (pool_without, each) in own.items():
        points = pool_without.first(each).without_void()
        weights, some = normalise(points.log_weights[None])[0], fit.density.params(points.points)
        eta, shift = model.eta_by_row(some["beta"], np.array([row])), weights @ some["beta"] - mean
        found = Particles(weights, eta, family_params(model, some), shift, effective_draws(weights))
        result.record(model, np.array([row]), found)
    return result
