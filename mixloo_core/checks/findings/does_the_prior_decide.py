"""Is some coefficient decided by the prior, and not by the data?"""

import numpy as np

from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.prior_sensitivity import DECIDING_SHARE, DECIDING_SHIFT, Sensitivity
from mixloo_core.errors import listing
from mixloo_core.model.regression import Model
from mixloo_core.model.units import COEFFICIENT, unknowns

KIND = "prior-dominates"
QUESTION = "Does the prior, and not the data, decide a coefficient?"
_DEFAULTS_SHARE = 0.75
"""On a small table, the default prior is meant to supply about as much as the data. The table of
estimates says where it does, and a finding takes three times as much."""


def decided(model: Model, found: Sensitivity) -> np.ndarray:
    """The places of those coefficients, the most dependent first."""
    slopes = np.array([unknown.kind == COEFFICIENT for unknown in unknowns(model)], bool)
    sizes = found.decisive * slopes
    return np.argsort(-sizes, kind="stable")[: (sizes >= 1).sum()]


def check(model: Model, found: Sensitivity) -> Finding | None:
    """The intercept and the scales are left to the table of estimates."""
    if not len(places := decided(model, found)):
        return None
    names, first = [model.coefficient_names[place] for place in places], places[0]
    if found.share[first] >= DECIDING_SHARE:
        how = f"supplies {found.share[first]:.0%} of what is known about {names[0]}"
    else:
        how = f"has moved {names[0]} by about {abs(found.shift[first]):.1f} posterior sds"
    count = max(model.p - model.first, 1)
    tight = model.spec.standardize and (model.spec.prior_scale or np.inf) < (
        model.family.unit / count**0.5
    )
    moved = np.nan_to_num(np.abs(found.shift[places])).max() >= DECIDING_SHIFT
    if not (model.spec.prior_scale or moved or found.share[places].max() >= _DEFAULTS_SHARE):
        return None
    if tight:
        cause = "The prior scale that was chosen is tight. Keep it only if you can defend it."
    elif model.p > model.n / 3:
        cause = "So few rows cannot pin down so many coefficients, though predictions may be sound."
    else:
        cause = (
            "Usual causes are predictors that nearly repeat each other, one that separates the "
            "outcomes, and an effect far larger than the prior expects."
        )
    others = f" It also decides {listing(names[1:], 4)}." if len(names) > 1 else ""
    codings, several = model.design.codings, f"{len(names):,} coefficients"
    columns = codings[first * len(codings) // model.p] if codings else ()
    return Finding(
        kind=KIND,
        title=f"The prior decides {several if others else 'one coefficient'}",
        text=f"The prior {how}, so another prior would give another estimate.{others} {cause}",
        column=columns[0][0] if columns else None,
        weight=float(np.nansum(found.shift[places] ** 2) / 2),
        remedy={"prior_scale": None} if tight else None,
        action="Use the default prior scale" if tight else None,
    )
