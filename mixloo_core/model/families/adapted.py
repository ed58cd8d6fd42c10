"""A family that changes one thing about another, such as its link."""

from collections.abc import Callable

import numpy as np

from mixloo_core.arrays import Array, Mask
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.base import Family

_KEPT = (
    *("name", "title", "summary", "options", "parts", "link", "latex", "robust", "classes"),
    *("discrete", "bounded", "log_concave", "labelled", "has_cut_points"),
    *("predicts", "stan_data", "sampled", "fixed", "location", "unit"),
)
_STEP = 1e-3


class Adapted(Family):
    """It is never conjugate and never a scale mixture, whatever the `inner` family is."""

    def __init__(self, inner: Family) -> None:
        self.inner = inner
        vars(self).update({name: getattr(inner, name) for name in _KEPT})

    def possible(self, response: Response) -> Mask:
        return self.inner.possible(response)

    def vanishes_at_ends(self, response: Response) -> tuple[Mask, Mask]:
        return self.inner.vanishes_at_ends(response)


def differenced(
    log_lik: Callable[[Array], Array], eta: Array, unit: Array | float = 1.0
) -> tuple[Array, Array]:
    """The slope of a function that bends over about one `unit`, and a positive curvature."""
    step, eta = _STEP * unit, eta.astype(np.float64)
    ahead, level, behind = log_lik(eta + step), log_lik(eta), log_lik(eta - step)
    return (ahead - behind) / (2 * step), np.fmax(2 * level - ahead - behind, 1e-15) / step**2
