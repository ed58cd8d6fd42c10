"""The line form: integrate the posterior along the direction in which a row pulls the fit.

    1/μ_i = E_posterior[ ∫ f(θ + u d) / p(y_i | θ + u d) du  /  ∫ f(θ + u d) du ]

Each draw's integrals are sums over a lattice that passes through the draw itself. The ratio is then
exactly a conditional expectation, given the lattice: a coarse one adds variance, but no bias.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index, log_sum_exp

NEGLIGIBLE = 9.0
"""Log units below its peak at which an integrand is cut."""
TYPICAL_NODES = 12
_MOST_NODES = 1500

Profile = Callable[[Index, Array], tuple[Array, Array]]
"""For some draws, each moved u steps: the log density without the row, and the row's own term."""


@dataclass(frozen=True)
class Reach:
    """Where the leave-one-out posterior lies along a line, in steps of one posterior sd."""

    distance: float
    width: float
    spacing: float = 1.25
    """On a normal integrand, this leaves an error of 1e-5."""
    negligible: float = NEGLIGIBLE

    @property
    def growth(self) -> float:
        """Nodes sit at sinh(growth × w) / growth: they spread out as a wide integrand allows."""
        return float(np.clip(0.8 * self.width / (self.distance + 2 * self.width), 1e-3, 0.25))


def integrate(
    profile: Profile, place: Array, reach: Reach, rng: np.random.Generator | None = None
) -> Array:
    """Shape (2, draws), for draws that lie `place` steps from the posterior's centre.

    The first line is minus the log of each draw's ratio, to use in place of its log-likelihood; it
    is NaN on failure. With `rng`, the second is a move of each draw to where the other rows alone
    would put it. Weighted by their ratios, moved draws are a sample of the posterior without it.
    """
    growth = reach.growth

    def log_integrands(active: Index, w: Array) -> Array:
        without, own = profile(active, np.sinh(growth * w) / growth - place[active])
        without = without + np.log(np.cosh(growth * w))
        return np.nan_to_num(np.stack([without, without + own]), nan=-np.inf, neginf=-np.inf)

    everyone, anchor = np.arange(len(place)), np.arcsinh(growth * place) / growth
    sums = log_integrands(everyone, anchor)
    peaks, chosen = sums.copy(), anchor.copy()
    for side in (1, -1):
        active = everyone
        for node in range(1, _MOST_NODES):
            w = anchor[active] + side * node * reach.spacing
            values = log_integrands(active, w)
            sums[:, active] = log_sum_exp(np.stack([sums[:, active], values]), axis=0)
            if rng:
                taken = rng.random(len(active)) < np.exp(values[0] - sums[0, active])
                chosen[active[taken]] = w[taken]
            peaks[:, active] = np.maximum(peaks[:, active], values)
            # A draw on the far side of the centre walks on, whatever dip it has to cross.
            active = active[
                (values > peaks[:, active] - reach.negligible).any(axis=0) | (side * w < 0)
            ]
            if not len(active):
                break
        sums[:, active] = np.nan
    return np.stack([sums[1] - sums[0], np.sinh(growth * chosen) / growth - place])
