"""A run as JSON. These keys are public: later releases may add to them, never take away."""

import math
from typing import Any

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.runs.run import Run
from mixloo_core.runs.verdict import verdict


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _numbers(values: Array) -> list[float | None]:
    return [_number(value) for value in values.tolist()]


def estimate_json(estimate: Estimate) -> dict[str, Any]:
    """One method's results. Whatever is unknown or infinite is None."""
    result = {
        "elpd": _number(estimate.elpd),
        "se": _number(estimate.se),
        "mcse": _number(estimate.mcse),
        "p_loo": _number(estimate.p_loo),
        "pointwise": _numbers(estimate.pointwise),
        "pointwise_mcse": _numbers(estimate.pointwise_mcse),
        "flagged": estimate.flagged.tolist(),
    }
    if estimate.pareto_k is not None:
        result["pareto_k"] = _numbers(estimate.pareto_k)
    if estimate.source is not None:
        result["source"] = list(estimate.source)
    return result


def run_json(run: Run) -> dict[str, Any]:
    """What `mixloo run --json` prints. Lists follow the order of `rows`."""
    model, judged = run.model, verdict(run)
    step = judged.step
    return {
        "n": model.n,
        "p": model.p,
        "seconds": run.seconds,
        "family": model.family.name,
        "prior": model.prior.name,
        "prior_scale": float(model.prior.scale) if model.prior.proper else None,
        "sigma": model.family.fixed.get("sigma"),
        "rows": model.design.rows.tolist(),
        "labels": list(model.design.labels),
        "methods": {name: estimate_json(estimate) for name, estimate in run.estimates.items()},
        "leverage": _numbers(run.leverage),
        "loo_residuals": _numbers(run.loo_residuals),
        "mixture_shares": _numbers(run.mixture_shares),
        "sampling": [
            {
                "target": target.kind,
                "name": str(target),
                "power": target.power,
                "engine": run.samples[target].engine,
                "max_rhat": _number(check.rhat.max()),
                "min_ess": _number(np.minimum(check.ess_bulk, check.ess_tail).min()),
                "divergences": check.divergences,
            }
            for target, check in run.convergence.items()
        ],
        "verdict": {
            "method": run.lead,
            "trusted": judged.trusted,
            "headline": judged.headline,
            "reasons": list(judged.reasons),
            "next_step": step and {"action": step.action, "options": step.options},
        },
        "notes": list(model.notes),
        "warnings": run.warnings,
    }
