"""What a file's record of its sampler says about the draws, under Stan's names or ArviZ's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixloo_core.errors import InputError

_MARKS = {
    "log_g__": "variational",
    "log_q__": "laplace",
    "lp_approx__": "pathfinder or variational",  # CmdStanR has one name for both
}
"""Columns that no sampler writes, with the method of Stan's that does."""
APPROXIMATIONS = ("variational", "laplace", "pathfinder", "optimize")
_DIVERGENT = ("divergent__", "divergent", "diverging")


@dataclass(frozen=True)
class SamplerRecord:
    """Of one file, or the sum of several."""

    divergences: int = 0
    doubts: tuple[str, ...] = ()

    def __add__(self, other: "SamplerRecord") -> "SamplerRecord":
        doubts = tuple(dict.fromkeys([*self.doubts, *other.doubts]))
        return SamplerRecord(self.divergences + other.divergences, doubts)


def is_statistic(name: str) -> bool:
    """Whether this describes the sampler, and is neither a parameter nor a row's term."""
    return name.endswith("__") or name in _DIVERGENT


def approximation(method: str) -> InputError:
    """The refusal of draws that are not from the posterior."""
    return InputError(
        f"Stan's {method} method wrote this file, and only approximates the posterior. "
        "Leave-one-out needs the draws of its sampler."
    )


def record(statistics: Mapping[str, Any]) -> SamplerRecord:
    """From each statistic's values over the draws. Raises InputError for an approximation."""
    names = {name.rstrip("_") + "__" for name in statistics}
    for column, method in _MARKS.items():
        if column in names:
            raise approximation(method)
    marks = next((statistics[name] for name in _DIVERGENT if name in statistics), np.empty(0))
    divergences = np.isin(np.char.lower(np.asarray(marks, str)), ["1", "1.0", "true"]).sum()
    doubts = [
        f"{name} is 0 in every draw, as Stan writes it for its variational method and for fixed "
        "parameters. These are probably no draws from the posterior."
        for name in ("lp__", "lp")
        if name in statistics and (np.asarray(statistics[name]) == 0).all()
    ]
    return SamplerRecord(int(divergences), tuple(doubts))
