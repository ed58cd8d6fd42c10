"""A resolved regression as a record: every column, coding, scaling and prior is spelled out."""

from dataclasses import asdict, replace

import numpy as np

from mixloo_core.errors import StorageError
from mixloo_core.formula.design import Design
from mixloo_core.formula.terms import Timing
from mixloo_core.formula.values import Order
from mixloo_core.io.cells import is_numeric
from mixloo_core.model.families import FAMILIES, adapted, links_of
from mixloo_core.model.families.predicted import Predicted
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.priors import PRIORS
from mixloo_core.model.priors.base import Prior
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import ModelSpec
from mixloo_core.model.terms.second import SecondFormula
from mixloo_core.storage.schema import Record, encoders, tables
from mixloo_core.storage.schema.effects import read_effects, write_effects
from mixloo_core.storage.schema.parameters import read_parameters, write_parameter


def write(model: Model) -> Record:
    """The options are kept to be shown and edited. The model is never built from them again."""
    design, family, prior = model.design, model.family, model.prior
    if not model.scaling or len(model.added_terms) > bool(model.second):
        raise StorageError("Only a model that comes from build_model can be saved.")
    codings = design.codings or [()] * len(design.names)
    predictor = {
        "columns": [
            {"name": name, "factors": encoders.write_coding(coding)}
            for name, coding in zip(design.names, codings, strict=True)
        ],
        "has_intercept": design.intercept,
        "x": design.x,
        "offset": design.offset,
        "scaling": encoders.write_scaling(model.scaling),
        "intercept": {"mean": model.location, "sd": model.intercept_sd},
        "prior": _write_prior(prior),
    }
    return {
        "options": asdict(model.spec),
        "table": design.table and tables.write_table(design.table),
        "design_notes": design.notes,
        "encoder": design.encoder and encoders.write(design.encoder),
        "extras": dict(design.extras),
        "timing": design.timing and asdict(design.timing),
        "response": {
            "y": design.y,
            "parts": dict(design.parts),
            "log_jacobian": design.log_jacobian,
            "levels": design.levels,
            "order": design.order.name.lower(),
        },
        "family": {
            "name": family.name,
            "link": family.link,
            "location": family.location,
            "unit": family.unit,
            "fixed": family.fixed,
            "sampled": [write_parameter(q) for q in family.sampled],
        },
        "predictors": [predictor, *([_write_second(model)] if model.second else [])],
        "terms": [write_effects(term) for term in model.effects],
        "check": _densities(model, model.starting_point(np.random.default_rng(0))),
    }


def _write_prior(prior: Prior) -> Record:
    sampled = [write_parameter(q) for q in prior.sampled]
    return {"name": prior.name, "scale": prior.scale, "fixed": prior.fixed, "sampled": sampled}


def _read_prior(record: Record) -> Prior:
    return PRIORS[record["name"]].resolved(
        record["scale"], read_parameters(record), record["fixed"]
    )


def _write_second(model: Model) -> Record:
    assert model.second and isinstance(model.family, Predicted)
    term = model.second
    return {
        "sampled": [write_parameter(model.family.parameter)],
        "columns": [
            {"name": name, "factors": encoders.write_coding(coding)}
            for name, coding in zip(term.names, term.codings, strict=True)
        ],
        "modelled": term.columns,
        "scaling": encoders.write_scaling(term.scaling),
        "intercept": {"mean": term.centre, "sd": term.intercept_sd},
        "prior": _write_prior(term.prior),
    }


def _with_second(model: Model, record: Record, parameter: Parameter) -> Model:
    term = SecondFormula(
        columns=record["modelled"],
        names=tuple(column["name"] for column in record["columns"]),
        codings=tuple(encoders.read_coding(column["factors"]) for column in record["columns"]),
        parameter=parameter.name,
        scaling=encoders.read_scaling(record["scaling"]),
        prior=_read_prior(record["prior"]),
        centre=record["intercept"]["mean"],
        intercept_sd=record["intercept"]["sd"],
    )
    family = Predicted(model.family, parameter, term.centre)
    return replace(model.with_term(term), family=family)


def read(record: Record) -> Model:
    """Raises ValueError if its parts contradict each other."""
    (predictor, *further), family = record["predictors"], record["family"]
    design = _read_design(record, predictor)
    predicted = [q for second in further for q in read_parameters(second)]
    scaling, kind = encoders.read_scaling(predictor["scaling"]), FAMILIES[family["name"]]
    if family["link"] not in (None, *links_of(kind)) or design.parts.keys() - kind.parts:
        raise ValueError("its family does not fit its link or its response")
    resolved = kind.resolved(
        family["location"],
        family["unit"],
        read_parameters(family) + predicted,
        family["fixed"],
        len(design.levels) * kind.labelled,
    )
    x = scaling.apply(design.x)
    model = Model(
        spec=ModelSpec(**record["options"]),
        design=design,
        notes=tuple(record["notes"]),
        family=adapted(resolved, family["link"], design.parts),
        prior=_read_prior(predictor["prior"]),
        x=x.repeat(resolved.outputs, axis=1) if kind.by_class else x,
        effects=tuple(read_effects(term, k) for k, term in enumerate(record["terms"], 1)),
        scaling=scaling,
        location=predictor["intercept"]["mean"],
        intercept_sd=predictor["intercept"]["sd"],
    )
    if further:
        (second,), (parameter,) = further, predicted
        model = _with_second(model, second, parameter)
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
    memory = design.encoder.memory if design.encoder else {}

    def stands(of: str, level: str | None) -> bool:
        converted = memory.get(f"type of {of}", ("",))[0] in ("date", "logical")
        return of in cells and is_numeric(cells[of]) == (level is None) and not converted

    for name, coding, stored in zip(design.names, design.codings, design.x.T, strict=True):
        if coding and all(stands(*factor) for factor in coding):
            parts = [cells[of] if level is None else cells[of] == level for of, level in coding]
            product = np.prod([part[places].astype(np.float64) for part in parts], axis=0)
            if not np.allclose(product, stored, 1e-12, 0):
                raise ValueError(f"its column {name} does not match its table")


def _read_design(record: Record, predictor: Record) -> Design:
    response, rows, columns = (
        record["response"],
        tables.read_rows(record["rows"]),
        predictor["columns"],
    )
    timing = record.get("timing")
    return Design(
        response=rows.response,
        rows=rows.rows,
        labels=rows.labels,
        observed=rows.observed,
        table=record["table"] and tables.read_table(record["table"]),
        encoder=record["encoder"] and encoders.read(record["encoder"]),
        extras=record["extras"],
        timing=timing and Timing(timing["time"], tuple(timing["factors"]), timing["step"]),
        names=tuple(column["name"] for column in columns),
        codings=tuple(encoders.read_coding(column["factors"]) for column in columns),
        intercept=predictor["has_intercept"],
        x=predictor["x"],
        offset=predictor["offset"],
        y=response["y"],
        parts=response["parts"],
        log_jacobian=response["log_jacobian"],
        levels=tuple(response["levels"]),
        order=Order[response["order"].upper()],
        notes=tuple(record["design_notes"]),
    )
