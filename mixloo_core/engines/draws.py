"""What engines return: draws that know which distribution they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixloo_core.arrays import Array, Mask, Params
from mixloo_core.engines.gibbs.latents import Collapsed
from mixloo_core.model.target import Target

SINGLE_PRECISION_FROM = 2_000_000
"""A chain's parameter with more cells than this is stored in half the memory."""


def storage(draws: int, length: int) -> Array:
    """Room for one chain of one parameter."""
    return np.empty(
        (draws, length), np.float32 if draws * length > SINGLE_PRECISION_FROM else float
    )


EVEN = 0.8
"""Weights that keep this share of what the posterior's own do are sound, whatever k says."""
_POOR_SHARE = 0.05
"""Importance weights that keep a smaller share of their points have probably missed some mass."""


def poor_weights(share: Array, k: Array) -> Mask:
    """By the share of the points that count. A high Pareto k calls for four times as many."""
    return ~(share >= _POOR_SHARE * np.where(k > 0.7, 4, 1))


@dataclass(frozen=True)
class WeightCheck:
    """The health of the weighted points that draws were resampled from."""

    points: int
    effective: float
    k: float
    second_mode: bool = False
    """Only in earlier releases' runs, whose proposals covered one mode."""

    @property
    def problem(self) -> str | None:
        """What is wrong with them, if anything."""
        if self.second_mode:
            return "the posterior has a second mode"
        if poor_weights(np.array(share := self.effective / self.points), np.array(self.k)):
            return (
                f"its weights are uneven ({share:.0%} of its points count; Pareto k {self.k:.1f})"
            )
        return None


@dataclass(frozen=True, eq=False)
class SeveralModes:
    """The separate fits that a posterior allows, the likeliest first."""

    shares: Array
    """Of the posterior. One near zero counts once some row is left out."""
    params: Params
    """The means within each, shape (modes, length); empty if a simpler model showed them."""


@dataclass(frozen=True, eq=False)
class Chain:
    """One chain's kept draws; each parameter has shape (draws, length)."""

    params: Params
    divergences: int = 0
    saturated: int = 0
    """Iterations that reached NUTS's maximum tree depth."""
    collapsed: Collapsed | None = None

    def __post_init__(self) -> None:
        for name, values in self.params.items():
            if values.size > SINGLE_PRECISION_FROM:
                self.params[name] = values.astype(np.float32, copy=False)


@dataclass(frozen=True, eq=False)
class Draws:
    """All chains of one target; each parameter has shape (chains, draws, length)."""

    target: Target
    engine: str
    params: Params
    divergences: int
    saturated: int
    seconds: float
    collapsed: Collapsed | None = None
    """Each row's likelihood with the coefficients integrated out, where that has been found."""
    weights: WeightCheck | None = None
    """For draws that were resampled from weighted points."""
    modes: SeveralModes | None = None
    """Those of the posterior, if it has several. Weighted points cover them, and chains may not."""
    to_posterior: Array | None = None
    """Log weights that make them draws of the posterior, where those have been found."""

    @classmethod
    def stack(cls, target: Target, engine: str, chains: Sequence[Chain], seconds: float) -> "Draws":
        """Join chains of equal length."""
        params = {name: np.stack([c.params[name] for c in chains]) for name in chains[0].params}
        divergences = sum(chain.divergences for chain in chains)
        saturated = sum(chain.saturated for chain in chains)
        found = [chain.collapsed for chain in chains if chain.collapsed]
        collapsed = Collapsed.stack(found) if found else None
        return cls(target, engine, params, divergences, saturated, seconds, collapsed)

    def flat(self) -> Params:
        """The parameters with shape (chains × draws, length), chain after chain."""
        return {name: values.reshape(self.size, -1) for name, values in self.params.items()}

    @property
    def beta(self) -> Array:
        """The coefficients of the model's design matrix."""
        return self.params["beta"]

    @property
    def kept(self) -> bool:
        """False where the values were dropped to save space, and only their shape is left."""
        return any(values.size for values in self.params.values())

    def dropped(self) -> "Draws":
        """Without the values."""
        return replace(self, params={"beta": np.empty((*self.shape, 0))}, collapsed=None)

    @property
    def size(self) -> int:
        """Draws in all chains together."""
        return self.shape[0] * self.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        """Chains, and draws in each."""
        return self.beta.shape[0], self.beta.shape[1]
