"""Brute force: average a row's likelihood over a fit that has not seen the row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, effective_draws, normalise
from mixloo_core.errors import InputError
from mixloo_core.estimators.autocorrelation import mean_error
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import starved
from mixloo_core.model.target import Target
from mixloo_core.pareto import fit_tail


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The log-likelihood of the row that `target` leaves out, shape (chains, draws)."""

    target: Target
    log_lik: Array
    divergences: int = 0


def refit(fits: Sequence[HeldOut], lppd: Array, divergent_share: float) -> Estimate:
    """Rows that were not refitted are unknown, and so are the totals unless all were.

    Even a refit fails on a row so surprising that few draws reach it; such a row is flagged.
    So is one whose fit has more than `divergent_share` of its draws divergent.
    """
    pointwise, errors, k = np.full((3, len(lppd)), np.nan)
    flagged = np.zeros(len(lppd), bool)
    for fit in fits:
        if len(fit.target.left_out) != 1:
            raise InputError(f"A refit needs draws without one row, not from the {fit.target}.")
        row, size = list(fit.target.left_out), fit.log_lik.size
        weights, log_sum = normalise(fit.log_lik.reshape(1, size))
        pointwise[row] = log_sum - np.log(size)
        errors[row] = mean_error(size * weights, len(fit.log_lik))
        k[row] = fit_tail(weights).k
        flagged[row] = starved(k[row], effective_draws(weights), size) | (
            fit.divergences > divergent_share * size
        )
    return Estimate(
        pointwise=pointwise,
        pointwise_mcse=errors,
        flagged=flagged,
        mcse=float(np.sqrt((errors**2).sum())),  # the fits are independent
        lppd=lppd,
        pareto_k=k,
    )
