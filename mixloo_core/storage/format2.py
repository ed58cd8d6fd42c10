"""From a record of format 2 to one of format 3. Only a regression's layout differs."""

from mixloo_core.storage.schema import Record


def upgraded(run: Record) -> Record:
    """Nothing is recomputed. The model gets no encoder, since format 2 had none."""
    return run | {"problem": _problem(run["problem"])}


def _problem(old: Record) -> Record:
    if old["kind"] == "groups":
        return old | {"regression": _problem(old["regression"])}
    if old["kind"] != "regression":
        return old
    design, options = old["design"], old["options"]
    predictor = {key: design[key] for key in ("columns", "has_intercept", "x", "offset")}
    return old | {
        "design_notes": design["notes"],
        "encoder": None,
        "extras": {name: options[name] for name in ("offset", "trials") if options[name]},
        "response": {
            "y": design["y"],
            "parts": {} if design["trials"] is None else {"trials": design["trials"]},
            "log_jacobian": design["log_jacobian"],
            "levels": design.get("levels", ()),
            "order": "none",
        },
        "family": old["family"] | {"link": None},
        "predictors": [predictor | {key: old[key] for key in ("scaling", "intercept", "prior")}],
        "terms": old.get("effects", ()),
    }
