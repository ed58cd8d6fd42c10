"""Do rows that share a label in an unused column share their errors too?"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mixloo_core.arrays import Array, Index
from mixloo_core.checks.findings import columns, limits, remedies
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Detection, Residuals, gain_of
from mixloo_core.io.columns import Kind, repeats_labels
from mixloo_core.model.regression import Model

QUESTION = "Do rows that share a label in an unused column share their errors?"
_RATIOS = np.geomspace(0.01, 30, 12)  # of the variance between groups to that within them


def labelled(model: Model) -> list[str]:
    """The unused columns with repeated labels."""
    table = model.design.table
    return [
        name
        for name in columns.unused(model)
        if table and repeats_labels(table.cells[name], table.columns[name])
    ]


def candidates(model: Model) -> list[str]:
    """Those of them with enough groups for a variance, words before numbers."""
    table = model.design.table
    if not table:
        return []
    names = [
        name
        for name in labelled(model)
        if table.columns[name].distinct > columns.FEW_LEVELS
        or table.columns[name].kind is Kind.IDENTIFIER
    ]
    return sorted(names, key=lambda name: table.columns[name].kind is Kind.NUMBER)


def check(residuals: Residuals, earlier: list[Finding], barred: set[str]) -> Detection | None:
    """By the score test for a variance between the groups. A row without a label is alone."""
    model, found = residuals.model, []
    names = [name for name in candidates(model) if name not in barred][: limits.MOST_COLUMNS]
    for name in names:
        group = columns.labels(model, name)[1][residuals.rows]
        group = np.where(group < 0, group.max() + np.cumsum(group < 0), group)
        if fit := shared(residuals, group, np.ones(residuals.n), residuals.alarm / len(names)):
            found.append((fit, name))
    if not found:
        return None
    fit, name = max(found, key=lambda each: each[0].evidence)
    finding = Finding(
        kind="grouping",
        title=f"The rows are grouped by {name}",
        text=(
            f"Rows with the same {name} share their errors, and the model takes them as "
            f"independent. Its {len(columns.labels(model, name)[0]):,} groups account for about "
            f"{fit.ratio / (1 + fit.ratio):.0%} of the errors' variance, so the coefficients' "
            f"intervals cannot be relied on.{columns.about_blanks(model, name)}"
        ),
        column=name,
        weight=fit.evidence,
        residuals=residuals.by_row(residuals.values),
        **remedies.groups(model, name),
    )
    return Detection(finding, fit.rest, fit.evidence)


class Shared(NamedTuple):
    """An effect for each group, fitted to the residuals."""

    evidence: float
    ratio: float
    rest: Residuals


def shared(
    residuals: Residuals, group: Index, along: Array, alarm: float, room: Array | float = 1.0
) -> Shared | None:
    """Each group's own coefficient of `along`, if chance does not explain their differences.

    `room` undoes, for each group, the inflation of its residuals by an effect that it has already.
    """
    weights = along * np.minimum(residuals.sensitivity / np.median(residuals.sensitivity), 1.5)
    # The products of different rows in one group sum to about zero if the rows are independent.
    scores = weights * residuals.tamed
    sums, squares, fourths = (np.bincount(group, scores**power) for power in (1, 2, 4))
    if (variance := 2 * (squares**2 - fourths).sum()) <= 0:
        return None
    freedom = variance**3 / 8 / np.sum((squares**2 - fourths).clip(0) ** 1.5) ** 2
    size = residuals.slack * (room * sums**2 - squares).sum() / np.sqrt(variance)
    if not chdtrc(freedom, max(0, freedom + size * np.sqrt(2 * freedom))) < alarm:
        return None
    gain, ratio = max((_held_out(residuals.tamed, weights, group, r)[0], r) for r in _RATIOS)
    rest = _held_out(residuals.levelled, weights, group, ratio)[1]
    return Shared(gain, ratio, replace(residuals, values=rest, slack=residuals.slack / 2))


def _held_out(values: Array, weights: Array, group: Index, ratio: float) -> tuple[float, Array]:
    """The gain from predicting each residual by the others of its group, and what remains."""
    information = np.bincount(group, weights**2)[group] - weights**2 + 1 / ratio
    effect = (np.bincount(group, weights * values)[group] - weights * values) / information
    sd = np.sqrt(1 + weights**2 / information)
    rest = (values - weights * effect) / sd
    return gain_of(values, rest) - float(np.log(sd).sum()), rest
