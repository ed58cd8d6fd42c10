"""A block's integral over its effects, on a lattice about their mode.

The lattice is shifted at random for each block and point. Its sum is then an unbiased estimate of
the integral, so a coarse lattice adds to the reported Monte Carlo error, and hides no bias.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.engines.effects import triangles
from mixloo_core.engines.effects.conditional import Conditional, Normal

SIZES = (7, 11, 17, 31, 61, 127, 251)
"""The numbers of nodes to choose from. Each is a prime, as a Korobov lattice needs."""


@cache
def _lattice(count: int, size: int) -> Array:
    """Shape (count, size), in the unit cube: the Korobov lattice of the smallest P₂ criterion."""
    factors = [[pow(a, k, count) for k in range(size)] for a in range(1, count // 2 + 1)]
    x = np.arange(count)[:, None] * np.array(factors)[:, None] % count / count
    return x[(1 + 2 * (x * x - x + 1 / 6)).prod(axis=2).sum(axis=1).argmin()]


def _spread(count: int, size: int) -> float:
    """The nodes are logistic quantiles with this scale, in sds. Near 0.6 they imitate a normal.

    Wider ones make the integrand vanish at the cube's faces, which a fine lattice turns into
    a much smaller error.
    """
    return float(max(0.62, 0.55 * count ** (0.5 / size)))


@dataclass(frozen=True, eq=False)
class Nodes:
    """The first axis counts the nodes, and the last the points."""

    given: Conditional
    u: Array
    terms: Array
    """The rows' log-likelihoods, shape (nodes, blocks, rows, points)."""
    log_weights: Array
    """Shape (nodes, blocks, points). The weights sum to the integral."""


def nodes(given: Conditional, count: int, rng: np.random.Generator, steady: bool = False) -> Nodes:
    """With `steady`, all points share one shift.

    A family that is not log-concave may put a second mode anywhere in the prior's range. As many
    nodes again then cover the prior.
    """
    proposals = [given.laplace()] + [given.prior] * (not given.model.family.log_concave)
    blocks, size, points = proposals[0].centre.shape
    shift = rng.random((blocks, size, 1 if steady else points))
    cube = _lattice(count, size)[:, None, :, None] + (shift / count if size == 1 else shift)
    cube = np.clip(cube - (cube >= 1), 1e-12, 1 - 1e-12)
    spread, rest = _spread(count, size), 1 - cube
    standard = spread * _log(cube / rest)
    if len(proposals) == 1:
        u, log_density = proposals[0].from_standard(standard), _log(cube * rest).sum(axis=2)
        log_density = log_density + triangles.log_volume(proposals[0].lower)
    else:
        u = np.concatenate([proposal.from_standard(standard) for proposal in proposals])
        log_density = np.logaddexp(*(_log_logistic(p, u, spread) for p in proposals))
    terms = given.terms(given.etas(u))
    constant = size * np.log(spread / np.sqrt(2 * np.pi)) - np.log(count)
    return Nodes(given, u, terms, terms.sum(axis=2) + given.log_prior(u) - log_density + constant)


def _log(values: Array) -> Array:
    """In single precision, which is far finer than the lattice, at a quarter of the cost."""
    return np.log(values.astype(np.float32)).astype(np.float64)


def _log_logistic(proposal: Normal, u: Array, spread: float) -> Array:
    far = np.abs(np.einsum("...jks,...js->...ks", proposal.lower, u - proposal.centre)) / spread
    return triangles.log_volume(proposal.lower) - (far + 2 * np.log1p(np.exp(-far))).sum(axis=2)


def summed(log_weights: Array) -> tuple[Array, Array]:
    """The log of the sum over the nodes, and their weights up to a factor."""
    peak = log_weights.max(axis=0)
    single = (log_weights - peak).astype(np.float32)  # at a fifth of the cost
    weights = np.exp(np.maximum(single, -80, out=single), out=single).astype(np.float64)
    return peak + np.log(weights.sum(axis=0)), weights


def picked(weights: Array, uniforms: Array) -> Index:
    """The node at which the weights' running share passes each uniform number."""
    level, running = uniforms * weights.sum(axis=0), np.zeros(weights.shape[1:])
    node = np.zeros(level.shape, np.intp)
    for some in weights[:-1]:
        running += some
        node += running < level
    return node
