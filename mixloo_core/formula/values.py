"""What an expression evaluates to."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mixloo_core.arrays import Array, Mask
from mixloo_core.io.cells import Cells, as_text
from mixloo_core.io.types import Type

Memory = dict[str, Array | tuple[str, ...]]
"""What was learnt from the table that a model was fitted to: types, levels, centres and bases."""


class Order(IntEnum):
    """How much the order of a category's levels means."""

    NONE = 0
    STATED = 1
    RANKED = 2


@dataclass(frozen=True, eq=False)
class Value:
    """A category is held as its levels' places, a logical as 0 and 1, and a date as days."""

    numbers: Array
    """NaN where it is missing. Shape (rows,), or (rows, columns) for a basis."""
    type: Type = Type.NUMBER
    levels: tuple[str, ...] = ()
    order: Order = Order.NONE
    codes: tuple[float, ...] = ()
    """What as.numeric() makes of each level."""
    constant: bool = False
    """Whether it is the same for all rows. It is then one value, or a list as from c()."""
    column: str | None = None
    """Its name, if it is a column as it stands."""

    @classmethod
    def of(cls, given: object) -> "Value":
        """A constant: a number, text, or a list of either."""
        items = np.asarray(given)
        if items.dtype.kind != "U":
            return cls(items.astype(np.float64), constant=True)
        levels, places = np.unique(items, return_inverse=True)
        return cls(
            places.reshape(items.shape).astype(np.float64),
            Type.CATEGORY,
            tuple(levels.tolist()),
            constant=True,
        )

    @property
    def has_levels(self) -> bool:
        """Whether a term codes it by its levels."""
        return self.type in (Type.CATEGORY, Type.LOGICAL)

    @property
    def missing(self) -> Mask:
        """For each row."""
        gaps = np.isnan(self.numbers)
        return np.asarray(gaps.any(axis=1) if gaps.ndim == 2 else gaps)

    @property
    def cells(self) -> Cells:
        """Labels if it has levels, and otherwise numbers."""
        if not self.has_levels:
            return self.numbers
        places = np.nan_to_num(self.numbers, nan=-1).astype(np.intp)
        return np.array([*self.levels, None], object)[places.reshape(-1)].reshape(places.shape)

    @property
    def labels(self) -> Cells:
        """As text, with None for the missing."""
        return as_text(self.cells.reshape(-1)).reshape(self.numbers.shape)


def logical(truth: Array | Mask, constant: bool = False) -> Value:
    """From 0, 1 and NaN."""
    return Value(np.asarray(truth, np.float64), Type.LOGICAL, ("FALSE", "TRUE"), constant=constant)
