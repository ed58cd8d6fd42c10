"""What the ordinal and the categorical share: a response that is one of a few classes."""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.errors import InputError, counted, listing
from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import Response
from mixloo_core.formula.response import MOST_CLASSES
from mixloo_core.io.cells import as_text
from mixloo_core.model.families.base import Family
from mixloo_core.model.spec import ModelSpec


class Labelled(Family):
    """The classes are numbered from 1, in the order of the design's levels."""

    link = "logit"
    labelled = True
    options: tuple[str, ...] = ("levels",)

    def __init__(self, spec: ModelSpec, design: Design) -> None:
        super().__init__(spec, design)
        self.classes = len(design.levels)

    @classmethod
    def recode(cls, design: Design, spec: ModelSpec, notes: list[str]) -> Design:
        values, places = np.unique(design.y, return_inverse=True)
        found = design.levels or tuple(as_text(values))
        if not 2 <= len(found) <= MOST_CLASSES:
            raise InputError(
                f"The {cls.name} family needs from 2 to {MOST_CLASSES} classes, but "
                f"'{design.response}' has {counted(len(found), 'value')}. Merge rare values, or "
                "choose another family."
            )
        levels = tuple(spec.levels or found)
        numbers = {_folded(level): number for number, level in enumerate(levels, 1)}
        if len(numbers) < len(levels):
            raise InputError(f"--levels names a level twice: {listing(levels, 14)}.")
        if unlisted := [label for label in found if _folded(label) not in numbers]:
            raise InputError(
                f"'{design.response}' holds {listing(unlisted)}, which --levels lacks. "
                f"It must list all of these: {listing(found, 14)}."
            )
        if unseen := [name for name in levels if _folded(name) not in map(_folded, found)]:
            notes.append(f"No row has the level {listing(unseen)}. It stays a possible outcome.")
        y = np.array([numbers[_folded(label)] for label in found], np.float64)[places]
        return replace(design, y=y, levels=levels)

    def _numbers(self, chances: Array) -> Array:
        return np.arange(1.0, self.classes + 1).reshape(-1, *[1] * (chances.ndim - 1))

    def moments(self, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
        """Of the class's number."""
        chances = self.chances(eta, params)
        mean = (chances * self._numbers(chances)).sum(axis=0)
        return mean, (chances * (self._numbers(chances) - mean) ** 2).sum(axis=0)

    def simulate(
        self, response: Response, eta: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        below = self.chances(eta, params).cumsum(axis=0)[:-1]
        return 1.0 + (below < rng.random(below.shape[1:])).sum(axis=0)

    def cdf(self, response: Response, eta: Array, params: Params) -> Array:
        chances = self.chances(eta, params)
        return (chances * (self._numbers(chances) <= response.y)).sum(axis=0)


def _folded(label: str) -> str:
    """'1.0' and '1' are one level, and so are 'Low' and 'low'."""
    try:
        return repr(float(label))
    except ValueError:
        return label.strip().casefold()
