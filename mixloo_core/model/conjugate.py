"""The Gaussian model with a normal or flat prior, where everything given σ has a closed form.

One singular value decomposition of the prior-scaled design serves every σ: along singular
direction k, the fit keeps the share s_k² / (s_k² + σ²) of the data.
"""

from functools import cached_property

import numpy as np

from mixloo_core.arrays import ALL, Array, Index, Rows, blocks
from mixloo_core.errors import InputError
from mixloo_core.model.laws import normal_log_density
from mixloo_core.model.regression import Model

LOG_SIGMA_RANGE = (-27.0, 7.0)
"""The range of log σ that is searched, relative to the spread of the response."""


class Conjugate:
    """The posterior given σ, with each row's likelihood raised to its weight.

    Methods take a vector of σ values, and return one leading axis for it.
    """

    def __init__(self, model: Model, weights: Array | None = None) -> None:
        self.model = model
        weights = np.ones(model.n) if weights is None else weights
        self.count = weights.sum()
        if model.prior.proper:
            self.sd = np.sqrt(model.prior_variance({"sigma": np.ones(1)}))
        else:  # any scale will do, so take the one that balances the columns
            self.sd = 1 / np.abs(model.x).max(axis=0)
        root = np.sqrt(weights)
        u, s, vt = np.linalg.svd(root[:, None] * model.x * self.sd, full_matrices=False)
        rank = int((s > s[0] * 1e-14).sum())
        self.u, self.s, self.vt = u[:, :rank], s[:rank], vt[:rank]
        y = root * (model.design.y - model.offset)
        self.projected = y @ self.u
        # What no coefficients can fit. With full row rank it is zero, not rounding error.
        self.unfitted = (y - self.u @ self.projected) * (rank < model.n)
        self.unreached = np.maximum(1 - (self.u**2).sum(axis=1), 0) * (rank < model.n)

    def ridge(self, sigma: Array) -> Array:
        """The noise variance over the prior variance, shape (sigmas, 1)."""
        if not self.model.prior.proper:
            return np.zeros((len(sigma), 1))
        return np.ones((len(sigma), 1)) if self.model.spec.scale_by_sigma else sigma[:, None] ** 2

    def shrinkage(self, sigma: Array) -> Array:
        """The share of each singular direction that stays in the residuals."""
        ridge = self.ridge(sigma)
        return ridge / (self.s**2 + ridge)

    def log_evidence(self, sigma: Array) -> Array:
        """log p(y | σ), up to a constant."""
        shrinkage = self.shrinkage(sigma)
        squares = shrinkage @ self.projected**2 + self.unfitted @ self.unfitted
        if self.model.prior.proper:
            volume = 0.5 * np.log(shrinkage).sum(axis=1)
        else:
            volume = len(self.s) * np.log(sigma)
        return volume - self.count * np.log(sigma) - squares / (2 * sigma**2)

    def best_sigma(self) -> float:
        """The σ that maximises the marginal likelihood."""
        grid = np.log(self.model.family.unit) + np.linspace(*LOG_SIGMA_RANGE, 200)
        evidence = self.log_evidence(np.exp(grid))
        if evidence[0] >= evidence.max() - 1e-6:
            raise InputError(
                "Empirical Bayes drives σ to zero, because the predictors can fit the response "
                "exactly. Scale the prior by σ, fix σ, or let it be sampled."
            )
        for _ in range(5):
            best = grid[self.log_evidence(np.exp(grid)).argmax()]
            grid = best + (grid[1] - grid[0]) * np.linspace(-1, 1, 41)
        return float(np.exp(best))

    def residuals(self, sigma: Array, rows: Rows = ALL) -> tuple[Array, Array]:
        """Residuals at the posterior mean, and one minus the leverages."""
        shrinkage, u = self.shrinkage(sigma), self.u[rows]
        residual = (shrinkage * self.projected) @ u.T + self.unfitted[rows]
        return residual, shrinkage @ (u * u).T + self.unreached[rows]

    def loo_errors(self, sigma: Array, rows: Rows = ALL) -> tuple[Array, Array]:
        """Each y minus its leave-one-out predictive mean, and the predictive sd."""
        residual, slack = self.residuals(sigma, rows)
        return residual / slack, sigma[:, None] / np.sqrt(slack)

    def loo_log_density(self, sigma: Array, rows: Rows = ALL) -> Array:
        """log p(y_i | y_-i, σ)."""
        density = normal_log_density(*self.loo_errors(sigma, rows))
        return density + self.model.design.log_jacobian[rows]

    def fitted_log_density(self, sigma: Array, rows: Rows = ALL) -> Array:
        """log p(y_i | y, σ): the in-sample density that p_loo is measured from."""
        residual, slack = self.residuals(sigma, rows)
        density = normal_log_density(residual, sigma[:, None] * np.sqrt(2 - slack))
        return density + self.model.design.log_jacobian[rows]

    def gain(self, sigma: Array) -> Array:
        """What turns the response's projections into the posterior mean's, shape (sigmas, rank)."""
        return self.s / (self.s**2 + self.ridge(sigma))

    def at_new_rows(self, sigma: Array, x: Array, *, noise: bool = True) -> tuple[Array, Array]:
        """The predictive mean, without the offset, and sd. Both have shape (sigmas, rows).

        Without the `noise`, they are those of x @ beta.
        """
        ridge, scaled = self.ridge(sigma), x * self.sd
        inside = scaled @ self.vt.T
        variance = float(noise) + (1 / (self.s**2 + ridge)) @ (inside**2).T
        if len(self.s) < self.model.p:  # directions that the data do not reach keep their prior
            variance += ((scaled - inside @ self.vt) ** 2).sum(axis=1) / ridge
        return (self.gain(sigma) * self.projected) @ inside.T, sigma[:, None] * np.sqrt(variance)

    def coefficient_moments(self, sigma: Array, mass: Array) -> tuple[Array, Array]:
        """The posterior mean and sd of beta, where σ takes these values with these masses."""
        ridge, means = self.ridge(sigma), self.gain(sigma) * self.projected
        centre = mass @ means
        between = (np.sqrt(mass)[:, None] * (means - centre)) @ self.vt
        variance = mass @ (sigma[:, None] ** 2 / (self.s**2 + ridge)) @ self.vt**2
        if len(self.s) < self.model.p:
            variance += mass @ (sigma**2 / ridge[:, 0]) * np.maximum(1 - (self.vt**2).sum(0), 0)
        return centre @ self.vt * self.sd, np.sqrt(variance + (between**2).sum(axis=0)) * self.sd

    @cached_property
    def _turn(self) -> Array:
        """A rotation that undoes the arbitrary choice of the singular vectors.

        With it, a seed gives the same fitted values however the model's columns were written.
        """
        rng, n = np.random.default_rng(0), len(self.u)
        parts = (self.u[rows] for rows in blocks(n, len(self.s)))
        left, _, right = np.linalg.svd(sum(u.T @ rng.random(u.shape) for u in parts))
        return np.asarray(left @ right).T

    def draw(self, sigma: Array, rng: np.random.Generator, left_out: Index | None = None) -> Array:
        """One beta for each σ; where rows are given, each from that row's leave-one-out posterior.

        Leaving a row out is the same as replacing its y by a draw from its leave-one-out
        predictive distribution, which is a rank-one change.
        """
        projected = np.tile(self.projected, (len(sigma), 1))
        if left_out is not None:
            shrinkage, u = self.shrinkage(sigma), self.u[left_out]
            residual = (shrinkage * self.projected * u).sum(axis=1) + self.unfitted[left_out]
            slack = (shrinkage * u * u).sum(axis=1) + self.unreached[left_out]
            projected += u * rng.normal(-residual / slack, sigma / np.sqrt(slack))[:, None]
        ridge = self.ridge(sigma)
        precision = self.s**2 + ridge
        noise = rng.standard_normal(projected.shape) @ self._turn
        inside = self.s * projected / precision + noise * sigma[:, None] / np.sqrt(precision)
        if len(self.s) == self.model.p:
            return inside @ self.vt * self.sd
        beta = np.empty((len(sigma), self.model.p))
        prior_sd = sigma[:, None] / np.sqrt(ridge)
        for part in blocks(len(sigma), self.model.p, 2_000_000):
            # Directions that the data do not reach keep their prior.
            free = prior_sd[part] * rng.standard_normal((len(sigma[part]), self.model.p))
            beta[part] = (free + (inside[part] - free @ self.vt.T) @ self.vt) * self.sd
        return beta
