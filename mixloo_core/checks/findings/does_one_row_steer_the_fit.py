"""Does the fit move far when one row is left out?"""

import numpy as np
from scipy.special import betaincc

from mixloo_core.arrays import Array, Index
from mixloo_core.checks.findings import limits, remedies
from mixloo_core.checks.findings.finding import Finding, about_rows
from mixloo_core.checks.findings.residuals import Residuals, orthonormal
from mixloo_core.checks.influence import high_leverage
from mixloo_core.model.problem import Problem

_TIMES_TYPICAL = 10


def question(problem: Problem) -> str:
    """About its rows, or its groups."""
    return f"Does the fit lean on a single {problem.design.noun}?"


def positions(divergence: Array) -> Index:
    """The rows whose influence is large in itself and beside the others', the largest first."""
    kl = np.nan_to_num(divergence)
    middle, upper = np.quantile(kl, [0.5, 0.9], method="lower")
    least = max(
        limits.LARGE_DIVERGENCE, _TIMES_TYPICAL * middle, _TIMES_TYPICAL * upper * (len(kl) >= 50)
    )
    return np.argsort(-kl)[: (kl > least).sum()]


def unlikely(residuals: Residuals, found: Index) -> Index:
    """Those of these rows that chance does not explain. On a small table, some row always steers.

    A row steers by unusual predictors and a surprising response together, so Fisher's method joins
    the two chances. That of the predictors is for normal ones.
    """
    if not len(found):
        return found
    basis, n = orthonormal(residuals.columns), residuals.n
    hat = np.nan_to_num(residuals.by_row((basis**2).sum(axis=1)))[found]
    k, distance = basis.shape[1], ((hat * n - 1) / max(n - 1, 1)).clip(0, 1)
    unusual = betaincc((k - 1) / 2, max(n - k, 1) / 2, distance) if k > 1 else 1.0
    both = np.nan_to_num(unusual * residuals.predictions.tail[found]).clip(1e-300)
    return found[n * both * (1 - np.log(both)) < residuals.alarm]


def remote(residuals: Residuals, found: Index, leverage: Array) -> Index:
    """Those of these rows whose predictors are unusual, whatever weight the fit gives them."""
    if not len(found):
        return found
    plain = np.nan_to_num(residuals.by_row((orthonormal(residuals.columns) ** 2).sum(axis=1)))
    hat = plain if residuals.slack > 0.99 else np.fmax(plain, leverage)
    return found[(high_leverage(hat) & (hat > min(limits.LEVERAGE, 20 / len(hat))))[found]]


def finding(
    problem: Problem, divergence: Array, found: Index, *, surprising: bool = False
) -> Finding:
    """A robust family helps only if a response is `surprising` as well."""
    (rows, phrase), one, model = about_rows(problem.design, found), len(found) == 1, problem.rowwise
    unit = problem.design.noun
    return Finding(
        kind="influential",
        title=f"The fit leans on one {unit}" if one else f"The fit leans on {len(rows):,} {unit}s",
        text=(
            f"{phrase} {'steers' if one else 'steer'} the "
            f"fit: without {'it' if one else 'the first'}, the estimates move by about "
            f"{np.sqrt(2 * divergence[found[0]]):,.1f} posterior standard deviations. Check the "
            "data, and say so when you report the results. Influence is no reason to drop a "
            f"{unit}."
        ),
        rows=rows,
        weight=float(divergence[found].sum()),
        **(remedies.family(model, model.family.robust) if model and surprising else {}),
    )
