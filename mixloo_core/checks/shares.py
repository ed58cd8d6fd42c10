"""How the mixture divides its draws among the leave-one-out posteriors."""

from mixloo_core.arrays import Array, normalise

DOMINANT_SHARE = 0.9
"""A row with more than this leaves the others too few draws."""


def mixture_shares(pointwise: Array) -> Array:
    """π_i ∝ 1 / p(y_i | y_-i), for the paper's mixture: surprising rows get the most draws."""
    return normalise(-pointwise)[0]
