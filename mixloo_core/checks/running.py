"""Estimates as functions of the number of draws used. All chains advance together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mixloo_core.arrays import Array, Index, blocks
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.importance import posterior_log_weights
from mixloo_core.estimators.loglik import FEWEST_DRAWS, LogLik
from mixloo_core.estimators.row_estimates import STRETCHES, RowEstimates

_POINTS = 500
_RECOMPUTED_POINTS = 12


@dataclass(frozen=True, eq=False)
class Running:
    """Running estimates, shape (rows, points), after `draws` draws each."""

    draws: Index
    values: Array


def running_importance(log_lik: LogLik, rows: Index | None) -> Running:
    """For an estimator that is a ratio of two sums. `rows=None` gives the total."""
    log_weights = posterior_log_weights(log_lik)
    step = max(1, log_lik.draws // _POINTS)
    starts = np.arange(0, log_lik.draws, step)

    def partial_sums(logs: Array) -> Array:
        by_chain = logs.reshape(-1, log_lik.chains, log_lik.draws)
        # Each stretch is scaled by its own peak, so an early sum survives a later giant weight.
        peak = np.maximum.reduceat(by_chain.max(axis=1), starts, axis=1)
        scaled = np.exp(by_chain - peak.repeat(step, axis=1)[:, None, : log_lik.draws])
        sums = np.add.reduceat(scaled.sum(axis=1), starts, axis=1)
        return np.logaddexp.accumulate(peak + np.log(sums), axis=1)

    shared = partial_sums(log_weights)
    if rows is None:
        values = np.zeros_like(shared)
        for part in blocks(log_lik.n, log_lik.size):
            values += (shared - partial_sums(log_weights - log_lik.fetch(part))).sum(axis=0)
    else:
        values = shared - partial_sums(log_weights - log_lik.fetch(rows))
    return Running(np.minimum(starts + step, log_lik.draws) * log_lik.chains, values)


def running_recomputed(
    estimator: Callable[[LogLik], Estimate], log_lik: LogLik, rows: Index | None
) -> Running:
    """For any estimator that treats rows separately: run it on ever longer chains."""
    if rows is not None:
        log_lik = replace(log_lik, n=len(rows), fetch=log_lik.fetch(rows).__getitem__)
    lengths = np.unique(np.geomspace(FEWEST_DRAWS, log_lik.draws, _RECOMPUTED_POINTS).round())
    values = np.column_stack([estimator(log_lik.head(int(m))).pointwise for m in lengths])
    total = values.sum(axis=0, keepdims=True)
    return Running(lengths.astype(np.intp) * log_lik.chains, total if rows is None else values)


def running_answers(answers: RowEstimates, size: int, rows: Index | None) -> Running:
    """For answers from several samples, each of which is cut at the same share of its length."""
    some = answers if rows is None else answers.at(rows)
    values = some.pointwise[:, None] + some.drift
    draws = np.arange(1, STRETCHES + 1) * size // STRETCHES
    return Running(draws, values.sum(axis=0, keepdims=True) if rows is None else values)
