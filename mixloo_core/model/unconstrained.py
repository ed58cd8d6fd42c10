"""A model's unknowns as one vector of free numbers, and its density there.

Coefficients with scales of their own are measured in those, which removes the funnel.
"""

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks
from mixloo_core.model.regression import Model
from mixloo_core.threads import mapped


def dimensions(model: Model) -> int:
    """The number of unknowns."""
    return model.p + sum(map(model.size, model.sampled))


def _units(model: Model, params: Params) -> Array:
    return np.sqrt(model.prior_variance(params)) if model.prior.sampled else np.ones(1)


def to_points(model: Model, draws: Params) -> Array:
    """Shape (draws, dimensions)."""
    params = {name: values.astype(np.float64) for name, values in draws.items()}
    logs = (np.log(params[q.name] - q.lower) for q in model.sampled)
    return np.hstack([params["beta"] / _units(model, params), *logs])


@np.errstate(all="ignore")
def log_densities(model: Model, points: Array, rows: Index) -> tuple[Array, Array]:
    """The unnormalised log posterior without these rows, and their own log-likelihood."""
    ends = np.cumsum([model.p, *map(model.size, model.sampled)])

    def density(part: slice) -> Array:
        beta, *logs = np.split(points[part], ends[:-1], axis=1)
        params = {q.name: q.lower + np.exp(u) for q, u in zip(model.sampled, logs, strict=True)}
        units = _units(model, params)
        params["beta"] = beta * units
        log_lik = model.log_lik(params)
        own = log_lik[:, rows].sum(axis=1)
        log_lik[:, rows] = 0
        jacobian = points[part, model.p :].sum(axis=1) + np.log(units).sum(axis=-1)
        return np.stack([log_lik.sum(axis=1) + model.log_prior(params) + jacobian, own])

    values = np.hstack(list(mapped(density, blocks(len(points), model.n + model.p))))
    without, own = np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)
    return without, own
