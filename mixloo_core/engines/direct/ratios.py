"""Each row's ratio of normalising constants, from the posterior's points or from its own."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from mixloo_core.arrays import (
    COARSE_FROM,
    Array,
    Index,
    Rows,
    blocks,
    effective_draws,
    log_sum_exp,
    normalise,
)
from mixloo_core.engines.direct.fit import Fit
from mixloo_core.engines.direct.pool import SETS, Pool, set_shares
from mixloo_core.engines.draws import EVEN
from mixloo_core.errors import SamplingError
from mixloo_core.pareto import fit_tail
from mixloo_core.threads import mapped

_OWN_EACH, _MOST_EACH = 16, 4096
_TERMS = 100_000_000
"""What more precision may cost, in terms of the likelihood: about a second."""
_UNEVEN = 0.5
"""A row whose weights keep less of the posterior's effective points gets a proposal of its own."""
_MOST_OWN = 400
"""This many proposals cost what a Markov chain does."""
_T_QUANTILE = float(stdtrit(SETS - 1, ndtr(2))) / 2
"""An sd that is estimated from few sets follows Student's t. With this factor, two errors cover
what two sds of a normal distribution do."""


@dataclass(frozen=True, eq=False)
class Ratios:
    """The first axis of each array counts the problem's rows."""

    pointwise: Array
    parts: Array
    """Shape (rows, SETS): each set's part in the row's linearised error."""
    drift: Array
    """Shape (rows, SETS): the estimate after each set, minus the final one."""
    effective: Array
    share: Array
    """`effective` over the number of points."""
    k: Array
    lppd: Array
    expected: Array
    """The posterior mean of the row's log-likelihood."""
    own: dict[int, tuple[Pool, int]]
    """For a row with a proposal of its own: its pool, and the points used of each set."""
    each: int
    """The points used of each set of the posterior's pool."""

    @property
    def error(self) -> Array:
        """Each row's Monte Carlo error."""
        return _error(self.parts)

    def record(
        self, rows: Rows, weights: Array, log_sums: Array, whole: Array, log_whole: Array
    ) -> None:
        """From normalised weights without each row, and those with all rows at the same points."""
        with_all, without = set_shares(whole), set_shares(weights)
        self.pointwise[rows] = log_whole - log_sums
        self.parts[rows] = _T_QUANTILE * (with_all - without)
        self.drift[rows] = np.log(with_all.cumsum() / np.maximum(without.cumsum(axis=1), 1e-300))
        self.effective[rows] = effective = effective_draws(weights)
        self.share[rows] = effective / len(whole)


def _error(parts: Array) -> Array:
    return np.sqrt(np.einsum("...s,...s->...", parts, parts, dtype=np.float64) * SETS / (SETS - 1))


@np.errstate(all="ignore")
def solve(fit: Fit, effort: int = 1) -> Ratios:
    """`effort` multiplies the points and the budget. Raises SamplingError if most rows are hard.

    The posterior's pool is doubled for as long as that is cheaper than proposals for single rows.
    """
    pool, each, tolerance = fit.pool, effort * fit.each, fit.tolerance / effort**0.5
    affordable = effort * _TERMS / (SETS * fit.cost)  # points in each set, of all pools together
    while True:
        found = _shared(fit, each)
        evenness = found.effective / pool.first(each).effective
        uneven = ~(evenness > _UNEVEN) | ((found.k > 0.7) & (evenness < EVEN))
        imprecise = ~uneven & (found.error > tolerance)
        if (
            2 * each > min(affordable, effort * _MOST_EACH)
            or 2 * _OWN_EACH * imprecise.sum() <= each
        ):
            break
        each *= 2
    most_own = int(np.clip(40 * affordable / _OWN_EACH, _MOST_OWN / 10, _MOST_OWN))
    if uneven.sum() > most_own:
        raise SamplingError(f"{uneven.sum():,} rows would each need a proposal of their own")
    worst = np.argsort(-np.where(uneven, np.inf, found.error))
    optional = min(imprecise.sum(), int(affordable / (4 * _OWN_EACH)))
    rows = worst[: min(most_own, uneven.sum() + optional)]
    most = np.clip(affordable / max(1, len(rows)), 4 * _OWN_EACH, effort * _MOST_EACH)
    for row, own in zip(rows.tolist(), fit.pools_without(rows), strict=True):
        _own(fit, found, row, own, tolerance, most, bool(uneven[row]))
    return found


def _shared(fit: Fit, each: int) -> Ratios:
    n, pool = fit.problem.n, fit.pool.first(each)
    whole, log_whole = normalise(pool.log_weights)
    by_row = fit.rows_at(pool)
    pointwise, effective, share, k, lppd, expected = np.full((6, n), np.nan)
    parts, drift = np.empty((2, n, SETS), np.float32 if n > COARSE_FROM else float)
    found = Ratios(pointwise, parts, drift, effective, share, k, lppd, expected, {}, each)

    def visit(rows: slice) -> None:
        block = by_row(rows)
        weights, log_sums = normalise(pool.log_weights - block, coarse=True)
        found.record(rows, weights, log_sums, whole, log_whole)
        expected[rows] = block @ whole
        # The likelihood is in proportion to whole / weights, which saves an exponential.
        lppd[rows] = pointwise[rows] + np.log(np.reciprocal(weights + 1e-300) @ whole**2)
        if (faint := effective[rows] < _UNEVEN * pool.effective).any():
            lppd[rows][faint] = log_sum_exp(pool.log_weights + block[faint]) - log_whole
        tailed = (effective[rows] < EVEN * pool.effective) | (
            n <= 5000
        )  # k of even weights is idle
        if tailed.any():
            k[rows][tailed] = fit_tail(weights[tailed, : 64 * SETS]).k

    list(mapped(visit, blocks(n, len(whole), 100_000)))
    return found


def _own(
    fit: Fit, found: Ratios, row: int, pool: Pool, tolerance: float, most: float, needed: bool
) -> None:
    """The estimate from the shared points is kept if that is sound and more precise."""
    each = _OWN_EACH
    if not pool.first(each).effective > EVEN * fit.pool.first(each).effective:
        pool, each = fit.adapted(pool), 4 * each
    while True:
        weights, log_sum = normalise(pool.first(each).log_weights[None])
        whole, log_whole = normalise(fit.pool.first(each).log_weights)
        error = _T_QUANTILE * _error(set_shares(whole) - set_shares(weights))[0]
        if error <= tolerance or 2 * each > most or np.isnan(error):
            break
        each *= 2
    if needed or error < _error(found.parts[row]):
        rows: Index = np.array([row])
        found.record(rows, weights, log_sum, whole, log_whole)
        found.k[row], found.own[row] = fit_tail(weights).k[0], (pool, each)
