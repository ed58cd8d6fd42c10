"""A run as JSON. These keys are public: later releases may add to them, never take away."""

import math
from typing import Any

import numpy as np

from mixloo_core.analysis.result import Result, Run
from mixloo_core.analysis.verdict import verdict
from mixloo_core.arrays import Array
from mixloo_core.checks.calibration import scores
from mixloo_core.estimators.estimate import UNRELIABLE, Estimate

_SCORES = {
    **{name: name.lower() for name in ("RMSE", "MAE", "CRPS", "AUC", "accuracy")},
    **{"R²": "r2", "90% coverage": "coverage_90", "Brier score": "brier"},
}


def json_number(value: float) -> float | None:
    """None for NaN and infinities, which JSON lacks."""
    return float(value) if math.isfinite(value) else None


def json_numbers(values: Array) -> list[float | None]:
    """The same for each value."""
    return [json_number(value) for value in values.tolist()]


def estimate_json(estimate: Estimate) -> dict[str, Any]:
    """One method's results. Whatever is unknown or infinite is None."""
    result = {
        "elpd": json_number(estimate.elpd),
        "se": json_number(estimate.se),
        "mcse": json_number(estimate.mcse),
        "p_loo": json_number(estimate.p_loo),
        "pointwise": json_numbers(estimate.pointwise),
        "pointwise_mcse": json_numbers(estimate.pointwise_mcse),
        "flagged": estimate.flagged.tolist(),
        "reliable": estimate.reliable,
        "caveat": None if estimate.reliable else UNRELIABLE,
    }
    if estimate.pareto_k is not None:
        result["pareto_k"] = json_numbers(estimate.pareto_k)
    if estimate.source is not None:
        result["source"] = list(estimate.source)
    if estimate.answers:
        result["doubt"] = [doubt or None for doubt in estimate.answers.doubt]
    return result


def run_json(run: Result) -> dict[str, Any]:
    """What `mixloo run --json` prints. Lists follow the order of `rows`."""
    model, judged = run.model, verdict(run)
    step = judged.step
    return {
        "n": model.n,
        "seconds": run.seconds,
        "description": model.headline,
        "rows": model.design.rows.tolist(),
        "labels": list(model.design.labels),
        "methods": {name: estimate_json(estimate) for name, estimate in run.estimates.items()},
        "divergence": json_numbers(run.divergence),
        "mixture_shares": json_numbers(run.mixture_shares),
        "sampling": [
            {
                "target": target.kind,
                "name": str(target),
                "power": target.power,
                "chains": run.samples[target].shape[0],
                "draws": run.samples[target].shape[1],
                "engine": run.samples[target].engine,
                "max_rhat": json_number(check.rhat.max()),
                "min_ess": json_number(np.minimum(check.ess_bulk, check.ess_tail).min()),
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
    } | (_regression_json(run.rowwise) if run.rowwise else {})


def _regression_json(run: Run) -> dict[str, Any]:
    model, found = run.model, run.predictions
    return {
        "p": model.p,
        "family": model.family.name,
        "prior": model.prior.name,
        "prior_scale": float(model.prior.scale) if model.prior.proper else None,
        "sigma": model.family.fixed.get("sigma"),
        "leverage": json_numbers(run.leverage),
        "loo_residuals": json_numbers(run.loo_residuals),
        "loo_predictions": json_numbers(found.mean),
        "scores": {_SCORES[name]: json_number(v) for name, v in scores(model, found).items()},
    }
