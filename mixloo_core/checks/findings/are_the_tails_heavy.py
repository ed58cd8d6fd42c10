"""Are large errors more common throughout than a normal distribution allows?"""

import numpy as np
from scipy.special import gammaln, ndtri

from mixloo_core.arrays import Array
from mixloo_core.checks.findings import limits, remedies
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Residuals

QUESTION = "Are large errors as rare as the family expects?"
_DEGREES = (2.0, 3.0, 5.0, 10.0)
_SHOWN_SHARE = 0.01


def _normal_fit(squares: Array) -> float:
    return -len(squares) / 2 * float(np.log(2 * np.pi * squares.mean() + 1e-300) + 1)


def student_gain(values: Array) -> float:
    """By how much the best Student-t distribution fits these better than the best normal."""
    squares, fits = values**2, []
    for nu in _DEGREES:
        variance = 2 * np.median(squares) + 1e-12 * squares.mean() + 1e-300
        for _ in range(8):
            weights = 1 / (nu + squares / variance)
            variance = weights @ squares / weights.sum() + 1e-300
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(nu * np.pi * variance) / 2
        fits.append(
            len(values) * constant - (nu + 1) / 2 * np.log1p(squares / (nu * variance)).sum()
        )
    return float(max(fits)) - _normal_fit(squares)


def exception_gain(values: Array, count: int) -> float:
    """The same for normal errors, but for the largest `count`, which may be anywhere."""
    squares, n = np.sort(values**2), len(values)
    choice = count * np.log(count / n) + (n - count) * np.log1p(-count / n)
    fit = _normal_fit(squares[:-count]) + _normal_fit(squares[-count:]) + choice
    return float(fit) - _normal_fit(squares)


def check(residuals: Residuals, gain: float) -> Finding | None:
    """`gain` is `student_gain` of the residuals."""
    if gain < limits.CLEAR_GAIN:
        return None
    sizes = np.abs(residuals.levelled)
    beyond = int((sizes > -ndtri(_SHOWN_SHARE / 2) * 1.4826 * np.median(sizes)).sum())
    return Finding(
        kind="heavy-tails",
        title="The errors have heavy tails",
        text=(
            f"Large errors are too common: {beyond:,} rows lie beyond a distance that the typical "
            f"error would allow about {max(1, round(_SHOWN_SHARE * residuals.n)):,} to reach. They "
            "pull the fit about, and widen the intervals of all other rows."
        ),
        weight=gain,
        residuals=residuals.by_row(residuals.rescaled),
        **remedies.family(residuals.model, residuals.model.family.robust),
    )
