"""A refit for a row so extreme that the fits with and without it do not overlap.

μ_i is the ratio of their normalising constants. An affine map lays one sample on the other, and
bridge sampling then finds the ratio (Meng and Schilling 2002).
"""

import numpy as np
from scipy.linalg import solve_triangular

from mixloo_core.arrays import Array, blocks, normalise, softplus
from mixloo_core.engines.draws import Draws
from mixloo_core.estimators.answers import Answers, judged, linearised, log_progress
from mixloo_core.estimators.importance import TOO_FEW_DRAWS, effective_draws
from mixloo_core.estimators.pooling import bridge
from mixloo_core.models.model import Model
from mixloo_core.threads import mapped

MOST_DIMENSIONS = 2000
"""Beyond this, the noise in the fitted map alone would part the samples."""


class _Whitening:
    """The map that gives a sample mean zero and, as far as its size allows, unit covariance."""

    def __init__(self, points: Array) -> None:
        self.mean, self.sd = points.mean(axis=0), points.std(axis=0) + 1e-300
        self.factor: Array = np.eye(1)
        if points.shape[1] < len(points) / 10:
            correlation = np.atleast_2d(np.corrcoef(points.T))
            ridged = correlation + 1e-12 * np.eye(len(correlation))
            self.factor = np.linalg.cholesky(ridged).astype(np.float64)
        self.log_volume = np.log(self.sd).sum() + np.log(self.factor.diagonal()).sum()

    def onto(self, other: "_Whitening", points: Array) -> Array:
        z = (points - self.mean) / self.sd
        if len(self.factor) > 1:
            z = (other.factor @ solve_triangular(self.factor, z.T, lower=True)).T
        return other.mean + other.sd * z


def dimensions(model: Model) -> int:
    """The number of unknowns."""
    return model.p + sum(map(model.size, model.sampled))


def _unconstrained(model: Model, draws: Draws) -> Array:
    """Coefficients with scales of their own are measured in those, which removes the funnel."""
    params = {name: values.astype(np.float64) for name, values in draws.flat().items()}
    beta = params["beta"] / (np.sqrt(model.prior_variance(params)) if model.prior.sampled else 1)
    return np.hstack([beta, *(np.log(params[q.name] - q.lower) for q in model.sampled)])


def _log_density(model: Model, points: Array, left_out: int | None) -> Array:
    ends = np.cumsum([model.p, *map(model.size, model.sampled)])

    def density(part: slice) -> Array:
        beta, *logs = np.split(points[part], ends[:-1], axis=1)
        params = {q.name: q.lower + np.exp(u) for q, u in zip(model.sampled, logs, strict=True)}
        sd = np.sqrt(model.prior_variance(params)) if model.prior.sampled else np.ones(1)
        params["beta"] = beta * sd
        log_lik = model.log_lik(params)
        if left_out is not None:
            log_lik[:, left_out] = 0
        jacobian = points[part, model.p :].sum(axis=1) + np.log(sd).sum(axis=-1)
        return log_lik.sum(axis=1) + model.log_prior(params) + jacobian

    values = np.concatenate(list(mapped(density, blocks(len(points), model.n + model.p, 10**6))))
    return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)


@np.errstate(all="ignore")
def warp(model: Model, posterior: Draws, refitted: Draws) -> Answers:
    """Each half of the chains is mapped as the other half says: its own map would flatter it."""
    (row,), (chains, length) = refitted.target.left_out, posterior.shape
    full, without = _unconstrained(model, posterior), _unconstrained(model, refitted)
    early = np.tile(np.arange(length) < length // 2, chains)
    first, second = -_log_density(model, full, None), _log_density(model, without, row)
    for half in (early, ~early):
        here, there = _Whitening(full[~half]), _Whitening(without[~half])
        stretch = there.log_volume - here.log_volume
        first[half] += stretch + _log_density(model, here.onto(there, full[half]), row)
        second[half] += stretch - _log_density(model, there.onto(here, without[half]), None)
    link, size = bridge(first, second), len(first)
    error, series = linearised(np.split(-link.influence[None], 2, axis=1), chains)
    outward = normalise(-softplus(-link.log_odds[None, :size]))[0]
    inward = normalise(-softplus(link.log_odds[None, size:]))[0]
    spread = np.minimum(effective_draws(outward), effective_draws(inward))
    answers = Answers(
        rows=np.array([row]),
        pointwise=np.array([-link.log_ratio]),
        error=error,
        risk=error,
        doubtful=spread < 2 * TOO_FEW_DRAWS,
        k=np.full(1, np.nan),
        remote=np.ones(1, bool),
        source=np.array(["refit"], object),
        series=series,
        drift=log_progress([inward], chains) - log_progress([outward], chains),
    )
    return judged(answers)
