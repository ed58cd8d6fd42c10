"""Does the effect of a predictor differ between groups that have only an intercept each?"""

import numpy as np

from mixloo_core.checks.findings import columns, limits, remedies
from mixloo_core.checks.findings.are_the_rows_grouped import shared
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Detection, Residuals
from mixloo_core.model import rewriting
from mixloo_core.model.regression import Model

QUESTION = "Does the effect of a predictor differ between the groups?"


def candidates(model: Model) -> list[tuple[str, str]]:
    """Each variable of one column, with each grouping column by which it does not vary yet."""
    table = model.design.table
    return [
        (name, factor)
        for factor, slopes in rewriting.grouping(model.spec).items()
        if table and factor in table.columns
        for name, places in columns.blocks(model).items()
        if len(places) == 1 and name not in slopes
    ][: limits.MOST_COLUMNS]


def check(residuals: Residuals, earlier: list[Finding], barred: set[str]) -> Detection | None:
    """By the score test for a variance between the groups' slopes."""
    model, found, pairs = residuals.model, [], candidates(residuals.model)
    for name, factor in (
        pair for pair in pairs if pair not in [(f.column, f.beside) for f in earlier]
    ):
        group = columns.labels(model, factor)[1][residuals.rows]
        x, sizes = (
            model.design.x[residuals.rows, columns.blocks(model)[name][0]],
            np.bincount(group),
        )
        within = x - (np.bincount(group, x) / sizes)[group]
        if within.std() < 1e-6 * x.std():
            continue
        room, alarm = 1 - 1 / np.maximum(sizes, 1), residuals.alarm / len(pairs)
        if fit := shared(residuals, group, within / within.std(), alarm, room):
            found.append((fit, name, factor))
    if not found:
        return None
    fit, name, factor = max(found, key=lambda each: each[0].evidence)
    finding = Finding(
        kind="interaction",
        title=f"The effect of {name} depends on {factor}",
        text=(
            f"The model gives every group of {factor} the same effect of {name}. But the errors "
            f"rise along {name} in some groups and fall in others, so that effect looks surer "
            "than it is."
        ),
        column=name,
        beside=factor,
        weight=fit.evidence,
        residuals=residuals.by_row(residuals.values),
        **remedies.slopes(model, factor, name),
    )
    return Detection(finding, fit.rest, fit.evidence)
