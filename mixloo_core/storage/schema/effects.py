"""Group effects and smooths as records."""

from mixloo_core.model.scaling import Scaling
from mixloo_core.model.terms.effects import Effects
from mixloo_core.model.terms.groups import GroupEffects
from mixloo_core.model.terms.smooth import Smooth
from mixloo_core.storage.schema import Record
from mixloo_core.storage.schema.parameters import read_parameters, write_parameter


def write_effects(term: Effects) -> Record:
    """What both kinds have, and then what this kind has."""
    shared = {
        "factor": term.factor,
        "levels": term.levels,
        "index": term.index,
        "columns": term.columns,
        "output": term.output,
        "sampled": [write_parameter(q) for q in term.parameters],
    }
    if isinstance(term, Smooth):
        return shared | {"kind": "smooth", "x": term.values, "grid": term.grid, "basis": term.basis}
    assert isinstance(term, GroupEffects)
    scaling = {"centre": term.scaling.centre, "scale": term.scaling.scale}
    return shared | {"kind": "groups", "names": term.names, "scaling": scaling}


def read_effects(record: Record, number: int) -> Effects:
    """`number` is its place among the model's effects, from 1."""
    shared: Record = {
        "number": number,
        "factor": str(record["factor"]),
        "levels": tuple(record["levels"]),
        "index": record["index"],
        "columns": record["columns"],
        "output": int(record["output"]),
        "parameters": tuple(read_parameters(record)),
    }
    if record["kind"] == "smooth":
        return Smooth(**shared, values=record["x"], grid=record["grid"], basis=record["basis"])
    scaling = Scaling(record["scaling"]["centre"], record["scaling"]["scale"])
    return GroupEffects(**shared, names=tuple(record["names"]), scaling=scaling)
