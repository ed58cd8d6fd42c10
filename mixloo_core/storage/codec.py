"""Results as JSON and arrays. Reading builds only the listed records, and runs no stored code."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from mixloo_core.analysis.result import Result, Run
from mixloo_core.checks.predictions import Predictions
from mixloo_core.data.observations import Observations
from mixloo_core.data.table import Table
from mixloo_core.engines.draws import Draws
from mixloo_core.engines.gibbs.latents import Collapsed
from mixloo_core.errors import InputError
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.row_estimates import Assembled, RowEstimates
from mixloo_core.model.build import build_model
from mixloo_core.model.external import ExternalModel
from mixloo_core.model.grouped import Grouped
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import ModelSpec
from mixloo_core.model.stan.user_program import StanModel
from mixloo_core.model.target import Target
from mixloo_core.sampling.convergence import Convergence
from mixloo_core.sampling.settings import Settings

RECORDS: dict[str, Any] = {
    "answers": RowEstimates,
    "assembled": Assembled,
    "collapsed": Collapsed,
    "convergence": Convergence,
    "draws": Draws,
    "estimate": Estimate,
    "given": ExternalModel,
    "grouped": Grouped,
    "observations": Observations,
    "predictions": Predictions,
    "result": Result,
    "run": Run,
    "settings": Settings,
    "spec": ModelSpec,
    "stan-model": StanModel,
    "table": Table,
    "target": Target,
}
"""These names and the records' fields are the file format: changing one needs a migration."""
_NAMES = {kind: name for name, kind in RECORDS.items()}


def encode(value: Any, store: Callable[[np.ndarray], str]) -> Any:
    """`store` keeps an array, and returns its name."""
    match value:
        case np.ndarray() if value.dtype == object:
            return {"$": "words", "items": value.tolist()}
        case np.ndarray():
            return {"$": "array", "name": store(value)}
        case np.generic():
            return value.item()
        case tuple() | list():
            return [encode(item, store) for item in value]
        case dict():
            return {"$": "map", "items": encode(list(value.items()), store)}
        case pd.DataFrame():
            numeric = value.select_dtypes("float")
            text = {
                k: [None if pd.isna(v) else v for v in value[k]] for k in value if k not in numeric
            }
            numbers = encode(numeric.to_numpy(np.float64), store)
            return {
                "$": "frame",
                "columns": list(value),
                "numbers": numbers,
                "text": encode(text, store),
            }
        case Model():
            parts = {"table": value.design.table, "spec": value.spec, "facts": _facts(value)}
            return {"$": "model"} | {name: encode(part, store) for name, part in parts.items()}
        case None | str() | int() | float():
            return value
    record = {field.name: encode(getattr(value, field.name), store) for field in fields(value)}
    return {"$": _NAMES[type(value)]} | record


def decode(value: Any, fetch: Callable[[str], np.ndarray]) -> Any:
    """Raises KeyError, TypeError or ValueError on anything that `encode` cannot have written."""
    if isinstance(value, list):
        return tuple(decode(item, fetch) for item in value)
    if not isinstance(value, dict):
        return value
    parts = {name: decode(part, fetch) for name, part in value.items()}
    match parts.pop("$"):
        case "words":
            return np.array(parts["items"], object)
        case "array":
            return fetch(parts["name"])
        case "map":
            return dict(parts["items"])
        case "frame":
            return _frame(**parts)
        case "model":
            return _model(**parts)
        case kind:
            return RECORDS[kind](**parts)


def _frame(columns: tuple[str, ...], numbers: np.ndarray, text: dict[str, Any]) -> pd.DataFrame:
    numeric = iter(numbers.T)
    cells = {k: pd.array(list(text[k]), "str") if k in text else next(numeric) for k in columns}
    return pd.DataFrame(cells, pd.RangeIndex(1, len(numbers) + 1))


def _facts(model: Model) -> dict[str, Any]:
    scales = [
        model.prior.scale,
        model.location,
        model.intercept_sd or 0,
        *model.family.fixed.values(),
    ]
    return {
        "names": (model.family.name, *model.parameter_names),
        "numbers": np.concatenate([scales, model.design.rows, model.design.y, (model.x**2).sum(0)]),
    }


def _model(table: Table, spec: ModelSpec, facts: dict[str, Any]) -> Model:
    """It is built afresh, so a file cannot hold a model that the settings could not describe."""
    model = build_model(table, spec)
    now = _facts(model)
    if now["names"] != facts["names"] or not np.allclose(now["numbers"], facts["numbers"], 1e-5, 0):
        raise InputError("its table and settings no longer give the model that was fitted")
    return model
