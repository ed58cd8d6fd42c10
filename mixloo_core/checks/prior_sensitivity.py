"""How far estimates depend on the prior, without new draws.

Raising the prior to a power α moves the posterior mean of any g at the rate Cov(g, log prior)
(Kallioinen, Paananen, Bürkner and Vehtari 2023). The same goes for its variance.
"""

from typing import NamedTuple

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.checks.posterior_draws import thinned
from mixloo_core.engines.draws import Draws
from mixloo_core.estimators.autocorrelation import mean_error
from mixloo_core.model import units
from mixloo_core.model.regression import Model

DECIDING_SHARE = 0.5
"""From here on, the prior says more about an estimate than the data do."""
DECIDING_SHIFT = 1.645
"""From here on, the data alone would put it outside its own 90% interval."""
_NOISY, _CLEAR = 0.1, 4  # a Monte Carlo error; and so many of those


class Sensitivity(NamedTuple):
    """One value for each estimate."""

    shift: Array
    """How far the prior has moved it, in posterior sds and to first order; NaN if unclear."""
    share: Array
    """The share of its precision that the prior supplies. From noisy draws, it errs low."""

    @property
    def decisive(self) -> Array:
        """At least 1 where the prior, and not the data, decides the estimate."""
        return np.nan_to_num(np.fmax(self.share / DECIDING_SHARE, abs(self.shift) / DECIDING_SHIFT))


def top_log_prior(model: Model, params: Params) -> Array:
    """The log prior without the levels whose scales are learnt from the data, shape (draws,)."""
    full, total = model.complete(params), np.zeros(len(params["beta"]))
    for term, _ in model.terms:
        total += 0.0 if term.parameters else term.log_prior(full)
    return total + sum(q.log_density(params[q.name]) for q in model.scalars)


@np.errstate(all="ignore")
def sensitivity(model: Model, draws: Draws, values: Array) -> Sensitivity:
    """`values` has shape (draws, estimates)."""
    params = {name: some.astype(np.float64) for name, some in draws.flat().items()}
    log_prior, chains = top_log_prior(model, params), draws.shape[0]
    log_prior -= log_prior.mean()
    standard = ((values - values.mean(axis=0)) / values.std(axis=0)).T
    first, second = standard * log_prior, (1 - standard**2) * log_prior
    shift, share = first.mean(axis=1), second.mean(axis=1)
    shift_error, share_error = (mean_error(np.nan_to_num(t), chains) for t in (first, second))
    return Sensitivity(
        np.where((shift_error < _NOISY) | (abs(shift) > _CLEAR * shift_error), shift, np.nan),
        (share - 2 * np.maximum(share_error - _NOISY, 0)).clip(0, 1),
    )


def of_unknowns(model: Model, draws: Draws) -> Sensitivity:
    """For `units.unknowns`.

    A coefficient's share is at least its posterior variance over its prior variance. That serves
    where many priors add their noise.
    """
    draws = thinned(draws, 10 * model.p)
    shift, share = sensitivity(model, draws, units.values(model, draws.flat()))
    if not model.shrinkage_scales:
        params = draws.flat()
        prior = model.prior_variance({k: v.mean(axis=0) for k, v in params.items()})
        least = np.minimum(params["beta"].var(axis=0) / prior, 1)
        share[: model.p] = np.fmax(share[: model.p], least)
    return Sensitivity(shift, share)
