"""Forecast rows' log densities, from weighted draws of the posteriors before them."""

from collections.abc import Sequence

import numpy as np

from mixloo_core.arrays import Array, Index, Params, effective_draws, normalise
from mixloo_core.engines.direct.pool import SETS, set_shares
from mixloo_core.engines.draws import EVEN, Draws
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import starved
from mixloo_core.model.future import Future
from mixloo_core.pareto import fit_tail


def in_sets(draws: Draws) -> Params:
    """Laid out as a pool's points are, with a stretch of the chains for each independent set."""
    order = np.arange(draws.size // SETS * SETS).reshape(SETS, -1).T.ravel()
    return {name: values[order] for name, values in draws.flat().items()}


class Tally:
    """The first axis of each array counts the regression's rows."""

    def __init__(self, future: Future, shifts: Array | None = None) -> None:
        """`shifts`, of shape (draws, SETS), are each set's part in the log weights' errors."""
        n, self.future, self.shifts = future.model.n, future, shifts
        self.pointwise, self.k, self.effective, self.divergence = np.full((4, n), np.nan)
        self.parts = np.full((n, SETS), np.nan)
        """Each set's part in the row's linearised error."""
        self.flagged, self.source = np.zeros(n, bool), np.full(n, "none", object)

    def record(self, rows: Index, log_weights: Array, own: Array, source: str) -> None:
        """From the weights without each row, and its log-likelihood: shape (rows, draws)."""
        (before, log_before), (after, log_after) = map(normalise, (log_weights, log_weights + own))
        self.pointwise[rows] = log_after - log_before
        self.parts[rows] = set_shares(after) - set_shares(before)
        if self.shifts is not None:
            self.parts[rows] += (after - before) @ self.shifts
        self.divergence[rows] = np.vecdot(after, np.where(after > 0, own, 0)) - self.pointwise[rows]
        both = np.vstack([before, after])
        sizes = effective_draws(both).reshape(2, -1)
        ks = np.where(sizes < EVEN * own.shape[1], fit_tail(both).k.reshape(2, -1), 0)
        self.k[rows], self.effective[rows] = ks.max(axis=0), sizes.min(axis=0)
        self.flagged[rows] = starved(self.k[rows], self.effective[rows], own.shape[1])
        self.flagged[rows] |= ~np.isfinite(self.pointwise[rows])
        self.source[rows] = source

    @property
    def error(self) -> Array:
        """Each row's Monte Carlo error."""
        return np.sqrt(np.vecdot(self.parts, self.parts) * SETS / (SETS - 1))

    def estimate(self, lppd: Array, notes: Sequence[str] = ()) -> Estimate:
        """Of the rows that are forecast. Rows from separate draws have uncorrelated parts."""
        rows = self.future.forecast
        total = np.nansum(self.parts[rows], axis=0)
        return Estimate(
            pointwise=self.pointwise[rows],
            pointwise_mcse=self.error[rows],
            flagged=self.flagged[rows],
            mcse=float(np.sqrt(total @ total * SETS / (SETS - 1))),
            lppd=lppd,
            pareto_k=self.k[rows],
            source=tuple(self.source[rows]),
            notes=tuple(notes),
        )
