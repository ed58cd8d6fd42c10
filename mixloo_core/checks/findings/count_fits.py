"""How well counts fit when their predictions are given more spread, extra zeros, or both."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.checks.findings.residuals import Residuals
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families import ZeroInflatedNegativeBinomial

_ZEROS = np.array([0, 0.01, 0.025, 0.05, 0.08, 0.12, 0.17, 0.23, 0.3, 0.38, 0.46, 0.55, 0.65, 0.8])
_SPREADS = np.append(0, np.geomspace(0.002, 20, 28))
_MOST_ROWS = 4000
_FAMILY = ZeroInflatedNegativeBinomial.resolved(0, 1, [], {})


@dataclass(frozen=True)
class CountFits:
    """Log-likelihoods, each at its best value of the added parameters."""

    plain: float
    spread: float
    zeros: float
    both: float
    expected_zeros: float
    """Under the model as it is."""


@np.errstate(all="ignore")
def count_fits(residuals: Residuals, refit: bool) -> CountFits:
    """Each prediction is taken as a negative binomial with the same mean and variance.

    With `refit`, the means first follow the residuals' rows and columns, where those have changed.
    """
    found, rows, family = residuals.predictions, residuals.rows, residuals.model.family
    y, mean = residuals.model.design.y[rows], np.clip(found.mean[rows], 1e-6, 1e12)
    excess = np.clip(np.nan_to_num((found.sd[rows] ** 2 - mean) / mean**2), 0, 50)
    own = _log_chances(np.zeros(len(y)), mean, excess, np.zeros(1))
    if family.sampled:  # the grid takes the place of the family's own parameters
        excess = excess - excess.min()
    if refit:
        mean = _refitted(y, mean, residuals.columns)
    some = np.random.default_rng(0).permutation(len(y))[:_MOST_ROWS]
    y, mean, excess = y[some], mean[some], excess[some]
    table = [_log_chances(y, mean, excess + spread, _ZEROS).sum(axis=1) for spread in _SPREADS]
    fits = np.array(table) * len(rows) / len(some)
    best = (fits[0, 0], fits[:, 0].max(), fits[0].max(), fits.max(), np.exp(own).sum())
    return CountFits(*map(float, best))


def _log_chances(y: Array, mean: Array, excess: Array, zeros: Array) -> Array:
    """Shape (zeros, rows). Extra zeros leave each row's mean as it is."""
    params = {"phi": 1 / (excess + 1e-7), "zero": zeros[:, None]}
    return _FAMILY.log_lik(Response(y), np.log(mean / (1 - params["zero"])), params)


def _refitted(y: Array, mean: Array, columns: Array) -> Array:
    for _ in range(6):
        weighted = columns.T * mean
        step = np.linalg.lstsq(weighted @ columns, columns.T @ (y - mean), rcond=1e-10)[0]
        mean = np.maximum(mean * np.exp(np.clip(columns @ step, -1.5, 1.5)), 1e-6)
    return mean
