"""Does the model predict any better than it would without its predictors?"""

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.checks.findings import limits
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.model.regression import Model

QUESTION = "Does the model predict better than its intercept alone?"


def applies(model: Model) -> bool:
    """To a model that has something besides an intercept. That studies agree is no fault."""
    effects = model.effects and "se" not in model.design.parts
    return bool(effects or np.ptp(model.x, axis=0).any())


def check(gains: Array) -> Finding | None:
    """`gains` are the rows' log densities, minus those under the baseline."""
    if not (gain := gains.sum()) < limits.NO_BETTER:
        return None
    return Finding(
        kind="no-signal",
        title="The predictors do not help",
        text=(
            f"The model predicts no better than its intercept alone: its elpd is {abs(gain):,.1f} "
            f"{'higher' if gain > 0 else 'lower'} (SE {np.sqrt(len(gains) * gains.var()):,.1f}). "
            "Either the predictors say little about the response, or the model misses the form "
            "of their effect. Do not interpret its coefficients."
        ),
        weight=max(limits.CLEAR_GAIN, -float(gain)),
    )
