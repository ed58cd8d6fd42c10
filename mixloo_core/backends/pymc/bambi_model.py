"""What a Bambi model adds to the PyMC model that it builds."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from mixloo_core.backends.pymc.graphs import Tensor

ROWS = "__obs__"
"""Bambi's name for the axis of the rows."""
CENTRED = (
    "Bambi centres the predictors by default, and an intercept here is that of the centred ones. "
    "Pass the bambi.Model itself to have it at zero, as Bambi reports it."
)


def is_bambi(model: object) -> bool:
    """Without importing Bambi."""
    return any(kind.__module__.partition(".")[0] == "bambi" for kind in type(model).__mro__)


def unwrapped(model: Any) -> tuple[Any, str, dict[str, Tensor]]:
    """Its PyMC model, its formula, and each intercept with the predictors at zero."""
    if not model.built:
        model.build()
    inner, intercepts = model.backend.model, {}
    for built in model.backend.distributional_components.values():
        part = built.component
        if part.intercept_term and part.common_terms and model.center_predictors:
            name = part.intercept_term.alias or part.intercept_term.name
            intercept = inner[name]
            slopes = [
                inner[term.alias or term.name].reshape((-1, intercept.size))
                for term in part.common_terms.values()
            ]
            means = np.mean(built.design_matrix_without_intercept, axis=0)
            intercepts[name] = intercept - (means @ pt.concatenate(slopes)).reshape(intercept.shape)
    return inner, "; ".join(model.formula.get_all_formulas()), intercepts
