"""The running estimates of a finished run, computed when first asked for."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from mixloo_core.analysis.methods import METHODS, Method
from mixloo_core.analysis.notable_rows import computed_rows
from mixloo_core.analysis.result import Result
from mixloo_core.arrays import Array, Index
from mixloo_core.checks.running import (
    Running,
    running_answers,
    running_importance,
    running_recomputed,
)
from mixloo_core.estimators.importance import only_rows, posterior_log_weights
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.model.target import Target
from mixloo_core.report.columns import pareto_k

Positions = tuple[int, ...] | None
_REMEMBERED: WeakKeyDictionary[Result, dict[Positions, dict[str, Running]]] = WeakKeyDictionary()
_WEIGHTS: WeakKeyDictionary[Result, dict[Target, Array]] = WeakKeyDictionary()


def running_estimates(run: Result, positions: Positions) -> dict[str, Running]:
    """For each method that has one: of the rows at `positions`, or with None of the total."""
    remembered = _REMEMBERED.setdefault(run, {})
    if positions not in remembered:
        remembered[positions] = _compute(run, positions)
    return remembered[positions]


def _compute(run: Result, positions: Positions) -> dict[str, Running]:
    rows = None if positions is None else np.array(positions)
    result = {}
    for method in (METHODS[name] for name in run.estimates):
        estimate, target = run.estimates[method.name], method.target(run.model, run.settings)
        if estimate.answers:
            result[method.name] = running_answers(
                estimate.answers, run.settings.chains * run.settings.draws, rows
            )
        if target and method.estimator and run.samples[target].kept:
            result[method.name] = _running(run, method, _log_lik(run, target), rows)
    return result


def _log_lik(run: Result, target: Target) -> LogLik:
    """A mixture's weights take a pass over all rows, so they are worked out once for a run."""
    log_lik, known = LogLik.from_draws(run.model, run.samples[target]), _WEIGHTS.setdefault(run, {})
    if target.kind == "posterior":
        return log_lik
    if target not in known:
        known[target] = posterior_log_weights(log_lik)
    return replace(log_lik, log_weights=known[target])


def _running(run: Result, method: Method, log_lik: LogLik, rows: Index | None) -> Running:
    estimate, others = run.estimates[method.name], 0.0
    if rows is None and (computed := computed_rows(method.name, estimate)) is not None:
        log_lik = only_rows(log_lik, computed)
        others = estimate.elpd - estimate.pointwise[computed].sum()
    assert method.estimator
    found = (
        running_importance(log_lik, rows)
        if method.is_ratio
        else running_recomputed(method.estimator, log_lik, rows)
    )
    return replace(found, values=found.values + others)


def hardest_rows(run: Result, count: int) -> list[int]:
    """Positions of the rows with the highest Pareto k, and then of those that move the fit most.

    A k below 0.5 does not count: among many easy rows, chance decides which has the highest.
    """
    k = pareto_k(run)
    heavy = np.zeros(run.model.n) if k is None else np.where(k >= 0.5, k, 0)
    return [int(position) for position in np.lexsort((-run.divergence, -heavy))[:count]]
