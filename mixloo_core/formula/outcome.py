"""The response as a family takes it: its values, and the parts that are known beside them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mixloo_core.arrays import Array

PARTS = {"trials": 1.0, "se": 1e-100, "cens": 0.0}
"""What a formula can give beside the response, as in y | trials(m); and its value otherwise."""
CLOCK = "ar"
"""One more part, which ar() gives: each row's step in time, with the series laid far apart."""
PART_TITLES = {
    "trials": "trials",
    "se": "standard errors",
    "cens": "censored rows",
    CLOCK: "AR(1) errors",
}
EVENT = "event"
"""The second argument of Surv(), which is another way to give `cens`."""


@dataclass(frozen=True, eq=False)
class Response:
    """Some rows' responses. Only the families that use a part need know of it."""

    y: Array
    parts: dict[str, Array] = field(default_factory=dict)
    """Those that are given, each of the shape of `y`."""

    def part(self, name: str) -> Array:
        """As given, or else its neutral value."""
        return self.parts[name] if name in self.parts else np.full(self.y.shape, PARTS[name])

    @property
    def trials(self) -> Array:
        """Ones, except for the binomial."""
        return self.part("trials")

    @property
    def sides(self) -> Array:
        """0 where the value was seen, 1 where the true one is higher, and −1 where it is lower."""
        return self.part("cens")

    def __getitem__(self, rows: Any) -> "Response":
        return Response(self.y[rows], {name: part[rows] for name, part in self.parts.items()})

    def at(self, y: Array) -> "Response":
        """The same rows, had they shown these values."""
        return Response(y, self.parts)
