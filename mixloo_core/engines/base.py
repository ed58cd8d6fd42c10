"""What an engine must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from mixloo_core.arrays import Array
from mixloo_core.engines.draws import Chain
from mixloo_core.execution.progress import Report
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target

ONLY_ROWS = "It serves only the single rows of a built-in regression."


@dataclass(frozen=True)
class ChainRequest:
    """One chain to sample."""

    target: Target
    draws: int
    seed: int
    warmup: int | None = None
    adapt_delta: float | None = None
    near: Array | None = None
    """For a warm start: draws of this target or a similar one, as points of the problem's density.
    The chain may take its first metric from them, and start at the last."""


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

    def preparation(self, model: Problem) -> str | None:
        """What `prepare` still has to do, in words for a user who waits."""
        return None

    def prepare(self, model: Problem) -> None:  # noqa: B027 - most engines need nothing
        """Do once what all chains need."""

    @abstractmethod
    def chain(self, problem: Problem, request: ChainRequest, report: Report) -> Chain:
        """Sample one chain. The result depends on nothing but the model and the request."""
