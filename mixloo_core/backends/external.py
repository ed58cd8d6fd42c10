"""A model that was fitted elsewhere, known only by the log-likelihoods of its draws."""

from dataclasses import dataclass
from functools import cached_property

from mixloo_core.model.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class ExternalModel(Problem):
    """Nothing more can be sampled from it."""

    kind = "draws"
    has_parameters = False

    description: str
    content: str
    """A digest of the values that were read."""
    doubts: tuple[str, ...] = ()

    @property
    def headline(self) -> str:
        return self.description

    @property
    def cautions(self) -> tuple[str, ...]:
        return self.doubts

    @cached_property
    def digest(self) -> str:
        return self.content

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return ("the total log-likelihood",)
