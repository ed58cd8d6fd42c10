"""The running estimates of a finished run, computed when first asked for."""

from weakref import WeakKeyDictionary

import numpy as np

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.analysis.tables import pareto_k
from mixloo_core.checks.running import (
    Running,
    running_answers,
    running_importance,
    running_recomputed,
)
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.model.target import Target

Positions = tuple[int, ...] | None
_REMEMBERED: WeakKeyDictionary[Result, dict[Positions, dict[str, Running]]] = WeakKeyDictionary()


def running_estimates(run: Result, positions: Positions) -> dict[str, Running]:
    """For each method that has one: of the rows at `positions`, or with None of the total."""
    remembered = _REMEMBERED.setdefault(run, {})
    if positions not in remembered:
        remembered[positions] = _compute(run, positions)
    return remembered[positions]


def _compute(run: Result, positions: Positions) -> dict[str, Running]:
    rows = None if positions is None else np.array(positions)
    log_liks: dict[Target, LogLik] = {}
    result = {}
    for method in (METHODS[name] for name in run.estimates):
        estimate, target = run.estimates[method.name], method.target(run.model, run.settings)
        if estimate.answers:
            result[method.name] = running_answers(
                estimate.answers, run.settings.chains * run.settings.draws, rows
            )
        if not (target and method.estimator):
            continue
        if target not in log_liks:
            log_liks[target] = LogLik.from_draws(run.model, run.samples[target])
        if method.is_ratio:
            result[method.name] = running_importance(log_liks[target], rows)
        else:
            result[method.name] = running_recomputed(method.estimator, log_liks[target], rows)
    return result


def hardest_rows(run: Result, count: int) -> list[int]:
    """Positions of the rows with the highest Pareto k or, lacking that, the lowest estimates."""
    k = pareto_k(run)
    ease = run.estimates[run.lead].pointwise if k is None else -k
    return [int(position) for position in np.argsort(ease)[:count]]
