"""What the supplier of a density provides. Every target follows from that."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.model.density import Density
from mixloo_core.model.target import Target

LogDensity = Callable[[Array], tuple[float, Array]]
"""From one point to a log density and its gradient."""


class SuppliedDensity(Density):
    """A density whose gradient can weight each row. Its origin is a sensible place to start."""

    portable = True
    """Whether it can be sent to another process, and called from several threads."""

    @abstractmethod
    def parameters(self, points: Array) -> Array:
        """The values to report, shape (count, parameters)."""

    @abstractmethod
    def terms_at(self, point: Array) -> Array:
        """`log_lik` at one point, as a Markov chain asks for it."""

    @abstractmethod
    def all_at(self, point: Array, weights: Array) -> tuple[float, Array, Array]:
        """`log_prior`, `log_lik`, and the gradient of log_prior + weights · log_lik."""

    @property
    def preparation(self) -> str | None:
        """What `prepare` still has to do, in words for a user who waits."""
        return None

    def prepare(self) -> None:
        """Do once what all chains need."""

    def points(self, draws: Params) -> Array:
        return draws["point"].astype(np.float64)

    def params(self, points: Array) -> Params:
        return {"beta": self.parameters(points), "log_lik": self.log_lik(points), "point": points}

    def of_target(self, target: Target) -> LogDensity:
        """The target's log density, up to a constant."""
        if target.kind == "mixture":
            return self._mixture(target.mixture_weights(self.n))
        weights = target.row_weights(self.n)
        kept = np.flatnonzero(weights) if target.left_out else slice(None)
        powers = weights[kept]

        def weighted(point: Array) -> tuple[float, Array]:
            log_prior, log_lik, gradient = self.all_at(point, weights)
            return log_prior + float(powers @ log_lik[kept]), gradient

        return weighted

    def _mixture(self, log_alpha: Array) -> LogDensity:
        """Each row's weight in the gradient is one, less the share of its own component."""
        absent = np.flatnonzero(log_alpha == -np.inf)

        def mixture(point: Array) -> tuple[float, Array]:
            log_shares = log_alpha - self.terms_at(point)
            log_shares[absent] = -np.inf
            shares = np.exp(log_shares - log_shares[top := log_shares.argmax()])
            total = shares.sum()
            log_prior, log_lik, gradient = self.all_at(point, 1 - shares / total)
            others = log_lik[:top].sum() + log_lik[top + 1 :].sum()  # the top one may be huge
            return log_prior + others + log_alpha[top] + np.log(total), gradient

        return mixture
