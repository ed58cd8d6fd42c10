"""What an engine must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mixloo_core.arrays import Params
from mixloo_core.engines.draws import Chain
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.stan.stan_program import coefficient_units
from mixloo_core.model.target import Target

Report = Callable[[float], None]
"""Called with the share of a task that is done."""


@dataclass(frozen=True)
class ChainRequest:
    """One chain to sample."""

    target: Target
    draws: int
    seed: int
    warmup: int | None = None
    adapt_delta: float | None = None


class Engine(ABC):
    """A sampler for every kind of target."""

    name: ClassVar[str]
    title: ClassVar[str]
    independent: ClassVar[bool] = False
    """Whether draws are exact and independent: then they need no workers and no checking."""
    fallback: ClassVar[str | None] = None
    """The engine that `auto` moves to where this one fails or mixes poorly."""

    @abstractmethod
    def obstacle(self, model: Problem) -> str | None:
        """Why this engine cannot sample the model, if it cannot."""

    def suits(self, model: Problem) -> bool:
        """Whether `auto` should choose this engine over the later ones."""
        return True

    @abstractmethod
    def seconds_per_draw(self, model: Problem) -> float:
        """Roughly, on one ordinary core, with the draw's share of the warm-up."""

    def prepare(self, model: Problem) -> None:  # noqa: B027 - most engines need nothing
        """Do once what all chains need."""

    @abstractmethod
    def chain(self, model: Problem, request: ChainRequest, report: Report) -> Chain:
        """Sample one chain. The result depends on nothing but the model and the request."""


def starting_point(model: Model, rng: np.random.Generator) -> Params:
    """A random start that is dispersed, yet keeps every likelihood term representable."""
    params = {
        q.name: q.lower + q.typical * np.exp(rng.uniform(-1, 1, model.size(q)))
        for q in model.sampled
    }
    return params | {"beta": coefficient_units(model) * rng.uniform(-1, 1, model.p)}
