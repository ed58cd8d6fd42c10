"""How a design's columns are centred and scaled before they are modelled."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, root_mean_square


@dataclass(frozen=True, eq=False)
class Scaling:
    """A modelled column is the design's column minus its centre, over its scale."""

    centre: Array
    scale: Array

    @classmethod
    def of(cls, x: Array, *, intercept: bool, centred: bool, scaled: bool) -> "Scaling":
        """Centring makes the intercept the mean response, whose prior is easy to state.

        Without an intercept it would change the model, so columns are only scaled.
        """
        centre, scale, slopes = np.zeros(x.shape[1]), np.ones(x.shape[1]), slice(intercept, None)
        if intercept and centred:
            centre[slopes] = x[:, slopes].mean(axis=0)
        if scaled:
            predictors = x[:, slopes] - centre[slopes]
            largest = np.abs(predictors).max(axis=0)  # so that the squares cannot overflow
            predictors /= largest
            scale[slopes] = largest * root_mean_square(predictors)
        return cls(centre, scale)

    def apply(self, x: Array) -> Array:
        """The modelled matrix."""
        modelled = x - self.centre
        modelled /= self.scale
        return modelled
