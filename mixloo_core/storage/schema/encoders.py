"""What makes a model's columns from a table, as records."""

from mixloo_core.formula.coding import Coding
from mixloo_core.formula.encoder import Encoder
from mixloo_core.model.scaling import Projection, Scaling
from mixloo_core.storage.schema import Record


def write(encoder: Encoder) -> Record:
    """What it has learnt is either an array or a list of words."""
    return {
        "memory": [{"of": key, "learnt": value} for key, value in encoder.memory.items()],
        "variables": encoder.variables,
        "levels": [{"of": name, "levels": some} for name, some in encoder.levels.items()],
        "grouping": encoder.grouping,
        "crossed": encoder.crossed,
    }


def read(record: Record) -> Encoder:
    """Its variables are parsed when they are used, and never run as code."""
    learnt = ((entry["of"], entry["learnt"]) for entry in record["memory"])
    return Encoder(
        {key: tuple(value) if isinstance(value, list) else value for key, value in learnt},
        tuple(record["variables"]),
        {entry["of"]: tuple(entry["levels"]) for entry in record["levels"]},
        tuple(record["grouping"]),
        tuple(map(tuple, record["crossed"])),
    )


def write_coding(coding: Coding) -> list[Record]:
    """The factors that one column is the product of."""
    return [{"of": of, "level": level} for of, level in coding]


def read_coding(factors: list[Record]) -> Coding:
    """The counterpart of `write_coding`."""
    return tuple((factor["of"], factor["level"]) for factor in factors)


def write_scaling(scaling: Scaling) -> Record:
    """With its projections in the order in which they apply."""
    projections = [
        {"columns": columns, "below": below, "weights": weights}
        for columns, below, weights in scaling.projections
    ]
    return {"centre": scaling.centre, "scale": scaling.scale, "projections": projections}


def read_scaling(record: Record) -> Scaling:
    """Earlier formats have no projections."""
    found = (
        Projection(p["columns"], p["below"], p["weights"]) for p in record.get("projections", ())
    )
    return Scaling(record["centre"], record["scale"], tuple(found))
