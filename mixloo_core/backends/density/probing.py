"""Trying a supplied density at a few points, before anything rests on it."""

import numpy as np

from mixloo_core.arrays import Array, digest
from mixloo_core.backends.density.supplied import SuppliedDensity
from mixloo_core.errors import InputError, listing
from mixloo_core.io.observations import Observations


def probes(dimensions: int, spread: float, count: int = 4) -> Array:
    """Fixed points around the start."""
    return spread * np.random.default_rng(0).uniform(-1, 1, (count, dimensions))


@np.errstate(all="ignore")
def require_sound(density: SuppliedDensity, rows: Observations) -> None:
    """Raise InputError unless it is finite at its start, and the same when it is asked again."""
    start = np.zeros((1, density.dimensions))
    log_prior, log_lik = density.log_prior(start)[0], density.log_lik(start)[0]
    if not np.isfinite(log_prior):
        raise InputError(f"The log prior is {log_prior} at the starting point. It must be finite.")
    if len(bad := np.flatnonzero(~np.isfinite(log_lik))):
        raise InputError(
            f"At the starting point, the log-likelihood is {log_lik[bad[0]]} in row "
            f"{listing(rows.name_rows(bad))}. Check those rows for missing or impossible values, "
            "or start elsewhere."
        )
    if density.log_prior(start)[0] != log_prior or (density.log_lik(start)[0] != log_lik).any():
        raise InputError("The density gives other values each time. It must not be random.")


@np.errstate(all="ignore")
def fingerprint(density: SuppliedDensity) -> str:
    """A digest of its values, near the start and far from it."""
    points = np.vstack([probes(density.dimensions, spread) for spread in (0, 0.1, 1, 10, 100)])
    return digest(density.log_prior(points), density.log_lik(points), density.parameters(points))
