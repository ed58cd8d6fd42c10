"""Quadrature over an unknown σ, which keeps the conjugate model exact to rounding error."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Mask, blocks, normalise
from mixloo_core.errors import InputError
from mixloo_core.model.conjugate import LOG_SIGMA_RANGE, Conjugate

_NEGLIGIBLE = 25.0  # log units below a density's peak
_SPLIT = 3


@dataclass(frozen=True, eq=False)
class SigmaGrid:
    """Nodes of a midpoint rule in log σ, and the posterior mass of each. One node if σ is fixed."""

    sigma: Array
    log_mass: Array
    spacing: float

    def draw(self, log_mass: Array, count: int, rng: np.random.Generator) -> Array:
        """σ from the density that has these masses: a cell, then a point along its log slope."""
        if len(self.sigma) == 1:
            return np.full(count, self.sigma[0])
        tilt = np.clip(np.gradient(log_mass), -50, 50) + 1e-9
        mass = normalise(log_mass + np.log(np.sinh(tilt / 2) / tilt))[0]
        cell = rng.choice(len(mass), count, p=mass)
        within = np.log1p(rng.random(count) * np.expm1(tilt[cell])) / tilt[cell] - 0.5
        return self.sigma[cell] * np.exp(within * self.spacing)


def sigma_grid(conjugate: Conjugate, *, cover_loo: bool) -> SigmaGrid:
    """A grid for the posterior of σ and, if asked, for every leave-one-out posterior of it.

    Removing a gross outlier can move σ by many posterior standard deviations, so cells are
    split wherever any of those densities has mass.
    """
    model = conjugate.model
    if "sigma" in model.family.fixed:
        return SigmaGrid(np.array([model.family.fixed["sigma"]]), np.zeros(1), 0.0)
    (parameter,) = model.family.sampled

    def log_density(nodes: Array) -> Array:
        sigma = np.exp(nodes)
        return conjugate.log_evidence(sigma) + parameter.log_density(sigma[:, None]) + nodes

    spacing = 0.5
    nodes = np.log(model.family.unit) + np.arange(*LOG_SIGMA_RANGE, spacing)
    if _near_peak(log_density(nodes)[:, None], 7)[0]:
        raise InputError(
            "The predictors fit the response exactly, so σ cannot be estimated. Fix σ."
        )
    # The posterior sd of log σ is at least 1 / sqrt(2n); cells end at a third of that or less.
    while spacing > 1 / (3 * np.sqrt(2 * model.n)):
        density = log_density(nodes)[:, None]
        keep = _near_peak(density)
        for rows in blocks(model.n if cover_loo else 0, len(nodes)):
            keep |= _near_peak(density - conjugate.loo_log_density(np.exp(nodes), rows))
        spacing /= _SPLIT
        nodes = (nodes[keep, None] + spacing * (np.arange(_SPLIT) - _SPLIT // 2)).ravel()
    density = log_density(nodes)
    return SigmaGrid(np.exp(nodes), density - normalise(density)[1], spacing)


def _near_peak(log_densities: Array, within: float = _NEGLIGIBLE) -> Mask:
    """Nodes where any column is near its own peak, with their neighbours."""
    near = (log_densities > log_densities.max(axis=0) - within).any(axis=1)
    return np.convolve(near, np.ones(3), mode="same") > 0
