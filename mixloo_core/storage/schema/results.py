"""A result as a record."""

from dataclasses import asdict
from typing import Any

import numpy as np

from mixloo_core.analysis.future.run import Forecasts, forecasts_of
from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Extract, Result, Run
from mixloo_core.checks.predictions import Predictions
from mixloo_core.engines.draws import Draws, SeveralModes, WeightCheck
from mixloo_core.engines.gibbs.latents import Collapsed
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.row_estimates import RowEstimates
from mixloo_core.model.target import Target
from mixloo_core.sampling.convergence import Convergence
from mixloo_core.sampling.settings import Settings
from mixloo_core.storage.schema import Record, problems


class _Layout:
    """The keys of a flat record, with the attribute that each is kept in if that differs."""

    def __init__(self, kind: Any, keys: str, **attributes: str) -> None:
        self.kind, self.attributes = kind, {key: key for key in keys.split()} | attributes

    def write(self, value: Any) -> Record | None:
        return value and {key: getattr(value, name) for key, name in self.attributes.items()}

    def read(self, record: Record | None, **others: Any) -> Any:
        if record is None:
            return None
        values = {name: record[key] for key, name in self.attributes.items()}
        tuples = {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
        return self.kind(**values | tuples | others)


_TARGET = _Layout(Target, "kind power left_out log_alpha focused")
_DRAWS = _Layout(Draws, "engine divergences saturated seconds", parameters="params")
_WEIGHTS = _Layout(WeightCheck, "points effective k second_mode")
_MODES = _Layout(SeveralModes, "shares", parameters="params")
_COLLAPSED = _Layout(Collapsed, "mean variance log_lik control")
_CONVERGENCE = _Layout(Convergence, "names rhat ess_bulk ess_tail divergences problems too_short")
_ESTIMATE = _Layout(
    Estimate,
    "pointwise pointwise_mcse flagged mcse lppd pareto_k source notes rounds refined_seconds",
)
_DETAIL = _Layout(RowEstimates, "doubt remote withdrawn series drift")
_PREDICTIONS = _Layout(
    Predictions,
    "coefficient_mean coefficient_sd mean sd below up_to crps quantiles shift effective chances",
)


def write(run: Result) -> Record:
    """Everything but the manifest."""
    full = run.rowwise
    return {
        "problem": problems.write(run.model),
        "settings": asdict(run.settings),
        "seconds": run.seconds,
        "estimates": [
            {"method": name, "seconds": run.method_seconds[name]}
            | {"values": _ESTIMATE.write(estimate), "detail": _DETAIL.write(estimate.answers)}
            for name, estimate in run.estimates.items()
        ],
        "samples": [
            {
                "target": _TARGET.write(target),
                "draws": _DRAWS.write(draws),
                "collapsed": _COLLAPSED.write(draws.collapsed),
                "weights": _WEIGHTS.write(draws.weights),
                "modes": _MODES.write(draws.modes),
                "to_posterior": draws.to_posterior,
                "convergence": _CONVERGENCE.write(run.convergence.get(target)),
            }
            for target, draws in run.samples.items()
        ],
        "divergence": run.divergence,
        "extract": run.extract and _write_extract(run.extract),
        "leverage": full and full.leverage,
        "predictions": _PREDICTIONS.write(run.predictions),
        "forecasts": _PREDICTIONS.write(forecasts_of(run)),
    }


def read(record: Record) -> Result:
    """Raises LookupError, TypeError or ValueError on anything that `write` cannot have written."""
    problem = problems.read(record["problem"])
    samples = {_TARGET.read(sample["target"]): sample for sample in record["samples"]}
    estimates = {entry["method"]: _read_estimate(entry) for entry in record["estimates"]}
    if not set(estimates) <= set(METHODS):
        raise ValueError("it holds an unknown method")
    if any(len(estimate.pointwise) != problem.n for estimate in estimates.values()):
        raise ValueError("its results do not fit its rows")
    parts: Record = {
        "model": problem,
        "settings": Settings(**record["settings"]),
        "seconds": record["seconds"],
        "estimates": estimates,
        "method_seconds": {entry["method"]: entry["seconds"] for entry in record["estimates"]},
        "samples": {
            target: _DRAWS.read(
                s["draws"],
                target=target,
                collapsed=_COLLAPSED.read(s["collapsed"]),
                weights=_WEIGHTS.read(s.get("weights")),
                modes=_MODES.read(s.get("modes")),
                to_posterior=s.get("to_posterior"),
            )
            for target, s in samples.items()
        },
        "convergence": {
            target: _CONVERGENCE.read(s["convergence"])
            for target, s in samples.items()
            if s["convergence"]
        },
        "divergence": record["divergence"],
        "extract": record.get("extract") and _read_extract(record["extract"]),
    }
    if problem.future:
        return Forecasts(**parts, forecasts=_PREDICTIONS.read(record["forecasts"]))
    if not problem.rowwise:
        return Result(**parts, predictions=_PREDICTIONS.read(record.get("predictions")))
    predictions = _PREDICTIONS.read({"chances": None} | record["predictions"])
    return Run(**parts, leverage=record["leverage"], predictions=predictions)


def _write_extract(extract: Extract) -> Record:
    """The user's words are values, and never keys."""
    return {
        "parameters": extract.draws,
        "coefficients": extract.coefficients,
        "groups": [
            {"factor": factor, "names": list(columns), "columns": list(columns.values())}
            for factor, columns in extract.groups.items()
        ],
    }


def _read_extract(record: Record) -> Extract:
    groups = {
        table["factor"]: {
            name: np.array(column, object) if isinstance(column, list) else column
            for name, column in zip(table["names"], table["columns"], strict=True)
        }
        for table in record["groups"]
    }
    coefficients = record.get("coefficients") and {
        name: np.array(column, object) if isinstance(column, list) else column
        for name, column in record["coefficients"].items()
    }
    return Extract(record["parameters"], groups, coefficients)


def _read_estimate(entry: Record) -> Estimate:
    """The detail does not repeat what the estimate holds. `balanced` names no sources."""
    values, detail = entry["values"], entry["detail"]
    n = len(values["pointwise"])
    rows = detail and _DETAIL.read(
        detail,
        rows=np.arange(n),
        pointwise=values["pointwise"],
        error=values["pointwise_mcse"],
        k=values["pareto_k"],
        source=np.array(values["source"] or [entry["method"]] * n, object),
        doubt=np.array(detail["doubt"], object),
        withdrawn=detail["withdrawn"] > 0,
    )
    estimate: Estimate = _ESTIMATE.read(values, answers=rows)
    return estimate
