"""Do rows that share a label in an unused column share their errors too?"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from mixloo_core.arrays import Array, Index
from mixloo_core.checks.findings import remedies
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Detection, Residuals, gain_of
from mixloo_core.formula.expressions import sources
from mixloo_core.formula.groups import factors_in
from mixloo_core.io.cells import missing
from mixloo_core.io.columns import repeats_labels
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.groups import GroupEffects

QUESTION = "Do rows that share a label in an unused column share their errors?"
_MOST_COLUMNS = 50
_RATIOS = np.geomspace(0.01, 30, 12)  # of the variance between groups to that within them


def candidates(model: Model) -> list[str]:
    """The columns with repeated labels and no gaps that play no part in the model."""
    design, table = model.design, model.design.table
    if not table:
        return []
    texts = [design.response, *design.extras.values(), *design.variables]
    for term in model.mean_effects:
        texts += factors_in(term.factor, table) if isinstance(term, GroupEffects) else ()
    used = {name for text in texts for name in sources(text, table)}
    return [
        name
        for name, column in table.columns.items()
        if name not in used and repeats_labels(table.cells[name], column)
        if not missing(table.cells[name][design.rows - 1]).any()
    ][:_MOST_COLUMNS]


def labels(model: Model, column: str) -> tuple[Array, Index]:
    """The column's distinct labels, and the place among them of each of the model's rows."""
    assert model.design.table
    series = model.design.table.series(column)
    cells = (series.text if series.is_spelled else series.cells)[model.design.rows - 1]
    return np.unique(cells if cells.dtype.kind == "f" else cells.astype(str), return_inverse=True)


def check(residuals: Residuals, settled: set[str | None], alarm: float) -> Detection | None:
    """By the score test for a variance between the groups."""
    model, found = residuals.model, []
    columns = [name for name in candidates(model) if name not in settled]
    weights = np.minimum(residuals.sensitivity / np.median(residuals.sensitivity), 1.5)
    for column in columns:
        group = labels(model, column)[1][residuals.rows]
        if len(columns) * _chance(weights * residuals.tamed, group, residuals.slack) < alarm:
            fits = [(*_held_out(residuals.tamed, weights, group, r), r) for r in _RATIOS]
            gain, _, ratio = max(fits, key=lambda fit: fit[0])
            found.append((gain, column, group, ratio))
    if not found:
        return None
    gain, column, group, ratio = max(found, key=lambda each: each[0])
    finding = Finding(
        kind="grouping",
        title=f"The rows are grouped by {column}",
        text=(
            f"Rows with the same {column} share their errors, and the model takes them as "
            f"independent. Its {len(np.unique(group)):,} groups account for about "
            f"{ratio / (1 + ratio):.0%} of the errors' variance, so the coefficients' intervals "
            "cannot be relied on."
        ),
        column=column,
        weight=gain,
        residuals=residuals.by_row(residuals.values),
        **remedies.groups(model, column),
    )
    rest = _held_out(residuals.levelled, weights, group, ratio)[1]
    return Detection(finding, replace(residuals, values=rest, slack=residuals.slack / 2))


def _chance(scores: Array, group: Index, slack: float) -> float:
    """The products of different rows in one group sum to about zero if the rows are independent."""
    sums, squares, fourths = (np.bincount(group, scores**power) for power in (1, 2, 4))
    if (variance := 2 * (squares**2 - fourths).sum()) <= 0:
        return 1.0
    freedom = variance**3 / 8 / np.sum((squares**2 - fourths).clip(0) ** 1.5) ** 2
    size = slack * (sums**2 - squares).sum() / np.sqrt(variance)
    return float(chdtrc(freedom, max(0, freedom + size * np.sqrt(2 * freedom))))


def _held_out(values: Array, weights: Array, group: Index, ratio: float) -> tuple[float, Array]:
    """The gain from predicting each residual by the others of its group, and what remains."""
    information = np.bincount(group, weights**2)[group] - weights**2 + 1 / ratio
    effect = (np.bincount(group, weights * values)[group] - weights * values) / information
    sd = np.sqrt(1 + weights**2 / information)
    rest = (values - weights * effect) / sd
    return gain_of(values, rest) - float(np.log(sd).sum()), rest
