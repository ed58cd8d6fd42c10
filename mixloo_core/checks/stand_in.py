"""A built-in regression that stands in for a Stan program, wherever predictions are examined.

It is never fitted. It brings the family, the response, and the columns along which residuals are
searched; the predictions themselves are the program's.
"""

import json
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import orthonormal
from mixloo_core.errors import InputError
from mixloo_core.io.table import Table
from mixloo_core.model.build import build_model
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.spec import ModelSpec

_MOST_COLUMNS = 30
_TRIALS = "its trials"


def _columns(data: str, names: tuple[str, ...]) -> dict[str, Array]:
    """The vectors among these data, and each column of a matrix. Constant ones tell nothing."""
    given, found = json.loads(data), {}
    for name in names:
        values = np.array(given[name], np.float64)
        if values.ndim == 1:
            found[name] = values
        elif values.ndim == 2:
            found |= {f"{name}[:, {k}]": column for k, column in enumerate(values.T, 1)}
    return {name: x for name, x in found.items() if np.isfinite(x).all() and np.ptp(x)}


def stand_in(problem: Problem) -> Model | None:
    """None unless the problem's rows all follow one built-in family."""
    program, design = problem.stan_model, problem.design
    if not (program and (found := program.derivation) and found.family):
        return None
    columns = _columns(program.data, found.predictors)
    length = max([design.rows[-1], *map(len, columns.values())])
    own = {design.response: design.observed} | ({_TRIALS: found.trials} if found.trials else {})
    cells = {name: np.full(length, np.nan) for name in own}
    for name, values in own.items():
        cells[name][design.rows - 1] = values
    for some in (columns, {}) if len(columns) <= min(_MOST_COLUMNS, problem.n / 3) else ({},):
        trials = f" | trials(`{_TRIALS}`)" if found.trials else ""
        terms = " + ".join(f"`{name}`" for name in some) or "1"
        spec = ModelSpec(formula=f"`{design.response}`{trials} ~ {terms}", family=found.family)
        with suppress(InputError):
            model = build_model(Table(cells | some, program.name, made_from=program.digest), spec)
            if model.n == problem.n:
                return replace(model, design=replace(model.design, labels=design.labels), notes=())
    return None


def leverages(model: Model, p_loo: float) -> Array:
    """Those of its columns, and for each row an equal share of the program's further parameters."""
    own = (orthonormal(model.x) ** 2).sum(axis=1)
    return np.minimum(own + np.fmax(p_loo - own.sum(), 0) / model.n, 1)


def for_a_program(finding: Finding) -> Finding:
    """A remedy changes a formula, so it can only be described."""
    hint = (
        f" For a built-in regression, the remedy would be: {finding.action}."
        if finding.action
        else ""
    )
    return replace(finding, text=f"{finding.text}{hint}", remedy=None, action=None)
