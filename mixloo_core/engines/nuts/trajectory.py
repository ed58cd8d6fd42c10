"""One transition of the no-U-turn sampler, with multinomial sampling (Betancourt 2017).

Momenta are standard normal: the metric's root turns them into moves.
"""

import math
from random import Random
from typing import NamedTuple

from mixloo_core.arrays import Array
from mixloo_core.backends.density.supplied import LogDensity
from mixloo_core.engines.nuts.base import MAX_DEPTH
from mixloo_core.engines.nuts.metric import Metric

_DIVERGENT = 1000.0
"""A rise in the energy that shows that the steps have left the true path."""


class Place(NamedTuple):
    """A point, with the log density and its gradient there."""

    point: Array
    height: float
    gradient: Array


class _End(NamedTuple):
    point: Array
    momentum: Array
    force: Array


class _Stretch(NamedTuple):
    """Consecutive steps, in the order in which they were taken."""

    first: _End
    last: _End
    momenta: Array
    """Their sum."""
    log_weight: float
    chosen: Place


def _goes_on(early: _Stretch, late: _Stretch, momenta: Array) -> bool:
    """Whether neither the whole turns back, nor either half with one step of the other."""
    start, end = early.first.momentum, late.last.momentum
    if not (start.dot(momenta) > 0 and end.dot(momenta) > 0):
        return False
    if late.first is late.last:
        return True
    before, after = early.last.momentum, late.first.momentum
    head, tail = early.momenta + after, late.momenta + before
    return bool(min(start.dot(head), after.dot(head), before.dot(tail), end.dot(tail)) > 0)


def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


class Trajectory:
    """It doubles in a random direction until it turns back. `chosen` is the chain's next place."""

    def __init__(
        self, density: LogDensity, metric: Metric, start: Place, momentum: Array, rng: Random
    ) -> None:
        self.density, self.metric, self.rng, self.chosen = density, metric, rng, start
        self._origin = _End(start.point, momentum, metric.force(start.gradient))
        self._level = start.height - momentum.dot(momentum) / 2
        self._accepted, self.steps, self.diverged = 0.0, 0, False

    @property
    def acceptance(self) -> float:
        """The mean chance that a Metropolis test would pass a step."""
        return self._accepted / self.steps

    @property
    def saturated(self) -> bool:
        """Whether it ended at the limit on steps."""
        return bool(self.steps >= 2**MAX_DEPTH - 1)

    def run(self, step: float, most_doublings: int = MAX_DEPTH) -> "Trajectory":
        """Each new half is favoured over the old, which moves the chain further."""
        back = front = self._origin
        momenta, log_weight = back.momentum, 0.0
        for depth in range(most_doublings):
            forward = self.rng.random() < 0.5
            far, near = (back, front) if forward else (front, back)
            if not (new := self._stretch(near, step if forward else -step, depth)):
                break
            old = _Stretch(far, near, momenta, log_weight, self.chosen)
            if self.rng.random() < math.exp(min(0.0, new.log_weight - log_weight)):
                self.chosen = new.chosen
            momenta, log_weight = momenta + new.momenta, _log_sum(log_weight, new.log_weight)
            if not _goes_on(old, new, momenta):
                break
            back, front = (far, new.last) if forward else (new.last, far)
        return self

    def _stretch(self, start: _End, step: float, depth: int) -> _Stretch | None:
        """2^depth steps; None if they diverge, or turn back among themselves."""
        if not depth:
            return self._leapfrog(start, step)
        if not (early := self._stretch(start, step, depth - 1)):
            return None
        if not (late := self._stretch(early.last, step, depth - 1)):
            return None
        if not _goes_on(early, late, momenta := early.momenta + late.momenta):
            return None
        log_weight = _log_sum(early.log_weight, late.log_weight)
        source = late if self.rng.random() < math.exp(late.log_weight - log_weight) else early
        return _Stretch(early.first, late.last, momenta, log_weight, source.chosen)

    def _leapfrog(self, start: _End, step: float) -> _Stretch | None:
        halfway = start.momentum + step / 2 * start.force
        point = start.point + step * self.metric.move(halfway)
        height, gradient = self.density(point)
        force = self.metric.force(gradient)
        momentum = halfway + step / 2 * force
        log_weight = float(height - momentum.dot(momentum) / 2 - self._level)
        self.steps += 1
        if not -_DIVERGENT < log_weight < math.inf:
            self.diverged = True
            return None
        self._accepted += math.exp(min(0.0, log_weight))
        end = _End(point, momentum, force)
        return _Stretch(end, end, momentum, log_weight, Place(point, height, gradient))
