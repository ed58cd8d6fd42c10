"""A refit for a row so extreme that the fits with and without it do not overlap.

μ_i is the ratio of their normalising constants. An affine map lays one sample on the other, and
bridge sampling then finds the ratio (Meng and Schilling 2002).
"""

import numpy as np
import scipy  # its subpackages load on first use

from mixloo_core.arrays import Array, effective_draws, normalise, softplus
from mixloo_core.engines.draws import Draws
from mixloo_core.estimators.pooling import bridge
from mixloo_core.estimators.row_estimates import Reweighted, linearised, log_progress
from mixloo_core.model.density import Density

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
            z = (other.factor @ scipy.linalg.solve_triangular(self.factor, z.T, lower=True)).T
        return other.mean + other.sd * z


@np.errstate(all="ignore")
def warp(density: Density, posterior: Draws, refitted: Draws) -> Reweighted:
    """The estimate of the row that `refitted` lacks.

    Each half of the chains is mapped as the other half says: its own map would flatter it.
    """
    rows, (chains, length) = np.array(refitted.target.left_out), posterior.shape
    full, without = density.points(posterior.flat()), density.points(refitted.flat())
    early = np.tile(np.arange(length) < length // 2, chains)

    def log_full(points: Array) -> Array:
        return np.add(*density.without_and_own(points, rows))

    first, second = -log_full(full), density.without_and_own(without, rows)[0]
    for half in (early, ~early):
        here, there = _Whitening(full[~half]), _Whitening(without[~half])
        stretch = there.log_volume - here.log_volume
        first[half] += stretch + density.without_and_own(here.onto(there, full[half]), rows)[0]
        second[half] += stretch - log_full(there.onto(here, without[half]))
    link, size = bridge(first, second), len(first)
    with np.errstate(all="ignore"):
        error, series = linearised(np.split(-link.influence[None], 2, axis=1), chains)
    outward = normalise(-softplus(-link.log_odds[None, :size]))[0]
    inward = normalise(-softplus(link.log_odds[None, size:]))[0]
    effective = np.minimum(effective_draws(outward), effective_draws(inward))
    return Reweighted(
        rows=rows,
        pointwise=np.array([-link.log_ratio]),
        error=error,
        k=np.full(1, np.nan),
        effective=effective,
        evenness=effective / size,
        visits=np.full(1, float(size)),
        spread=np.full(1, np.inf),
        series=series,
        drift=log_progress([inward], chains) - log_progress([outward], chains),
    )
