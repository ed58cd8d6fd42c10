"""Leave-one-out predictions from the direct engine's weighted points."""

import numpy as np

from mixloo_core.arrays import COARSE_FROM, Index, blocks, effective_draws, normalise
from mixloo_core.checks.effect_predictions import integrated_particle_inputs, record_integrated
from mixloo_core.checks.predictions import Particles, Predictions, particle_inputs
from mixloo_core.engines.direct.engine import DirectSolution
from mixloo_core.engines.direct.marginal import MarginalFit
from mixloo_core.engines.direct.pool import SETS, Pool
from mixloo_core.model.regression import Model
from mixloo_core.threads import mapped


@np.errstate(all="ignore")
def predict_directly(model: Model, solution: DirectSolution) -> Predictions:
    """A row with a proposal of its own is predicted from that, and the others by reweighting."""
    fit, own = solution.fit, solution.ratios.own
    pool = fit.pool.first(solution.ratios.each)
    weights, beta = normalise(pool.log_weights)[0], fit.params(pool.points)["beta"]
    mean = weights @ beta
    result = Predictions.blank(model, mean, np.sqrt(weights @ (beta - mean) ** 2))
    if isinstance(fit, MarginalFit):
        _with_effects(fit, own, result)
        return result
    # On a long table the posterior is narrow beside the noise, and fewer points serve.
    pool = fit.pool.first(fit.each // (8 if model.n > COARSE_FROM else 4)).without_void()
    params, whole = fit.params(pool.points), normalise(pool.log_weights)[0]

    def shared(rows: Index) -> None:
        eta, given = particle_inputs(model, params, rows)
        log_lik = (
            model.log_lik_at(eta.T, params, rows) if model.plain else model.log_lik(params, rows)
        )
        weights = normalise(pool.log_weights - log_lik.T)[0]
        shift = (weights - whole) @ params["beta"]  # at the same points, their noise cancels
        found = Particles(weights, eta, given, shift, effective_draws(weights))
        result.record(model, rows, found)

    others = np.delete(np.arange(model.n), list(own))
    list(mapped(shared, (others[part] for part in blocks(len(others), len(whole), 100_000))))
    for row, (pool_without, each) in own.items():
        points = pool_without.first(each).without_void()
        weights, some = normalise(points.log_weights[None])[0], fit.params(points.points)
        rows, shift = np.array([row]), weights @ some["beta"] - mean
        found = Particles(
            weights, *particle_inputs(model, some, rows), shift, effective_draws(weights)
        )
        result.record(model, rows, found)
    return result


def _with_effects(fit: MarginalFit, own: dict[int, tuple[Pool, int]], result: Predictions) -> None:
    model, first = fit.model, fit.kept[0]
    pool, unknown = fit.pool.first(len(first.total) // SETS), np.full(model.n, np.nan)
    record_integrated(model, result, fit.params(pool.points), pool.log_weights, first, unknown)
    for row, (pool_without, each) in own.items():
        if result.effective[row] < pool.effective / 2:
            points = pool_without.first(min(each, fit.each)).without_void()
            params, rows = fit.params(points.points), np.array([row])
            weights = normalise(points.log_weights[None])[0]
            shift = weights @ params["beta"] - result.coefficient_mean
            inputs = integrated_particle_inputs(
                model, params, fit.integrator.around(row).integrated(params, predict=True), rows
            )
            if np.isfinite(inputs[0]).all():
                found = Particles(weights, *inputs, shift, effective_draws(weights))
                result.record(model, rows, found)
