"""Are a few predictions so far out that the model's errors exceed the response's own spread?"""

import numpy as np

from mixloo_core.checks.findings import remedies
from mixloo_core.checks.findings.finding import Finding, about_rows
from mixloo_core.checks.findings.is_a_predictor_curved import candidates
from mixloo_core.checks.findings.shapes import is_skewed
from mixloo_core.checks.predictions import Predictions
from mixloo_core.errors import number
from mixloo_core.model.regression import Model

QUESTION = "Does any prediction lie far outside the range of the data?"
_WORST_R2 = -1.0
"""Errors of twice the response's variance. A model without any signal has about zero."""


@np.errstate(all="ignore")
def check(model: Model, found: Predictions) -> Finding | None:
    """A log density forgives such a prediction if its interval is wide, so elpd can miss it."""
    y, x = model.design.y, model.design.x
    squares = np.nan_to_num((y - found.mean) ** 2)
    wild = (found.mean > y.max() + np.ptp(y) / 2) | (found.mean < y.min() - np.ptp(y) / 2)
    if not wild.any() or (r2 := 1 - squares.mean() / y.var()) > _WORST_R2:
        return None
    positions = np.argsort(-squares * wild)[: wild.sum()]
    (rows, phrase), worst, factors = (
        about_rows(model.design, positions),
        positions[0],
        candidates(model),
    )
    distances = {f: abs(x[worst, k] - x[:, k].mean()) / x[:, k].std() for f, k in factors.items()}
    factor = max(
        (f for f in distances if distances[f] > 2), key=distances.__getitem__, default=None
    )
    logged = factor and is_skewed(x[:, factors[factor]])
    return Finding(
        kind="wild-predictions",
        title=f"The model extrapolates along {factor}" if factor else "Some predictions are wild",
        text=(
            f"{phrase}: the prediction reaches {number(found.mean[worst], 4)}, where "
            f"{model.design.response} is {number(y[worst], 4)}. That brings R² down to "
            f"{number(r2)}, which is worse than always predicting the mean."
        ),
        rows=rows,
        column=factor,
        weight=model.n / 2 * float(np.log(1 - r2)),
        **(
            remedies.logged_predictor(model, factor, x[:, factors[factor]].min() == 0)
            if factor and logged
            else {}
        ),
    )
