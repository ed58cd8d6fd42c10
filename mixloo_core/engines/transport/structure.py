"""Which coordinates of a density are its scales, and how to get the others' curvature cheaply."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index, Mask

Slopes = Callable[[Array], Array]
"""From points to a log density and its gradient, side by side: shape (count, 1 + dimensions)."""

_STEP = 0.01  # posterior sds
_PROBES = 3
_SHIFT = 0.25
"""A scale sets the width of the others, which puts its posterior at least this many sds from where
the joint mode would."""


@dataclass(frozen=True, eq=False)
class Structure:
    """The `latent` coordinates are nearly normal, given the `scales`."""

    scales: Index
    latent: Index
    sd: Array
    """The posterior sd of each latent coordinate."""
    colours: Index
    """Latent coordinates of one colour can be moved at once, and their effects told apart."""
    entries: tuple[Index, Index]
    """The rows and columns of the curvature that are not zero, each pair once."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, slopes: Slopes, points: Array) -> "Structure":
        """From a rough sample of the density."""
        size, sd = points.shape[1], np.maximum(points.std(axis=0), 1e-8)
        meets, shifts, stiffness = np.eye(size, dtype=bool), np.zeros((size, size)), np.zeros(size)
        for point in points[np.linspace(0, len(points) - 1, _PROBES).astype(int)]:
            moves = _STEP * np.diag(sd)
            here, ahead, behind = (
                slopes(point + move)[:, 1:] * sd for move in (0 * moves[:1], moves, -moves)
            )
            meets |= np.abs(ahead - behind) > 1e-12 * (1 + np.abs(here))
            own = np.fmax(np.abs((ahead - behind).diagonal()) / (2 * _STEP), 1)
            # Entry (k, j) is how much the log width of k changes with one sd of j.
            change = np.nan_to_num((ahead + behind - 2 * here) / _STEP**2 / own[:, None] / 2)
            shifts += np.clip(change, -1, 1) / _PROBES
            stiffness += np.sqrt(own)
        np.fill_diagonal(shifts, 0)
        # An effect also changes the width of its scale. Its neighbours hold it more stiffly.
        is_latent = np.ones(size, bool)
        while (totals := np.abs(is_latent @ shifts) * is_latent).max() > _SHIFT:
            is_latent[((totals > _SHIFT) * totals / stiffness).argmax()] = False
        latent = np.flatnonzero(is_latent)
        among = (meets | meets.T)[np.ix_(latent, latent)]
        colours = _coloured(among)
        rows, columns = np.nonzero(among & (colours[:, None] >= colours))
        return cls(np.flatnonzero(~is_latent), latent, sd[latent], colours, (rows, columns))

    def derivatives(self, slopes: Slopes, points: Array) -> tuple[Array, Array]:
        """At each point, the gradient and minus the Hessian in the latent coordinates."""
        (rows, columns), steps = self.entries, _STEP * self.sd
        probes = points[:, None].repeat(self.colours.max() + 2, axis=1)
        probes[:, self.colours + 1, self.latent] += steps
        found = slopes(np.concatenate(probes))[:, 1 + self.latent]
        found = found.reshape(*probes.shape[:2], -1)
        values = (found[:, 0, rows] - found[:, self.colours[columns] + 1, rows]) / steps[columns]
        curvature = np.zeros((len(points), len(steps), len(steps)))
        curvature[:, rows, columns] = curvature[:, columns, rows] = values
        return found[:, 0], curvature


def _coloured(meets: Mask) -> Index:
    """Powell and Toint's (1979) order: by symmetry, a later colour need not heed an earlier one."""
    colours = np.full(len(meets), -1)
    while len(left := np.flatnonzero(colours < 0)):
        among, taken, colour = (
            meets[np.ix_(left, left)],
            np.zeros(len(left), bool),
            colours.max() + 1,
        )
        for place in np.argsort(-among.sum(axis=1), kind="stable"):
            if not (taken & among[place]).any():
                taken |= among[place]
                colours[left[place]] = colour
    return colours
