"""A resolved regression as a record: every column, coding, scaling and prior is spelled out."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from mixloo_core.data.design import Design
from mixloo_core.errors import StorageError
from mixloo_core.model.families import FAMILIES
from mixloo_core.model.positive import Gamma, HalfCauchy, InverseGamma, Law, PositiveParameter
from mixloo_core.model.priors import PRIORS
from mixloo_core.model.regression import Model
from mixloo_core.model.scaling import Scaling
from mixloo_core.model.spec import ModelSpec
from mixloo_core.storage.schema import Record, tables

_LAWS: dict[str, Callable[[Record], Law]] = {
    "gamma": lambda given: Gamma(given["shape"], given["rate"]),
    "inv_gamma": lambda given: InverseGamma(given["shape"], given["scale"]),
    "cauchy": lambda given: HalfCauchy(given["scale"]),
}
_PARAMETERS = {"sigma", "nu", "phi", "tau", "lambda", "c2", "prior_df"}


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
            "sampled": [_write_parameter(q) for q in family.sampled],
        },
        "prior": {
            "name": prior.name,
            "scale": prior.scale,
            "fixed": prior.fixed,
            "sampled": [_write_parameter(q) for q in prior.sampled],
        },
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
            "notes": design.notes,
        },
    }


def read(record: Record) -> Model:
    """Raises ValueError if its parts contradict each other."""
    design, family, prior = _read_design(record), record["family"], record["prior"]
    scaling = Scaling(record["scaling"]["centre"], record["scaling"]["scale"])
    model = Model(
        spec=ModelSpec(**record["options"]),
        design=design,
        notes=tuple(record["notes"]),
        family=FAMILIES[family["name"]].resolved(
            family["location"], family["unit"], _read_parameters(family), family["fixed"]
        ),
        prior=PRIORS[prior["name"]].resolved(
            prior["scale"], _read_parameters(prior), prior["fixed"]
        ),
        x=scaling.apply(design.x),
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
        notes=tuple(design["notes"]),
    )


def _write_parameter(q: PositiveParameter) -> Record:
    return {
        "name": q.name,
        "symbol": q.symbol,
        "law": {"name": q.law.stan_name} | q.law.arguments,
        "typical": q.typical,
        "lower": q.lower,
        "per_coefficient": q.per_coefficient,
        "is_scale": q.is_scale,
    }


def _read_parameters(owner: Record) -> list[PositiveParameter]:
    """Names enter the model's Stan program, so a file may use none but the known ones."""
    if not {*owner["fixed"], *(q["name"] for q in owner["sampled"])} <= _PARAMETERS:
        raise ValueError("its model has an unknown parameter")
    return [
        PositiveParameter(
            name=q["name"],
            symbol=q["symbol"],
            law=_LAWS[q["law"]["name"]](q["law"]),
            typical=q["typical"],
            lower=float(q["lower"]),
            per_coefficient=q["per_coefficient"],
            is_scale=q["is_scale"],
        )
        for q in owner["sampled"]
    ]
