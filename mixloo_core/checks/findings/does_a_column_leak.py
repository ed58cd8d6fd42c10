"""Does a column give the response away?"""

import numpy as np

from mixloo_core.checks.findings import columns, remedies
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.errors import listing
from mixloo_core.model.regression import Model

QUESTION = "Does a column all but determine the response?"


def check(model: Model, leaks: dict[str, str]) -> Finding | None:
    """`leaks` is from `leaking_columns`. Those in the model come first.

    A close fit to the only predictor, or to groups that have effects, is what the model is for.
    """
    used, name = columns.predictors(model), model.design.response
    meant = set(columns.group_factors(model))
    if len(used) == 1 and not model.discrete:
        meant |= used
    if found := [column for column in leaks if column in used - meant]:
        advice = (
            f"If {found[0]} is computed from {name}, or known only after it, the model predicts "
            "nothing, and its other coefficients mean little."
        )
        remedy = remedies.without(model, found)
    elif found := [column for column in leaks if column not in used | columns.excluded(model)]:
        advice = f"It is not in the model, and should stay out unless it is known before {name}."
        remedy = {}
    else:
        return None
    others = f" The same goes for {listing(found[1:])}." if found[1:] else ""
    return Finding(
        kind="leakage",
        title=f"The column {found[0]} gives {name} away",
        text=f"In this table, {leaks[found[0]]}. {advice}{others}",
        column=found[0],
        weight=np.inf if remedy else 0.0,
        **remedy,
    )
