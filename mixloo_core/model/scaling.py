"""How a design's columns are prepared before they are modelled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixloo_core.arrays import Array, Index, root_mean_square


class Projection(NamedTuple):
    """What some columns share with those below them."""

    columns: Index
    below: Index
    weights: Array
    """Shape (below, columns)."""


@dataclass(frozen=True, eq=False)
class Scaling:
    """A modelled column is the design's, less its centre and its projections, over its scale.

    Year and year² are almost one column, so independent priors would forbid a curve. What year²
    adds to year is the same wherever the years are counted from.
    """

    centre: Array
    scale: Array
    projections: tuple[Projection, ...] = ()
    """The lowest first. Each is on columns from which the earlier ones are already taken."""

    @classmethod
    def of(
        cls,
        x: Array,
        *,
        intercept: bool,
        centred: bool,
        scaled: bool,
        layers: Sequence[tuple[Index, Index]] = (),
    ) -> "Scaling":
        """Centring makes the intercept the mean response, whose prior is easy to state.

        Without an intercept it would change the model. `layers` come from `hierarchy.layers`.
        """
        centre, scale, slopes = np.zeros(x.shape[1]), np.ones(x.shape[1]), slice(intercept, None)
        if intercept and centred:
            centre[slopes] = x[:, slopes].mean(axis=0)
        if not scaled:
            return cls(centre, scale)
        rest, projections = x - centre, []
        for columns, below in (layer for layer in layers if len(layer[1])):
            sizes = np.abs(lower := rest[:, below]).max(axis=0)
            weights = np.linalg.lstsq(lower / sizes, rest[:, columns])[0] / sizes[:, None]
            rest[:, columns] -= lower @ weights
            projections.append(Projection(columns, below, weights))
        predictors = rest[:, slopes]
        largest = np.abs(predictors).max(axis=0)  # so that the squares cannot overflow
        predictors /= largest
        scale[slopes] = largest * root_mean_square(predictors)
        return cls(centre, scale, tuple(projections))

    def apply(self, x: Array) -> Array:
        """The modelled matrix."""
        modelled = x - self.centre
        for columns, below, weights in self.projections:
            modelled[:, columns] -= modelled[:, below] @ weights
        modelled /= self.scale
        return modelled

    def per_unit(self, beta: Array) -> Array:
        """From the modelled columns' coefficients, on the last axis, to those of the design's.

        The intercept stays the value at the columns' centres.
        """
        own = beta / self.scale
        for columns, below, weights in reversed(self.projections):
            own[..., below] -= own[..., columns] @ weights.T
        return own

    def without_intercept(self) -> "Scaling":
        """For the other columns."""
        moved = (Projection(p.columns - 1, p.below - 1, p.weights) for p in self.projections)
        return Scaling(self.centre[1:], self.scale[1:], tuple(moved))
