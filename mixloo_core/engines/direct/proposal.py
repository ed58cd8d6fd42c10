"""A mixture of multivariate t distributions that is fitted to one posterior."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mixloo_core.arrays import Array, effective_draws, log_sum_exp, normalise
from mixloo_core.engines.direct import sobol
from mixloo_core.engines.direct.newton import Modes, triangular

LogDensity = Callable[[Array], Array]
_POINTS_AN_UNKNOWN = 10
"""Fewer effective points give no usable covariance."""
_WORTHWHILE = 1.25
"""After a round of matching that gains less than this factor in effective points, none follows."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """It has a component for each mode, which the first axis of each array counts."""

    centres: Array
    roots: Array
    log_masses: Array
    """Of the part of the posterior that each covers, up to a constant."""
    logs_from: int
    """The first coordinate that is a logarithm, and has tails of its own."""

    def following(self, before: Modes, after: Modes) -> "Proposal":
        """For a similar posterior: each component moves and stretches as its mode does."""
        stretch = after.roots @ np.linalg.inv(before.roots)
        centres = after.points + np.matvec(stretch, self.centres - before.points)
        log_masses = self.log_masses + after.log_masses - before.log_masses
        return Proposal(centres, stretch @ self.roots, log_masses, self.logs_from)

    @property
    def _shares(self) -> Array:
        """Half of the points go by mass, and half equally, since a row may favour a lesser mode."""
        return (normalise(self.log_masses)[0] + 1 / len(self.centres)) / 2

    def points(self, standard: Array) -> Array:
        """From standard ones, whose last coordinate chooses the component."""
        chosen = self._shares[:-1].cumsum().searchsorted(standard[:, -1])
        every = self.centres[:, None] + standard[:, :-1] @ self.roots.mT
        return every[chosen, np.arange(len(chosen))]

    def _whitened(self, points: Array) -> Array:
        return (points - self.centres[:, None]) @ np.linalg.inv(self.roots).mT

    def _by_component(self, points: Array) -> Array:
        log_volumes = np.linalg.slogdet(self.roots)[1][:, None]
        return sobol.log_density(self._whitened(points), self.logs_from) - log_volumes

    def log_density(self, points: Array) -> Array:
        """Up to a constant that all proposals of one problem share."""
        return np.logaddexp.reduce(self._by_component(points) + np.log(self._shares)[:, None])

    def by_mode(self, points: Array, log_weights: Array) -> Array:
        """Each mode's part of each point's log weight, shape (modes, points)."""
        claims = self._by_component(points) + self.log_masses[:, None]
        return log_weights + claims - np.logaddexp.reduce(claims)

    def matched(self, target: LogDensity, pilot: Array) -> "Proposal":
        """With its moments matched to the target's, for as long as that evens the weights.

        The pilot's points must not be those that estimates come from, which it would flatter.
        """
        proposal, best, most = self, self, 0.0
        while True:
            points = proposal.points(pilot)
            log_weights = target(points) - proposal.log_density(points)
            by_mode = effective_draws(normalise(proposal.by_mode(points, log_weights))[0])
            effective = float(np.exp(np.log(by_mode).mean()))
            best = proposal if effective > most else best
            if not effective > _WORTHWHILE * most:
                return best
            proposal, most = proposal._moved(points, log_weights), effective

    def _moved(self, points: Array, log_weights: Array) -> "Proposal":
        """Each component takes the moments of its part of the weighted points.

        Weights that rest on too few points are flattened, which moves it part of the way.
        """
        centres, roots = self.centres.copy(), self.roots.copy()
        needed = min(_POINTS_AN_UNKNOWN * points.shape[1], len(points) / (4 * len(centres)))
        parts = self.by_mode(points, log_weights)
        for mode, (z, own) in enumerate(zip(self._whitened(points), parts, strict=True)):
            flattened = (normalise(own / 2**halvings)[0] for halvings in range(60))
            weights = next((w for w in flattened if effective_draws(w) > needed), None)
            if weights is not None:
                mean = weights @ z
                centres[mode] += roots[mode] @ mean
                roots[mode] @= triangular((z - mean).T * np.sqrt(weights))
        return replace(self, centres=centres, roots=roots, log_masses=log_sum_exp(parts))
