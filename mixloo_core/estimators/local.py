"""The local form: each row's likelihood with one coordinate of its own integrated out.

It is the line form along that coordinate, for all the rows of a batch at once. The rows' terms
are known one by one. The prior is known only as a sum, so its part along each coordinate is
found by integrating its gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index, Mask, blocks, log_sum_exp
from mixloo_core.estimators.line import NEGLIGIBLE
from mixloo_core.estimators.locality import Batch
from mixloo_core.execution.progress import Report
from mixloo_core.model.density import SWAMPING, Density

_SPACING, _GROWTH = 0.8, 0.35
"""Node k lies sinh(growth × spacing × k) / growth conditional sds from the draw. Within three sds,
nodes are then under 1.2 sds apart, which sums a normal density to 1e-5. Further out they are 0.28
of their distance apart, which does as well for any wider density whose centre is within four of
its own sds."""
_MOST_NODES = 50  # on each side, which reaches a million sds
_ROUGH = 0.2


@dataclass(frozen=True, eq=False)
class LocalForm:
    """For the rows of one batch. `points` are the posterior's draws."""

    density: Density
    points: Array
    batch: Batch

    def cost(self, rows: int) -> float:
        """Thirty nodes serve all rows, and their gradients make each half as dear again."""
        return 45 * self.density.work

    @np.errstate(all="ignore")
    def log_lik(self, rows: Index, draws: Index, report: Report) -> Array:
        """Shape (rows, draws). NaN where an integrand had mass at a point that was refused.

        So is a row whose lattice is too coarse: one that gives another answer with half its nodes.
        """
        parts, order = [], np.argsort(self.batch.rows)
        for part in blocks(len(draws), self.density.cost):
            sums = walked(self.density, self.batch, self.points[draws[part]])
            parts.append(sums[:, 1] - sums[:, 0])
            report(part.stop / len(draws))
        wanted = order[self.batch.rows[order].searchsorted(rows)]
        fine, coarse = np.concatenate(parts, axis=1)[..., wanted].mT
        fine[np.abs(log_sum_exp(-fine) - log_sum_exp(-coarse)) > _ROUGH] = np.nan
        return np.ascontiguousarray(fine)


def walked(
    density: Density,
    batch: Batch,
    points: Array,
    visit: Callable[[Index, Array, Array], None] = lambda *_: None,
) -> Array:
    """Log sums, shape (2, 2, draws, rows): on the fine and the coarse lattice, without and with.

    `visit` is shown each node: the draws that reach it, their points, and their log integrands.
    """
    # A zero count is flat at most draws and a cliff beside them, which the mean curvature shows.
    curvature = batch.curvatures(density, points)[1]
    sd = np.maximum(np.maximum(curvature, curvature.mean(axis=0)), batch.sd**-2) ** -0.5
    start = _log_integrands(batch, density.log_lik(points), np.zeros_like(sd))
    sums, peaks = np.stack([start, start]), start.copy()
    visit(np.arange(len(points)), points, start)
    for side in (1, -1):
        prior, going = _PriorAlong(density, batch, points), np.ones(sd.shape, bool)
        for node in range(1, _MOST_NODES):
            live, w = np.flatnonzero(going.any(axis=1)), side * node * _SPACING * _GROWTH
            steps = (going * sd)[live] * np.sinh(w) / _GROWTH  # a finished coordinate goes back
            log_lik = density.log_lik(moved := batch.moved(points[live], steps))
            swamped = batch.summed(np.abs(log_lik[:, batch.rows])) > SWAMPING
            values = _log_integrands(batch, log_lik, prior.at(live, steps, swamped))
            values += np.log(np.cosh(w))
            values = np.where(going[live][:, batch.owner], values, -np.inf)
            visit(live, moved, values)
            for lattice in sums[: 2 - node % 2]:
                lattice[:, live] = np.logaddexp(lattice[:, live], values)
            peaks[:, live] = np.fmax(peaks[:, live], values)
            going[live] = batch.summed((values > peaks[:, live] - NEGLIGIBLE).sum(axis=0)) > 0
            if not going.any():
                break
        sums[:, :, going[:, batch.owner]] = np.nan
    return sums


def _log_integrands(batch: Batch, log_lik: Array, log_prior: Array) -> Array:
    """Shape (2, draws, rows of the batch): without the row, and with it."""
    own = np.maximum(log_lik[:, batch.rows], -1e300)
    together = batch.summed(own)[:, batch.owner]
    prior = log_prior[:, batch.owner]
    # Subtracting a huge term would round the others away, so they are summed apart from it.
    huge = own < -SWAMPING
    others = np.where(huge, 0, -own) + batch.summed(np.where(huge, 0, own))[:, batch.owner]
    others[batch.summed(huge.astype(np.float64))[:, batch.owner] > huge] = -np.inf
    return np.stack([others + prior, together + prior])


class _PriorAlong:
    """The log prior along each coordinate, relative to the draw, during one walk outwards."""

    def __init__(self, density: Density, batch: Batch, points: Array) -> None:
        self.density, self.batch, self.points = density, batch, points
        self.slope = batch.prior_slopes(density, points)
        self.place, self.value = np.zeros((2, *self.slope.shape))
        self.bend = np.full(self.slope.shape, np.nan)

    def _slope(self, live: Index, steps: Array) -> Array:
        moved = self.batch.moved(self.points[live], steps)
        return self.batch.prior_slopes(self.density, moved)

    def at(self, live: Index, steps: Array, swamped: Mask) -> Array:
        """By Simpson's rule. A normal prior has a straight gradient, and needs no midpoint.

        Where a row's term is so large that it has swamped the gradient, that goes on straight.
        """
        before, length = self.slope[live], steps - self.place[live]
        after = np.where(swamped, before + self.bend[live] * length, self._slope(live, steps))
        middle = (before + after) / 2
        straight = np.abs((after - before - self.bend[live] * length) * length) < 1e-4
        if len(curved := np.flatnonzero((~straight & (steps != 0)).any(axis=1))):
            measured = self._slope(live[curved], (steps - length / 2)[curved])
            middle[curved] = np.where(swamped[curved], middle[curved], measured)
        self.value[live] += length * (before + 4 * middle + after) / 6
        self.place[live], self.slope[live], self.bend[live] = (
            steps,
            after,
            (after - before) / length,
        )
        return self.value[live]
