"""Does the effect of one predictor depend on another?"""

from itertools import combinations

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.checks.findings import columns, remedies, shapes
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Detection, Residuals
from mixloo_core.formula.expressions import sources
from mixloo_core.model.regression import Model

QUESTION = "Does the effect of one predictor depend on another?"
MOST_VARIABLES = 100
_MOST_TESTED, _MOST_PRODUCTS = 6, 30


def candidates(model: Model) -> list[tuple[str, str]]:
    """The pairs of variables that are made of different columns, and share no term yet."""
    table, blocks = model.design.table, columns.blocks(model)
    if not (table and model.scaling) or len(blocks) > MOST_VARIABLES:
        return []
    made_of = {name: set(sources(name, table)) for name in model.design.variables}
    terms = {frozenset(name for name, _ in coding) for coding in model.design.codings}
    joined = [set().union(*(made_of[name] for name in term)) for term in terms if len(term) > 1]
    return [
        (a, b)
        for a, b in combinations(blocks, 2)
        if not made_of[a] & made_of[b]
        if len(blocks[a]) * len(blocks[b]) <= min(_MOST_PRODUCTS, model.n / 5)
        if not any(made_of[a] | made_of[b] <= term for term in joined)
    ]


def check(residuals: Residuals, earlier: list[Finding], barred: set[str]) -> Detection | None:
    """The pairs whose products go most with the residuals are tested."""
    model, pairs = residuals.model, candidates(residuals.model)
    blocks, x = columns.blocks(model), model.design.x[residuals.rows]
    x = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)
    scores = residuals.sensitivity * residuals.tamed
    likeness = ((x.T * scores) @ x) ** 2 / ((x.T**2 * residuals.sensitivity**2) @ x**2 + 1e-300)

    def products(a: str, b: str) -> Array:
        return (x[:, blocks[a], None] * x[:, None, blocks[b]]).reshape(len(x), -1)

    pairs.sort(key=lambda pair: -likeness[np.ix_(blocks[pair[0]], blocks[pair[1]])].max())
    gains = {
        pair: shapes.gain(residuals, products(*pair))
        for pair in pairs[:_MOST_TESTED]
        if len(pairs) * residuals.chance(products(*pair)) < residuals.alarm
    }
    if not gains:
        return None
    pair = max(gains, key=lambda pair: gains[pair].evidence)
    # The one with more values goes along the figure's axis.
    a, b = sorted(pair, key=lambda name: -len(np.unique(x[:, blocks[name][0]])))
    finding = Finding(
        kind="interaction",
        title=f"The effect of {a} depends on {b}",
        text=(
            f"The model gives {a} one effect, whatever {b} is. Its errors show that this effect is "
            f"too large at some values of {b}, and too small at others. It is only an average."
        ),
        column=a,
        beside=b,
        expected_gain=gains[pair].expected,
        residuals=residuals.by_row(residuals.values),
        **remedies.interaction(model, *pair),
    )
    return Detection(finding, gains[pair].rest, gains[pair].evidence)
