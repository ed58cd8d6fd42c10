"""Do the residuals go with a number, or with a few classes, that the model leaves out?"""

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.checks.findings import are_neighbours_alike as autocorrelation
from mixloo_core.checks.findings import are_the_rows_grouped as grouping
from mixloo_core.checks.findings import columns, remedies, shapes
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Detection, Residuals
from mixloo_core.io.columns import Kind
from mixloo_core.model.regression import Model

QUESTION = "Would a column that the model leaves out help to predict?"
_MOST_TESTED, _FEW_CODES = 25, 20


def candidates(model: Model) -> list[str]:
    """Unused numbers, dates and small categories, unless the user took them out by name."""
    table, unwanted = model.design.table, columns.excluded(model)
    return [
        name
        for name in columns.unused(model)
        if table and name not in unwanted
        if (kind := table.columns[name].kind) in (Kind.NUMBER, Kind.DATE)
        or (kind is Kind.CATEGORY and table.columns[name].distinct <= columns.FEW_LEVELS)
    ]


def check(residuals: Residuals, earlier: list[Finding], barred: set[str]) -> Detection | None:
    """A number is tested for a line and for a bend, and a category for its classes' means."""
    model, table = residuals.model, residuals.model.design.table
    assert table
    names = [name for name in candidates(model) if name not in barred]
    # A smooth would mimic an echo along a time, or the effects of a few numbered groups.
    numbered = (k for k in grouping.candidates(model) if table.columns[k].distinct <= _FEW_CODES)
    straight = {*numbered, *(clock.column for clock in autocorrelation.candidates(model))}
    found = []
    for name in _screened(residuals, names):
        x = columns.numbers(model, name)[residuals.rows]
        if len(values := np.unique(x[known := np.isfinite(x)])) < 2:
            continue
        some = residuals if known.all() else residuals.only(known)
        labelled = table.columns[name].kind is Kind.CATEGORY
        line = 1.0 * (x[:, None] == values[1:]) if labelled else shapes.standard(x)
        bends = not (labelled or name in straight) and len(values) >= shapes.FEWEST_VALUES
        chance = some.chance(line[known])
        if bends:
            chance = min(chance / 0.8, shapes.bend_chance(some, x[known]) / 0.2)
        if len(names) * chance < residuals.alarm:
            found.append(_detection(residuals, name, x, line, bends))
    if not found:
        return None
    # A plain term comes before a curve that does about as well.
    found.sort(key=lambda d: (str(d.finding.action).endswith(")"), -d.evidence))
    by_column = {str(detection.finding.column): detection for detection in found}
    return by_column[shapes.simplest({name: d.evidence for name, d in by_column.items()})]


def is_a_curve(finding: Finding) -> bool:
    """Whether it proposes a smooth of an unused column."""
    return finding.kind == "omitted" and str(finding.action).startswith("Add s(")


def _screened(residuals: Residuals, names: list[str]) -> list[str]:
    """On a wide table, only the numbers that go most with the residuals; and the categories."""
    table, rows = residuals.model.design.table, residuals.model.design.rows[residuals.rows] - 1
    assert table
    numbers = [name for name in names if table.columns[name].kind is Kind.NUMBER]
    if len(numbers) <= _MOST_TESTED:
        return names
    x = np.column_stack([shapes.standard(table.cells[name][rows]) for name in numbers])
    x = residuals.projected(residuals.weighted(x))
    likeness = np.abs(residuals.tamed @ x) / (np.linalg.norm(x, axis=0) + 1e-9)
    dropped = {numbers[place] for place in np.argsort(likeness)[:-_MOST_TESTED]}
    return [name for name in names if name not in dropped]


def _detection(residuals: Residuals, name: str, x: Array, line: Array, bends: bool) -> Detection:
    model, some = residuals.model, residuals.only(known := np.isfinite(x))
    options = {"": shapes.gain(some, line[known])}
    if bends and x[known].min() > 0:
        options["log"] = shapes.gain(some, shapes.logarithm(x[known]))
    if bends:
        options["s"] = shapes.curve_gain(some, x[known])
    chosen = shapes.simplest({option: gain.expected for option, gain in options.items()})
    new = options[chosen].rest.columns[:, some.columns.shape[1] :]
    added = np.zeros((residuals.n, new.shape[1]))
    added[known] = new
    finding = Finding(
        kind="omitted",
        title=f"The model leaves out {name}",
        text=(
            f"The errors go with {name}, which is not in the model. Add it only if it is known "
            f"before {model.design.response} is, and is no consequence of that."
            f"{columns.about_blanks(model, name)}"
        ),
        column=name,
        expected_gain=options[chosen].expected,
        residuals=residuals.by_row(residuals.values),
        **remedies.added(model, name, chosen),
    )
    rest = residuals.following(np.column_stack([added, ~known]))
    return Detection(finding, rest, options[chosen].evidence)
