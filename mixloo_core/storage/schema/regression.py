"""A resolved regression as a record: every column, coding, scaling and prior is spelled out."""

from dataclasses import asdict

import numpy as np

from mixloo_core.errors import StorageError
from mixloo_core.formula.design import Design
from mixloo_core.model.families import FAMILIES
from mixloo_core.model.priors import PRIORS
from mixloo_core.model.regression import Model
from mixloo_core.model.scaling import Scaling
from mixloo_core.model.spec import ModelSpec
from mixloo_core.storage.schema import Record, tables
from mixloo_core.storage.schema.effects import read_effects, write_effects
from mixloo_core.storage.schema.parameters import read_parameters, write_parameter


def write(model: Model) -> Record:
    """The options are kept to be shown and edited. The model is never built from them again."""
    design, family, prior = model.design, model.family, model.prior
    if not model.scaling or model.added_terms:
        raise StorageError("Only a model that comes from build_model can be saved.")
    return {
        "options": asdict(model.spec),
        "table": design.table and tables.write_table(design.table),
        **write_design(design),
        "scaling": {"centre": model.scaling.centre, "scale": model.scaling.scale},
        "family": {
            "name": family.name,
            "location": family.location,
            "unit": family.unit,
            "fixed": family.fixed,
            "sampled": [write_parameter(q) for q in family.sampled],
        },
        "prior": {
            "name": prior.name,
            "scale": prior.scale,
            "fixed": prior.fixed,
            "sampled": [write_parameter(q) for q in prior.sampled],
        },
        "effects": [write_effects(term) for term in model.effects],
        "intercept": {"mean": model.location, "sd": model.intercept_sd},
        "check": _densities(model, model.starting_point(np.random.default_rng(0))),
    }


def write_design(design: Design) -> Record:
    """The parts of a regression's record that come from its design."""
    codings = design.codings or [()] * len(design.names)
    return {
        "rows": tables.write_rows(design),
        "design": {
            "columns": [
                {"name": name, "factors": [{"of": of, "level": level} for of, level in coding]}
                for name, coding in zip(design.names, codings, strict=True)
            ],
            "has_intercept": design.intercept,
            "x": design.x,
            "y": design.y,
            "offset": design.offset,
            "trials": design.trials,
            "log_jacobian": design.log_jacobian,
            "levels": design.levels,
            "notes": design.notes,
        },
    }


def read(record: Record) -> Model:
    """Raises ValueError if its parts contradict each other."""
    design, family, prior = _read_design(record), record["family"], record["prior"]
    scaling = Scaling(record["scaling"]["centre"], record["scaling"]["scale"])
    kind = FAMILIES[family["name"]]
    resolved = kind.resolved(
        family["location"],
        family["unit"],
        read_parameters(family),
        family["fixed"],
        len(design.levels) * kind.labelled,
    )
    x = scaling.apply(design.x)
    model = Model(
        spec=ModelSpec(**record["options"]),
        design=design,
        notes=tuple(record["notes"]),
        family=resolved,
        prior=PRIORS[prior["name"]].resolved(
            prior["scale"], read_parameters(prior), prior["fixed"]
        ),
        x=x if resolved.outputs == 1 else x.repeat(resolved.outputs, axis=1),
        effects=tuple(read_effects(r, k) for k, r in enumerate(record.get("effects", ()), 1)),
        scaling=scaling,
        location=record["intercept"]["mean"],
        intercept_sd=record["intercept"]["sd"],
    )
    _check_against_table(design)
    if check := record["check"]:
        now = _densities(model, check["point"])
        if not all(np.allclose(now[k], check[k], 1e-8, 1e-8) for k in ("log_lik", "log_prior")):
            raise ValueError("its model no longer gives the densities that it was saved with")
    return model


def _densities(model: Model, point: Record) -> Record:
    """Every cell of the design, and every number of the family and the priors, moves these."""
    return {
        "point": point,
        "log_lik": model.log_lik(point),
        "log_prior": model.log_prior(point)[()],
    }


def _check_against_table(design: Design) -> None:
    """For the columns whose factors stand in the table as they are."""
    if not design.table:
        return
    cells, places = design.table.cells, design.rows - 1
    for name, coding, stored in zip(design.names, design.codings, design.x.T, strict=True):
        if coding and all(factor in cells for factor, _ in coding):
            parts = [cells[of] if level is None else cells[of] == level for of, level in coding]
            product = np.prod([part[places].astype(np.float64) for part in parts], axis=0)
            if not np.allclose(product, stored, 1e-12, 0):
                raise ValueError(f"its column {name} does not match its table")


def _read_design(record: Record) -> Design:
    design, rows = record["design"], tables.read_rows(record["rows"])
    columns = design["columns"]
    return Design(
        response=rows.response,
        rows=rows.rows,
        labels=rows.labels,
        observed=rows.observed,
        table=record["table"] and tables.read_table(record["table"]),
        names=tuple(column["name"] for column in columns),
        codings=tuple(tuple((f["of"], f["level"]) for f in c["factors"]) for c in columns),
        intercept=design["has_intercept"],
        x=design["x"],
        y=design["y"],
        offset=design["offset"],
        trials=design["trials"],
        log_jacobian=design["log_jacobian"],
        levels=tuple(design.get("levels", ())),
        notes=tuple(design["notes"]),
    )
