"""Weighted points of one posterior, which can be doubled, and resampled into plain draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixloo_core.arrays import Array, Index, effective_draws, normalise
from mixloo_core.engines.direct.proposal import LogDensity, Proposal
from mixloo_core.engines.direct.sobol import StandardPoints
from mixloo_core.engines.draws import WeightCheck
from mixloo_core.errors import SamplingError
from mixloo_core.pareto import fit_tail

SETS = 25
"""Independent scrambles. Their spread is the Monte Carlo error, so it is known to a seventh."""
_VOID_SHARE = 0.005
"""If more points have no density, they may hide mass, or an edge that leaving out a row moves."""


@dataclass(frozen=True, eq=False)
class Weighted:
    """Points, with log weights whose mean weight estimates the normalising constant."""

    points: Array
    log_weights: Array

    @cached_property
    def effective(self) -> float:
        """How many independent draws the points are worth."""
        return float(effective_draws(normalise(self.log_weights)[0]))

    def without_void(self) -> "Weighted":
        """Without the points of no weight, at which the model's moments may overflow."""
        kept = self.log_weights > self.log_weights.max() - 50
        return Weighted(self.points[kept], self.log_weights[kept])

    def check(self) -> WeightCheck:
        """The health of the weights."""
        k = fit_tail(normalise(self.log_weights[None])[0]).k[0]
        return WeightCheck(len(self.points), self.effective, float(k))

    def resampled(self, count: int, rng: np.random.Generator) -> Index:
        """Systematically, so that no point repeats unless its weight demands it; then shuffled.

        From too few points, the repeats stay side by side, so that errors allow for them.
        """
        sums = normalise(self.log_weights)[0].cumsum()
        picks = sums.searchsorted((np.arange(count) + rng.random()) / count * sums[-1])
        if self.effective >= count:
            return rng.permutation(picks)
        return picks[np.argsort(rng.permutation(len(sums))[picks])]


class Pool:
    """The target is evaluated at each point once, however often the pool grows."""

    def __init__(self, target: LogDensity, proposal: Proposal, standard: StandardPoints) -> None:
        self.target, self.proposal, self.standard = target, proposal, standard
        self._points, self._log_weights = np.empty((0, standard.dimensions)), np.empty(0)

    def first(self, each: int) -> Weighted:
        """With this many points in every set, which should be a power of two."""
        if len(more := self.standard.first(each)[len(self._points) :]):
            points = self.proposal.points(more)
            new = self.target(points) - self.proposal.log_density(points)
            if np.isneginf(new).sum() > _VOID_SHARE * len(new) + 1:
                raise SamplingError("the model cannot be evaluated at some points near its mode")
            self._points = np.vstack([self._points, points])
            self._log_weights = np.append(self._log_weights, new)
        return Weighted(self._points[: each * SETS], self._log_weights[: each * SETS])


def set_shares(weights: Array) -> Array:
    """Each set's share of normalised weights, from shape (..., points) to (..., SETS)."""
    by_set = weights.reshape(*weights.shape[:-1], -1, SETS)
    return np.ones(by_set.shape[-2]) @ by_set  # several times faster than a sum along that axis
