"""What a way of integrating effects out must provide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Index, Params
from mixloo_core.engines.draws import storage
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.effects import Effects


@dataclass(frozen=True, eq=False)
class Integrated:
    """The last axis of each array counts the points."""

    total: Array
    """log L."""
    log_lik: Array
    """Shape (pieces, points)."""
    etas: Array | None = None
    """Shape (outputs, rows, points): a draw of each row's linear predictors, given the others."""
    variance: Array | None = None
    """For a Gaussian response, `etas` holds the mean of that draw, and this its variance."""


class Integrator(ABC):
    """Integrates `effects` out. The values of the model's other effects come among `params`."""

    cost: float
    """About how many terms of the likelihood one point takes."""
    noise = 0.0
    """The sd of the Monte Carlo error in log L at one point."""
    piece_noise = 0.0
    """The same for the noisiest set of effects that are integrated together."""

    def __init__(self, model: Model, effects: Sequence[Effects], pieces: Index) -> None:
        """`pieces` numbers the piece that each row is in."""
        self.model, self.effects, self.pieces = model, tuple(effects), pieces
        self.given = [other for other in model.effects if other not in self.effects]
        self.count = int(pieces.max()) + 1

    def calibrate(self, params: Params) -> None:  # noqa: B027 - a closed form needs nothing
        """Suit the work to these few points of the posterior."""

    def beware(self, pieces: Index) -> None:  # noqa: B027
        """Points may come from the fits without these pieces, far from the posterior."""

    def around(self, row: int) -> "Integrator":
        """One whose `integrated` need be right for this row's piece alone."""
        return self

    @abstractmethod
    def log_total(self, params: Params, powers: Array, *, steady: bool = False) -> Array:
        """log L, with each row's term raised to its power. `steady` makes it smooth in φ."""

    @abstractmethod
    def integrated(self, params: Params, *, predict: bool = False) -> Integrated:
        """Every piece's log-likelihood. `predict` adds the predictors, where pieces are rows."""

    @abstractmethod
    def draw(
        self,
        params: Params,
        picks: Index,
        powers: Array,
        left_out: Index | None,
        rng: np.random.Generator,
    ) -> Params:
        """Effects at the points `picks`, which ascend; each without its piece `left_out`."""

    def blank(self, points: int, predict: bool) -> Integrated:
        """To be added to. It holds the Jacobian of a transformed response already."""
        model, jacobian = self.model, self.model.design.log_jacobian
        kind: Any = np.float32 if model.n * points > 2_000_000 else np.float64
        own = np.bincount(self.pieces, jacobian).astype(kind)[:, None].repeat(points, axis=1)
        etas = np.empty((model.family.outputs, model.n, points), kind) if predict else None
        variance = np.empty((model.n, points), kind) if predict and model.family.conjugate else None
        return Integrated(np.full(points, jacobian.sum()), own, etas, variance)

    def room(self, params: Params, picks: Index, rng: np.random.Generator) -> Params:
        """For the draws of the effects. A level whose rows were all dropped keeps its prior."""
        drawn = {term.name: storage(len(picks), term.size) for term in self.effects}
        for term in self.effects:
            if len(empty := np.setdiff1d(np.arange(len(term.levels)), term.index)):
                noise = rng.standard_normal((len(picks), term.depth, len(empty)))
                term.shaped(drawn[term.name])[..., empty] = term.root(params)[picks] @ noise
        return drawn


def at(params: Params, points: slice | Index) -> Params:
    """Some of the points, in double precision."""
    return {name: values[points].astype(np.float64, copy=False) for name, values in params.items()}


def prior_precision(parts: Sequence[tuple[Effects, int]], params: Params) -> Array:
    """Of this many levels of each term, one level after another. Shape (points, size, size)."""
    size = sum(effects.depth * count for effects, count in parts)
    precision, start = np.zeros((len(params["beta"]), size, size)), 0
    for effects, count in parts:
        inverse = effects.inverse_root(params)
        slots = start + np.arange(count * effects.depth).reshape(count, effects.depth)
        precision[:, slots[:, :, None], slots[:, None, :]] = (inverse.mT @ inverse)[:, None]
        start += slots.size
    return precision
