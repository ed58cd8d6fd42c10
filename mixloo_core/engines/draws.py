"""What engines return: draws that know which distribution they came from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.models.target import Target

SINGLE_PRECISION_FROM = 2_000_000
"""A chain's parameter with more cells than this is stored in half the memory."""


@dataclass(frozen=True, eq=False)
class Chain:
    """One chain's kept draws; each parameter has shape (draws, length)."""

    params: Params
    divergences: int = 0
    saturated: int = 0
    """Iterations that reached NUTS's maximum tree depth."""

    def __post_init__(self) -> None:
        for name, values in self.params.items():
            if values.size > SINGLE_PRECISION_FROM:
                self.params[name] = values.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Draws:
    """All chains of one target; each parameter has shape (chains, draws, length)."""

    target: Target
    engine: str
    params: Params
    divergences: int
    saturated: int
    seconds: float

    @classmethod
    def stack(cls, target: Target, engine: str, chains: Sequence[Chain], seconds: float) -> "Draws":
        """Join chains of equal length."""
        params = {name: np.stack([c.params[name] for c in chains]) for name in chains[0].params}
        divergences = sum(chain.divergences for chain in chains)
        return cls(target, engine, params, divergences, sum(c.saturated for c in chains), seconds)

    @property
    def beta(self) -> Array:
        """The coefficients of the model's design matrix."""
        return self.params["beta"]

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and draws in each."""
        return self.beta.shape[0], self.beta.shape[1]
