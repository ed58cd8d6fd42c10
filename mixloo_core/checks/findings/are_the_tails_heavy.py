"""Are large errors more common throughout than a normal distribution allows?"""

import numpy as np
from scipy.special import ndtri

from mixloo_core.arrays import Array, Index
from mixloo_core.checks.findings import limits, remedies
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Residuals
from mixloo_core.model.laws import normal_log_density, student_t_log_density

QUESTION = "Are large errors as rare as the family expects?"
_DEGREES = (2.0, 3.0, 5.0, 10.0)
_SHOWN_SHARE = 0.01
_FAR_OUT = 4.0  # sds, below which the largest errors are no exceptions
_USUAL_WIDTH = 0.3  # the sd of the exceptions' log sizes, where they are too few to show it


def _normal_fit(values: Array) -> float:
    return float(normal_log_density(values, np.sqrt(np.mean(values**2) + 1e-300)).sum())


def student_gain(values: Array) -> float:
    """By how much the best Student-t distribution fits these better than the best normal."""
    squares, fits = values**2, []
    for nu in _DEGREES:
        variance = 2 * np.median(squares) + 1e-12 * squares.mean() + 1e-300
        for _ in range(8):
            weights = 1 / (nu + squares / variance)
            variance = weights @ squares / weights.sum() + 1e-300
        scale = np.sqrt(variance)
        fits.append(np.sum(student_t_log_density(values / scale, nu) - np.log(scale)))
    return float(max(fits)) - _normal_fit(values)


def exception_gain(values: Array) -> float:
    """The same for normal errors with a few exceptions, whose sizes are lognormal and far out."""
    sizes, n = np.sort(np.abs(values))[::-1] + 1e-150, len(values)
    logs, best = np.log(sizes), -np.inf
    for count in np.unique(np.geomspace(1, max(1, limits.FEW_ROWS * n), 20).round()).astype(int):
        if sizes[:count].mean() < _FAR_OUT * (sd := np.sqrt(np.mean(sizes[count:] ** 2))):
            break
        width = np.sqrt((count * logs[:count].var() + 2 * _USUAL_WIDTH**2) / (count + 2))
        usual = normal_log_density(sizes, sd) + np.log1p(-count / n)
        rare = normal_log_density(logs - logs[:count].mean(), width) + np.log(count / n / 2) - logs
        best = max(best, float(np.logaddexp(usual, rare).sum()))
    return best - _normal_fit(sizes)


def lead(values: Array, gain: float, outliers: Index) -> float:
    """The evidence for heavy tails over a few outliers: in all residuals, and in the others."""
    return gain - exception_gain(values) + student_gain(np.delete(values, outliers))


def check(residuals: Residuals, gain: float) -> Finding | None:
    """`gain` is `student_gain` of the residuals."""
    if gain < residuals.clear_gain:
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
