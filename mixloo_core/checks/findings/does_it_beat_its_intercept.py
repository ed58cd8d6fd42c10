"""Does the model predict any better than it would without its predictors?"""

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.checks import baseline
from mixloo_core.checks.calibration import is_binary
from mixloo_core.checks.findings import limits
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.predictions import Predictions
from mixloo_core.model.regression import Model

QUESTION = "Does the model predict better than its intercept alone?"
_GAIN_A_ROW = 0.01  # as from explaining 2% of the variance
_NEARER = 0.9


def applies(model: Model) -> bool:
    """To a model that has something besides an intercept. That studies agree is no fault."""
    effects = model.effects and "se" not in model.design.parts
    return bool(effects or np.ptp(model.x, axis=0).any())


def least_gain(n: int) -> float:
    """The elpd by which a model must beat its intercept. Noise gains 2 once in a hundred tables."""
    return min(_GAIN_A_ROW * n, limits.AS_GOOD)


def check(model: Model, found: Predictions, gains: Array) -> Finding | None:
    """`gains` are the rows' log densities, minus those under the baseline.

    Predictions that are clearly nearer than the baseline's do help, whatever their densities.
    """
    if not (gain := gains.sum()) < least_gain(model.n):
        return None
    if not (model.family.labelled or is_binary(model) or model.design.censored.any()):
        error, usual = (np.abs(errors).mean() for errors in baseline.errors(model, found))
        if error < _NEARER * usual:
            return None
    return Finding(
        kind="no-signal",
        title="The predictors do not help",
        text=(
            f"The model predicts {'hardly' if gain > 0 else 'no'} better than its intercept alone: "
            f"its elpd is {abs(gain):,.1f} {'higher' if gain > 0 else 'lower'} (SE "
            f"{np.sqrt(len(gains) * gains.var()):,.1f}). Either the predictors say little about "
            "the response, or the model misses the form of their effect."
        ),
        weight=max(limits.AS_GOOD, -float(gain)),
    )
