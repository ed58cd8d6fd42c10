"""Which coordinates of a density belong to a few rows, as a group's effect belongs to its group.

Move one coordinate, and see which rows' terms change. Local coordinates that share no row, and no
term of the prior, can all move at once, so that one evaluation of the density serves them all.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index, blocks
from mixloo_core.model.density import Density

_PROBE_STEP = 0.25  # posterior sds: large enough to show above rounding
_STEP = 1e-3  # posterior sds, for derivatives
_OWNERSHIP_DRAWS = 32
"""A zero count is informative only at the draws near its cliff, about one in five."""
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Batch:
    """Local coordinates that can move together, and the rows that they touch."""

    coordinates: Index
    sd: Array
    """The posterior sd of each."""
    rows: Index
    """Those of the first coordinate, then those of the second, and so on."""
    owner: Index
    """For each of `rows`, the place of its coordinate."""

    def summed(self, by_row: Array) -> Array:
        """From shape (draws, rows of the batch) to (draws, coordinates)."""
        starts = self.owner.searchsorted(np.arange(len(self.coordinates)))
        return np.add.reduceat(by_row, starts, axis=1)

    def moved(self, points: Array, steps: Array) -> Array:
        """The points with a step along each coordinate."""
        result = points.copy()
        result[:, self.coordinates] += steps
        return result

    def prior_slopes(self, density: Density, points: Array) -> Array:
        """The log prior's derivative along each coordinate."""
        slopes = density.prior_gradient(points)[:, self.coordinates]
        if not density.gradient_is_whole:
            return slopes
        step = _STEP / 10 * self.sd
        ahead, behind = (
            density.log_lik(self.moved(points, s))[:, self.rows] for s in (step, -step)
        )
        return slopes - self.summed(ahead - behind) / (2 * step)

    def curvatures(self, density: Density, points: Array) -> tuple[Array, Array]:
        """Minus the second derivative of each row's term, and that of the whole log density."""
        step = _STEP * self.sd
        ahead, behind = self.moved(points, step), self.moved(points, -step)
        low, middle, high = (density.log_lik(p)[:, self.rows] for p in (behind, points, ahead))
        rows = np.fmax((2 * middle - low - high) / step[self.owner] ** 2, 0)
        change = self.prior_slopes(density, points) - self.prior_slopes(density, ahead)
        return rows, self.summed(rows) + np.fmax(change / step, 0)


@dataclass(frozen=True, eq=False)
class Locality:
    """The batches of a density, and for each row its part in them."""

    batches: list[Batch]
    ownership: Array
    """The row's largest share of the information about any one local coordinate."""
    batch: Index
    """The batch that holds that coordinate; −1 if it has none."""


@np.errstate(all="ignore")
def locality(density: Density, points: Array) -> Locality:
    """A coordinate is local if it touches at most half of the rows."""
    n, batches = density.n, local_batches(density, points, max(1, density.n // 2))
    found = Locality(batches, np.zeros(n), np.full(n, -1))
    for number, batch in enumerate(batches):
        shares = _ownership(density, batch, points[:: max(1, len(points) // _OWNERSHIP_DRAWS)])
        larger = shares > found.ownership[batch.rows]
        found.ownership[batch.rows[larger]] = shares[larger]
        found.batch[batch.rows[larger]] = number
    return found


def local_batches(density: Density, points: Array, most_rows: int) -> list[Batch]:
    """Every coordinate that touches from one to `most_rows` rows, in as few batches as is easy."""
    sd = points.std(axis=0)
    members: list[dict[int, Index]] = []
    rows_taken, coupled = np.zeros((0, density.n), bool), np.zeros((0, density.dimensions), bool)
    # The most local come first, or a dummy predictor would split the effects into two batches.
    for coordinate, rows, others in sorted(
        _probed(density, points, most_rows), key=lambda c: len(c[1])
    ):
        free = ~(rows_taken[:, rows].any(axis=1) | coupled[:, coordinate])
        if not free.any():
            members.append({})
            rows_taken, coupled = (np.pad(a, ((0, 1), (0, 0))) for a in (rows_taken, coupled))
        place = int(free.argmax()) if free.any() else len(members) - 1
        members[place][coordinate] = rows
        rows_taken[place, rows] = coupled[place, others] = True
    return [
        Batch(
            coordinates=np.array(list(batch)),
            sd=sd[list(batch)],
            rows=np.concatenate(list(batch.values())),
            owner=np.repeat(np.arange(len(batch)), [len(rows) for rows in batch.values()]),
        )
        for batch in members
    ]


def _probed(density: Density, points: Array, most_rows: int) -> Iterator[tuple[int, Index, Index]]:
    """Each local coordinate, its rows, and the coordinates that it meets in the prior."""
    sd, probes = points.std(axis=0), points[:: -(-len(points) // 2)]
    log_lik, gradient = density.log_lik(probes), density.prior_gradient(probes) * sd
    for coordinate in range(density.dimensions):
        moved = probes.copy()
        moved[:, coordinate] += _PROBE_STEP * sd[coordinate]
        if 0 < len(rows := _changed(log_lik, density.log_lik(moved))) <= most_rows:
            yield coordinate, rows, _changed(gradient, density.prior_gradient(moved) * sd)


def _changed(before: Array, after: Array) -> Index:
    """The columns that differ by more than rounding, at any point where both are known."""
    return np.flatnonzero((np.abs(after - before) > _ROUNDING * (1 + np.abs(before))).any(axis=0))


def _ownership(density: Density, batch: Batch, points: Array) -> Array:
    """Each row's share of the information about its coordinate: 1 if it alone decides that."""
    by_row, whole = np.zeros(len(batch.rows)), np.zeros(len(batch.coordinates))
    for part in blocks(len(points), density.cost):
        rows, total = batch.curvatures(density, points[part])
        by_row, whole = by_row + rows.sum(axis=0), whole + total.sum(axis=0)
    return by_row / np.maximum(whole[batch.owner], 1e-300)
