"""What Stan needs in order to sample a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.model.target import Target

DATA_SEED = 1
"""For random numbers in transformed data, so that every chain and refit has the same data."""
USUAL_ACCEPTANCE = 0.8
FUNNEL_ACCEPTANCE = 0.95
"""For models with scales of their own, whose funnels need short steps."""


@dataclass(frozen=True)
class StanForm:
    """A program that serves every target, its data for each, and how to read its output."""

    program: str
    data: Callable[[Target], dict[str, Any]]
    start: Callable[[np.random.Generator], dict[str, Any] | None]
    read: Callable[[list[str], Array], Params]
    adapt_delta: float
    metric: str
