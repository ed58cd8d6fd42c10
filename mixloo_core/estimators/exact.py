"""Closed-form leave-one-out values for the conjugate Gaussian model."""

import numpy as np

from mixloo_core.arrays import blocks, log_sum_exp
from mixloo_core.engines.exact import loo_log_density, solve
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.models.model import Model
from mixloo_core.models.target import Target


def exact(model: Model) -> Estimate:
    """No draws are involved: an unknown σ is integrated out by quadrature."""
    fit, grid = solve(model, Target.posterior())
    lppd = [
        log_sum_exp(grid.log_mass[:, None] + fit.fitted_log_density(grid.sigma, rows), axis=0)
        for rows in blocks(model.n, len(grid.sigma))
    ]
    return Estimate(
        pointwise=loo_log_density(model),
        pointwise_mcse=np.zeros(model.n),
        flagged=np.zeros(model.n, bool),
        mcse=0.0,
        lppd=np.concatenate(lppd),
    )
