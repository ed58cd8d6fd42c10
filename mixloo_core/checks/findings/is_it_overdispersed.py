"""Does the response vary more than a family without a free spread allows?"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from mixloo_core.checks.calibration import coverage
from mixloo_core.checks.findings import remedies
from mixloo_core.checks.findings.count_fits import CountFits
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Residuals
from mixloo_core.formula.expressions import EACH_ROW
from mixloo_core.model.regression import Model

QUESTION = "Does the response vary more than the family allows?"


def applies(model: Model) -> bool:
    """To Poisson and binomial counts, and to a σ or standard errors that were given."""
    family = model.family
    if "se" in model.design.parts:
        return not any(len(term.levels) == model.n for term in model.effects)
    if family.bounded:
        return bool((model.trials > 1).any())
    return bool(family.robust) if family.discrete else isinstance(model.spec.sigma, float)


def of_counts(residuals: Residuals, fits: CountFits) -> Finding | None:
    """Extra zeros widen the counts too, so more spread must explain more than they do."""
    inflated = bool(residuals.model.family.sampled)
    gain = fits.both - fits.zeros if inflated else fits.spread - fits.plain
    besides_zeros = fits.both - fits.zeros > residuals.clear_gain or fits.spread > fits.zeros
    if gain < residuals.clear_gain or not besides_zeros:
        return None
    return _finding(
        residuals, gain, remedies.family(residuals.model, residuals.model.family.robust)
    )


def check(residuals: Residuals) -> Finding | None:
    """For the other families, by the residuals' variance."""
    model, n = residuals.model, residuals.n - residuals.basis.shape[1]
    scores = residuals.projected(residuals.values * residuals.shrinkage)
    variance = float(scores @ scores / np.mean(residuals.shrinkage**2)) / max(n, 1)
    if n < 1 or chdtrc(n, n * variance) >= residuals.alarm:
        return None
    if model.family.bounded or "se" in model.design.parts:
        proposal = remedies.groups(model, EACH_ROW) | {"action": "Give each row an effect"}
    else:
        proposal = remedies.proposing(model, replace(model.spec, sigma=None), "Estimate σ")
    return _finding(residuals, n / 2 * (variance - 1 - np.log(variance)), proposal)


def _finding(residuals: Residuals, gain: float, proposal: remedies.Proposal) -> Finding:
    model, found, y = residuals.model, residuals.predictions, residuals.model.design.y
    ratio = np.nanmean(((y - found.mean) / (found.sd + 1e-150)) ** 2)
    if model.design.censored.any():
        ratio = np.mean(residuals.values**2)
    held = coverage(model, found)
    # The intervals of small counts hold more than their share, even where they are too narrow.
    missed = f", and the 90% intervals hold {held:.0%} of the rows" if held < 0.895 else ""
    return Finding(
        kind="overdispersion",
        title="The response is overdispersed",
        text=(
            f"{model.design.response} varies more than this {model.family.title} model allows: its "
            f"errors have {ratio:,.1f} times the expected variance{missed}. The coefficients "
            "therefore look surer than they are."
        ),
        weight=float(gain),
        residuals=residuals.by_row(residuals.values),
        **proposal,
    )
