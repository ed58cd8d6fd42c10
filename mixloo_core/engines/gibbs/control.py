"""A control variate for each binary row: a function of a sweep, with mean zero without the row.

With beta integrated out, the pseudo-data t are normal with covariance K = X D Xᵀ + diag(r), where
r_j is the inverse of row j's Pólya-Gamma latent. So the density p of the r is known, and by Stein's
identity Σ_j ∂(φ_j p)/∂r_j / p has mean zero for any smooth field φ. Here φ_j = r_j^1.5 ∂m/∂r_j,
where m is the row's cavity mean, whose changes are what makes the row's weight vary. The powers 1
and 2 gain less. A second field, m φ, misleads wherever the weights have a heavy tail.
"""

from typing import Any

from mixloo_core.arrays import Array
from mixloo_core.engines.gibbs.conditional import Conditional
from mixloo_core.model.families.binomial import Logistic
from mixloo_core.model.regression import Model

_MOST_ROWS = 6
"""For each coefficient. The controls take n² p operations, and the rest of a sweep 3 n p². They
take two thirds of the squared error away, which pays until they triple a sweep's cost."""


def has_control(model: Model) -> bool:
    """Whether the model's rows have one that is worth its cost."""
    binary = isinstance(model.family, Logistic) and bool((model.trials == 1).all())
    return binary and model.n <= _MOST_ROWS * model.p


def control_variates(
    model: Model,
    given: Conditional,
    precision: Array,
    cavity: tuple[Array, Array],
    change: Array | None = None,
) -> Any:
    """From the rows' latents, and their cavities' means and variances. In single precision.

    Where `given` lacks a row, putting it back adds the outer product of `change` to K⁻¹.
    """
    from mixloo_core.model import compiled

    inverse, half = given.inverse_covariance(change), model.design.y - 0.5
    return compiled.stein_control(inverse.T, half, model.offset, 1 / precision, *cavity)
