"""Each kind of problem as a record."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from mixloo_core.backends.density.problem import DensityModel, Variable
from mixloo_core.backends.external import ExternalModel
from mixloo_core.backends.stan.derivation import Derivation
from mixloo_core.backends.stan.user_program import LOG_LIK, StanModel
from mixloo_core.model.future import Future, in_time
from mixloo_core.model.grouped import Grouped, as_groups
from mixloo_core.model.problem import Problem
from mixloo_core.storage.schema import Record, regression, tables


def write(problem: Problem) -> Record:
    """What all kinds have, and then what this kind has."""
    shared = {
        "kind": problem.kind,
        "notes": problem.notes,
        "rows": tables.write_rows(problem.design),
    }
    return shared | KINDS[problem.kind][0](problem)


def read(record: Record) -> Problem:
    """A stored Stan program is neither compiled nor run."""
    return KINDS[record["kind"]][1](record)


def _shared(record: Record) -> Record:
    return {"design": tables.read_rows(record["rows"]), "notes": tuple(record["notes"])}


def _write_groups(groups: Grouped) -> Record:
    return {
        "regression": write(groups.regression),
        "membership": groups.membership,
        "column": groups.column,
        "seed": groups.seed,
    }


def _read_groups(record: Record) -> Grouped:
    return Grouped(
        design=as_groups(tables.read_rows(record["rows"]), record["column"]),
        notes=tuple(record["notes"]),
        model=regression.read(record["regression"]),
        membership=record["membership"],
        column=record["column"],
        seed=record["seed"],
    )


def _write_future(future: Future) -> Record:
    own = {"time": future.time, "known": future.known, "after": future.after}
    return {"regression": write(future.model)} | own


def _read_future(record: Record) -> Future:
    model, notes = regression.read(record["regression"]), tuple(record["notes"])
    return in_time(model, record["time"], record["known"], record["after"], notes)


def _write_stan(model: StanModel) -> Record:
    return {
        "name": model.name,
        "program": model.program,
        "data": model.data,
        "parameters": model.parameters,
        "variable": model.variable,
        "shape": model.shape,
        "no_mixture": model.no_mixture,
        "unsupported": model.unsupported,
        "derivation": model.derivation and asdict(model.derivation),
        "doubts": model.doubts,
    }


def _read_derivation(record: Record) -> Derivation:
    values: Record = {k: tuple(v) if isinstance(v, list) else v for k, v in record.items()}
    return Derivation(**values)


def _read_stan(record: Record) -> StanModel:
    return StanModel(
        **_shared(record),
        name=record["name"],
        program=record["program"],
        data=record["data"],
        parameters=tuple(record["parameters"]),
        variable=record.get("variable", LOG_LIK),
        shape=tuple(record.get("shape", (0,))),
        no_mixture=record.get("no_mixture"),
        unsupported=record.get("unsupported"),
        derivation=_read_derivation(found) if (found := record.get("derivation")) else None,
        doubts=tuple(record.get("doubts", ())),
    )


def _write_density(model: DensityModel) -> Record:
    """Its functions are code, so they stay behind."""
    return {
        "name": model.name,
        "source": model.source,
        "listing": model.listing,
        "digest": model.content,
        "variables": [
            {"name": v.name, "axes": [{"name": a, "labels": v.axes[a]} for a in v.axes]}
            for v in model.variables
        ],
        "dimensions": model.dimensions,
        "discrete": model.counts,
        "observed": model.observed,
        "doubts": model.doubts,
    }


def _read_density(record: Record) -> DensityModel:
    return DensityModel(
        **_shared(record),
        name=record["name"],
        source=record["source"],
        listing=record["listing"],
        content=record["digest"],
        variables=tuple(
            Variable(v["name"], {axis["name"]: tuple(axis["labels"]) for axis in v["axes"]})
            for v in record["variables"]
        ),
        dimensions=record["dimensions"],
        counts=record["discrete"],
        observed=tuple(record["observed"]),
        doubts=tuple(record["doubts"]),
    )


def _write_external(model: ExternalModel) -> Record:
    return {"description": model.description, "digest": model.content, "doubts": model.doubts}


def _read_external(record: Record) -> ExternalModel:
    return ExternalModel(
        **_shared(record),
        description=record["description"],
        content=record["digest"],
        doubts=tuple(record.get("doubts", ())),
    )


KINDS: dict[str, tuple[Callable[[Any], Record], Callable[[Record], Problem]]] = {
    "regression": (regression.write, regression.read),
    "groups": (_write_groups, _read_groups),
    "future": (_write_future, _read_future),
    "stan": (_write_stan, _read_stan),
    "density": (_write_density, _read_density),
    "draws": (_write_external, _read_external),
}
