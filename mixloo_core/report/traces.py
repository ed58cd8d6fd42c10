"""The running estimates of a finished run, computed when first asked for."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from mixloo_core.analysis.methods import METHODS, Method
from mixloo_core.analysis.notable_rows import LONG_ROWS
from mixloo_core.analysis.result import Result
from mixloo_core.arrays import Array, Index
from mixloo_core.checks.running import (
    Running,
    running_answers,
    running_importance,
    running_recomputed,
)
from mixloo_core.estimators.importance import posterior_log_weights
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.model.target import Target
from mixloo_core.report.columns import pareto_k

Positions = tuple[int, ...] | None
_FOLLOWED = 200
_REMEMBERED: WeakKeyDictionary[Result, dict[Positions, dict[str, Running]]] = WeakKeyDictionary()
_WEIGHTS: WeakKeyDictionary[Result, dict[Target, Array]] = WeakKeyDictionary()


def running_estimates(run: Result, positions: Positions) -> dict[str, Running]:
    """For each method that has one: of the rows at `positions`, or with None of the total."""
    remembered = _REMEMBERED.setdefault(run, {})
    if positions not in remembered:
        remembered[positions] = _compute(run, positions)
    return remembered[positions]


def followed_rows(run: Result) -> Index | None:
    """On a long table, the rows that move a running total; the others keep their final values.

    None where all rows do. A method that keeps each row's drift, as best does, always has all.
    """
    return np.array(hardest_rows(run, _FOLLOWED)) if run.model.n > LONG_ROWS else None


def _compute(run: Result, positions: Positions) -> dict[str, Running]:
    rows = None if positions is None else np.array(positions)
    followed = followed_rows(run) if rows is None else None
    result = {}
    for method in (METHODS[name] for name in run.estimates):
        estimate, target = run.estimates[method.name], method.target(run.model, run.settings)
        if estimate.answers:
            result[method.name] = running_answers(
                estimate.answers, run.settings.chains * run.settings.draws, rows
            )
        if target and method.estimator and run.samples[target].kept:
            found = _running(method, _log_lik(run, target), rows if followed is None else followed)
            if followed is not None:
                others = estimate.elpd - estimate.pointwise[followed].sum()
                found = replace(found, values=others + found.values.sum(axis=0, keepdims=True))
            result[method.name] = found
    return result


def _log_lik(run: Result, target: Target) -> LogLik:
    """A mixture's weights take a pass over all rows, unless sampling has left them."""
    draws, known = run.samples[target], _WEIGHTS.setdefault(run, {})
    log_lik = LogLik.from_draws(run.model, draws)
    if target.kind == "posterior":
        return log_lik
    if target not in known:
        left = draws.to_posterior
        known[target] = posterior_log_weights(log_lik) if left is None else left
    return replace(log_lik, log_weights=known[target])


def _running(method: Method, log_lik: LogLik, rows: Index | None) -> Running:
    assert method.estimator
    if method.is_ratio:
        return running_importance(log_lik, rows)
    return running_recomputed(method.estimator, log_lik, rows)


def hardest_rows(run: Result, count: int) -> list[int]:
    """Positions of the rows with the highest Pareto k, and then of those that move the fit most.

    A k below 0.5 does not count: among many easy rows, chance decides which has the highest.
    """
    k = pareto_k(run)
    heavy = np.zeros(run.model.n) if k is None else np.where(k >= 0.5, k, 0)
    return [int(position) for position in np.lexsort((-run.divergence, -heavy))[:count]]
