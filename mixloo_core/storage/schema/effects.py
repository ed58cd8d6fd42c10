"""Group effects and smooths as records."""

from mixloo_core.model.terms.effects import Effects
from mixloo_core.model.terms.groups import GroupEffects
from mixloo_core.model.terms.smooth import Smooth
from mixloo_core.storage.schema import Record, encoders
from mixloo_core.storage.schema.parameters import read_parameters, write_parameter

KINDS = ("groups", "smooth")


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
        own: Record = {"x": term.values, "grid": term.grid, "basis": term.basis}
        own |= {"by": encoders.write_coding(term.by)}
        return shared | own | {"kind": "smooth", "knots": term.knots, "weights": term.weights}
    assert isinstance(term, GroupEffects)
    return shared | {
        "kind": "groups",
        "names": term.names,
        "scaling": encoders.write_scaling(term.scaling),
        "grouping": term.factors,
        "factors": [encoders.write_coding(coding) for coding in term.codings],
    }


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
        own: Record = {name: record.get(name) for name in ("grid", "basis", "knots", "weights")}
        return Smooth(
            **shared | own, values=record["x"], by=encoders.read_coding(record.get("by", ()))
        )
    return GroupEffects(
        **shared,
        names=tuple(record["names"]),
        scaling=encoders.read_scaling(record["scaling"]),
        factors=tuple(record.get("grouping", ())),
        codings=tuple(map(encoders.read_coding, record.get("factors", ()))),
    )
