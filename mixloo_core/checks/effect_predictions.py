"""Leave-one-out predictions of a model with effects, from points at which those are integrated out.

Reweighting draws of the effects themselves would fail wherever a row has one nearly to itself.
"""

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks, normalise
from mixloo_core.checks.predictions import Particles, Predictions, effective_given, family_params
from mixloo_core.engines.effects.base import Integrated, at
from mixloo_core.model.families.base import named_etas
from mixloo_core.model.regression import Model
from mixloo_core.threads import mapped


def integrated_particle_inputs(
    model: Model, params: Params, found: Integrated, rows: Index, points: Index | None = None
) -> tuple[Array, Params]:
    """The `eta` and the `params` of these rows' particles. `params` are those of the `points`."""
    assert found.etas is not None
    some = slice(None) if points is None else points
    etas = list(found.etas[:, rows][..., some].astype(np.float64))
    given = family_params(model, params) | named_etas(etas)
    if found.variance is None:
        return etas[0], given
    rng = np.random.default_rng(rows[0])
    return model.family.blurred(etas[0], found.variance[rows][:, some], given, rng)


def record_integrated(
    model: Model,
    result: Predictions,
    params: Params,
    log_weights: Array,
    found: Integrated,
    pointwise: Array,
) -> None:
    """For the rows that these points cover better. `pointwise` holds trusted values, or NaN."""
    points = np.flatnonzero(log_weights > log_weights.max() - 50)
    params, log_weights = at(params, points), log_weights[points]
    whole, log_total = normalise(log_weights)

    def record(part: slice) -> None:
        weights, log_sums = normalise(log_weights - found.log_lik[part][:, points])
        effective = effective_given(weights, log_total - log_sums - pointwise[part])
        if (better := effective > result.effective[part]).any():
            rows, weights = np.arange(part.start, part.stop)[better], weights[better]
            inputs = integrated_particle_inputs(model, params, found, rows, points)
            shift = (weights - whole) @ params["beta"]
            result.record(model, rows, Particles(weights, *inputs, shift, effective[better]))

    list(mapped(record, blocks(model.n, len(points), 100_000)))
