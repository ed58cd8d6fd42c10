"""A run as JSON. These keys are public: later releases may add to them, never take away."""

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from mixloo_core.analysis.result import Result, Run
from mixloo_core.arrays import COARSE_FROM
from mixloo_core.checks.calibration import loo_pit, scores
from mixloo_core.checks.findings.finding import as_json
from mixloo_core.conclusions.coefficients import USUAL_LEVEL, estimates, has_estimates
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.model.units import ratio_name
from mixloo_core.report.conclusions import records
from mixloo_core.report.quality import error_caution, gain_over_baseline
from mixloo_core.report.verdict import verdict

if TYPE_CHECKING:
    import pandas as pd

_SCORES = {
    **{name: name.lower() for name in ("RMSE", "MAE", "CRPS", "AUC", "accuracy", "concordance")},
    **{"R²": "r2", "90% coverage": "coverage_90", "Brier score": "brier"},
}


def json_number(value: float) -> float | None:
    """None for NaN and infinities, which JSON lacks."""
    return float(value) if math.isfinite(value) else None


def json_numbers(values: np.ndarray) -> list[Any]:
    """The same for each value of an array."""
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return list(values.tolist())
    return [json_number(value) for value in values.tolist()]


def predictions_json(predicted: "pd.DataFrame", level: float) -> dict[str, Any]:
    """What `mixloo predict --json` prints: each column of `predict`'s table as a list."""
    lists = {name: json_numbers(np.asarray(column)) for name, column in predicted.items()}
    if "class" in lists:
        lists["class"] = [name if isinstance(name, str) else None for name in lists["class"]]
    chances = {name[2:-1]: lists.pop(name) for name in predicted if name.startswith("P(")}
    about = {
        "n": len(predicted),
        "level": level,
        "rows": lists.pop("row"),
        "notes": predicted.attrs["notes"],
    }
    return about | lists | ({"chances": chances} if chances else {})


def run_json(run: Result) -> dict[str, Any]:
    """What `mixloo run --json` prints. Lists follow the order of `rows`."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return json_numbers(value) if isinstance(value, np.ndarray) else value

    return dict(plain(summary(run)))


def json_pieces(value: Any) -> Iterator[str]:
    """A summary as JSON text, one list at a time: on a long table, all at once takes gigabytes."""
    if isinstance(value, dict):
        for place, (key, item) in enumerate(value.items()):
            yield f"{', ' if place else '{'}{json.dumps(key)}: "
            yield from json_pieces(item)
        yield "}" if value else "{}"
    elif isinstance(value, np.ndarray) and value.size > COARSE_FROM:
        from pydantic_core import to_json  # six times as fast, which here repays its import

        yield to_json(value.tolist(), inf_nan_mode="null").decode()
    else:
        plain = json_numbers(value) if isinstance(value, np.ndarray) else value
        yield json.dumps(plain, allow_nan=False)


def _estimate(estimate: Estimate, caveat: str | None) -> dict[str, Any]:
    """One method's results. Whatever is unknown or infinite is None."""
    result: dict[str, Any] = {
        "elpd": json_number(estimate.elpd),
        "se": json_number(estimate.se),
        "mcse": json_number(estimate.mcse),
        "p_loo": json_number(estimate.p_loo),
        "pointwise": estimate.pointwise,
        "pointwise_mcse": estimate.pointwise_mcse,
        "flagged": estimate.flagged,
        "reliable": estimate.reliable,
        "caveat": caveat,
    }
    if estimate.pareto_k is not None:
        result["pareto_k"] = estimate.pareto_k
    if estimate.source is not None:
        result["source"] = list(estimate.source)
    if estimate.answers:
        result["doubt"] = [doubt or None for doubt in estimate.answers.doubt]
    return result


def summary(run: Result, level: float = USUAL_LEVEL) -> dict[str, Any]:
    """The same, with arrays in place of the lists of numbers."""
    model, judged = run.model, verdict(run)
    step, found = judged.step, model.stan_model and model.stan_model.derivation
    findings = [as_json(finding) for finding in run.findings]  # before the lists take their memory
    return {
        "n": model.n,
        "seconds": run.seconds,
        "description": model.headline,
        "formula": model.formula,
        "se_caution": error_caution(run),
        "question": model.question,
        "derived": found
        and {"code": found.code, "observed": list(found.observed), "rows": found.rows},
        "rows": model.design.rows,
        "labels": list(model.design.labels),
        "methods": {name: _estimate(e, run.caveat(name)) for name, e in run.estimates.items()},
        "divergence": run.divergence,
        "mixture_shares": run.mixture_shares,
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
        "notes": [*model.notes, *dict.fromkeys(n for e in run.estimates.values() for n in e.notes)],
        "warnings": run.warnings,
        "findings": findings,
        "checked": run.review.questions,
        "level": level,
        "coefficients": records(estimates(run, level)[0]) if has_estimates(run) else [],
    } | _rows_json(run)


def _rows_json(run: Result) -> dict[str, Any]:
    own = _regression_json(run.rowwise) if run.rowwise else _forecasts_json(run)
    return own | (_predictions_json(run.predictive) if run.predictive else {})


def _forecasts_json(run: Result) -> dict[str, Any]:
    if not (future := run.model.future):
        return {}
    from mixloo_core.report.forecasts import columns

    return {"future": future.time, "after": future.after, "forecasts": columns(run)}


def _regression_json(run: Run) -> dict[str, Any]:
    model = run.model
    return {
        "p": model.p,
        "ratio": ratio_name(model),
        "prior": model.prior.name,
        "prior_scale": float(model.prior.scale) if model.prior.proper else None,
        "sigma": model.family.fixed.get("sigma"),
        "leverage": run.leverage,
    }


def _predictions_json(run: Run) -> dict[str, Any]:
    model, found = run.model, run.predictions
    return {
        "family": model.family.name,
        "baseline": dict(
            zip(("gain", "se"), map(json_number, gain_over_baseline(run)), strict=True)
        ),
        "loo_residuals": run.loo_residuals,
        "loo_predictions": found.mean,
        "loo_pit": loo_pit(found, run.settings.seed),
        "scores": {_SCORES[name]: json_number(v) for name, v in scores(model, found).items()},
    }
