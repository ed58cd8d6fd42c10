"""From the content of a format 1 file to a result."""

import json
import zipfile
from typing import Any

import numpy as np

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.arrays import Array, log_sum_exp
from mixloo_core.estimators.exact import exact
from mixloo_core.estimators.importance import posterior_log_weights
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.storage import format2
from mixloo_core.storage.archive import CONTENT, read_array
from mixloo_core.storage.format1.defaults import resolve
from mixloo_core.storage.schema import Record, results


def read(archive: zipfile.ZipFile) -> Result:
    """Raises ValueError if the model that its table gives is not the one behind its results."""

    def decoded(entry: Record) -> Any:
        """In format 1, '$' names each object's kind. A map is a list of pairs."""
        if entry["$"] == "array":
            return read_array(archive, entry["name"])
        return entry["items"] if entry["$"] in ("words", "map") else entry

    record = _record(json.loads(archive.read(CONTENT), object_hook=decoded))
    run = results.read(format2.upgraded(record))
    if run.model.regression and not np.allclose(*_fitted_densities(run), 1e-4, 1e-4):
        raise ValueError("its table no longer gives the model that was fitted")
    return run


def _record(old: Record) -> Record:
    seconds, checks = dict(old["method_seconds"]), old["convergence"]
    return {
        "problem": _problem(old["model"]),
        "settings": _fields(old["settings"]),
        "seconds": old["seconds"],
        "estimates": [
            {
                "method": name,
                "seconds": seconds[name],
                "values": {"notes": [], "rounds": 0, "refined_seconds": 0.0} | estimate,
                "detail": _detail(estimate["answers"]) if "answers" in estimate else None,
            }
            for name, estimate in old["estimates"]
        ],
        "samples": [
            {
                "target": target,
                "draws": draws | {"parameters": dict(draws["params"])},
                "collapsed": draws["collapsed"] and draws["collapsed"] | {"control": None},
                "convergence": next((check for of, check in checks if of == target), None),
            }
            for target, draws in old["samples"]
        ],
        "divergence": old["divergence"],
        "leverage": old.get("leverage"),
        "predictions": old.get("predictions"),
    }


def _fields(old: Record) -> Record:
    return {name: value for name, value in old.items() if name != "$"}


def _detail(old: Record) -> Record:
    """The first release knew no evidence but a row's own weights."""
    return old | {
        "doubt": np.where(old["doubtful"], "weights", "").tolist(),
        "withdrawn": np.zeros(len(old["rows"]), np.uint8),
    }


def _problem(old: Record) -> Record:
    if old["$"] == "model":
        facts = dict(old["facts"])
        return resolve(_table(old["table"]), _fields(old["spec"]), facts["names"], facts["numbers"])
    new = old | {"rows": old["design"] | {"numbers": old["design"]["rows"]}}
    if old["$"] == "grouped":
        return new | {"kind": "groups", "regression": _problem(old["regression"])}
    if old["$"] == "given":
        return new | {"kind": "draws", "digest": old["content"]}
    return new | {"kind": {"stan-model": "stan"}[old["$"]]}


def _table(old: Record) -> Record:
    frame = old["frame"]
    return (
        old
        | frame
        | {
            "text": [{"column": name, "cells": cells} for name, cells in frame["text"]],
            "read_with": None if old["options"] is None else dict(old["options"]),
        }
    )


def _fitted_densities(run: Result) -> tuple[Array, Array]:
    """Each row's in-sample density from the rebuilt model, and as it was stored.

    The stored sums of squares cannot tell two standardised designs apart, but these can.
    """
    name, stored = next(iter(run.estimates.items()))
    if not (target := METHODS[name].target(run.model, run.settings)) or name == "exact":
        return exact(run.model).lppd, stored.lppd
    draws = run.samples[target]
    if groups := run.model.grouping:
        first = {key: values[0, :1] for key, values in draws.params.items()}
        return groups.with_log_lik(first)["log_lik"], first["log_lik"]
    log_lik = LogLik.from_draws(run.model, draws)
    log_weights = posterior_log_weights(log_lik)
    sums = [part for _, part in log_lik.mapped(lambda block: log_sum_exp(log_weights + block))]
    return np.concatenate(sums) - log_sum_exp(log_weights), stored.lppd
