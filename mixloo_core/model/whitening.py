"""Coefficients beside AR(1) errors, measured from where σ and ρ put them.

As ρ nears 1, a series says less and less about its level. That funnel suits no proposal. Given σ
and ρ the coefficients are nearly normal, and in units of that distribution there is no funnel.
"""

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.model.equations import Equations


class Whitening:
    """Any such map gives the right answers, since the density holds its Jacobian."""

    def __init__(self, model: Equations) -> None:
        self.model, near = model, model.neighbours.earlier
        _, firsts, kinds = np.unique(near.gaps[0], return_index=True, return_inverse=True)
        self.near = near[firsts]
        self.units = model.coefficient_units / 10
        lines = np.column_stack([model.x * self.units, model.design.y - model.offset])
        pairs = [(lines[kinds == k], lines[near.places[0, kinds == k]]) for k in range(len(firsts))]
        sums = [[a.T @ a, a.T @ b + b.T @ a, b.T @ b] for a, b in pairs]
        for own, _, _ in sums:
            own *= 1 + 1e-9 * np.eye(model.p + 1)  # so that rounding leaves every sum positive
        self.products = np.swapaxes(sums, 0, 1).reshape(3 * len(firsts), -1)
        """Sums over the rows with one length of gap, so a point costs no pass over the rows."""

    @np.errstate(all="ignore")
    def _factor(self, params: Params) -> tuple[Array, Array]:
        """L, where L Lᵀ is the precision of beta / units; and Lᵀ times its mean."""
        p, (weight, _, sd) = self.model.p, self.near.weights(self.model.complete(params))
        factors = np.hstack([sd**-2, -weight / sd**2, (weight / sd) ** 2])
        products = (factors @ self.products).reshape(-1, p + 1, p + 1)
        products += np.diag(np.append(self.units**2 / self.model.prior_variance(params), 1))
        products[~np.isfinite(products.sum(axis=(1, 2)))] = np.eye(p + 1)
        lower = np.linalg.cholesky(products)
        return lower[:, :p, :p], lower[:, p, :p]

    def coefficients(self, coordinates: Array, params: Params) -> tuple[Array, Array]:
        """beta, and the log of the map's Jacobian."""
        lower, pull = self._factor(params)
        beta, diagonal = coordinates / self.units + pull, lower.diagonal(0, 1, 2)
        for k in reversed(range(self.model.p)):
            beta[:, k] -= np.vecdot(lower[:, k + 1 :, k], beta[:, k + 1 :])
            beta[:, k] /= diagonal[:, k]
        return beta * self.units, -np.log(diagonal).sum(axis=1)

    def coordinates(self, params: Params) -> Array:
        """The inverse of `coefficients`."""
        lower, pull = self._factor(params)
        return np.asarray(np.vecmat(params["beta"] / self.units, lower) - pull) * self.units
