"""A multivariate t distribution that is fitted to one posterior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, effective_draws, normalise
from mixloo_core.engines.direct import sobol

LogDensity = Callable[[Array], Array]
_DRAWS_A_DIMENSION = 10  # fewer effective draws than this give no usable covariance
_WORTHWHILE, _EVEN = 1.25, 0.5
"""After a round that gains less than this factor, at this share of the points, no more follow."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """centre + root @ z, for standard points z."""

    centre: Array
    root: Array

    @property
    def log_volume(self) -> float:
        """By how much it stretches the standard points."""
        return float(np.linalg.slogdet(self.root)[1])

    def placed(self, standard: Array) -> Array:
        """Its points, from standard ones."""
        return self.centre + standard @ self.root.T

    def standardised(self, points: Array) -> Array:
        """The inverse of `placed`."""
        return (points - self.centre) @ np.linalg.inv(self.root).T

    def log_density(self, points: Array) -> Array:
        """Up to a constant that all proposals of one dimension share."""
        return sobol.log_density(self.standardised(points)) - self.log_volume

    def matched(self, target: LogDensity, pilot: tuple[Array, Array], rounds: int) -> "Proposal":
        """With its moments matched to the target's, for as long as that evens the weights.

        The pilot's points must not be those that estimates come from, which it would flatter.
        """
        (standard, log_density), proposal = pilot, self
        best, most = self, 0.0
        for turn in range(rounds + 1):
            log_weights = target(proposal.placed(standard)) - log_density
            if not (effective := float(effective_draws(normalise(log_weights)[0]))) > most:
                break
            best, most, settled = proposal, effective, effective < _WORTHWHILE * most
            if settled and most > _EVEN * len(standard):
                break
            if turn < rounds:
                proposal = proposal.moved(standard, log_weights)
        return best

    def moved(self, standard: Array, log_weights: Array) -> "Proposal":
        """With the moments of its weighted standard points.

        Weights that rest on too few points are flattened, which moves it part of the way.
        """
        needed = min(_DRAWS_A_DIMENSION * len(self.centre), len(standard) / 4)
        flattened = (normalise(log_weights / 2**halvings)[0] for halvings in range(60))
        weights = next((w for w in flattened if effective_draws(w) > needed), None)
        if weights is None:
            return self
        mean = weights @ standard
        covariance = (standard - mean).T * weights @ (standard - mean)
        return Proposal(self.placed(mean), self.root @ np.linalg.cholesky(covariance))
