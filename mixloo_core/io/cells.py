"""One column as a NumPy array: floats with NaN for the missing, or text with None.

Tables are read and turned into designs without pandas, which is slow to import.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixloo_core.arrays import Mask

Cells = NDArray[Any]


def is_numeric(cells: Cells) -> bool:
    """Whether the column holds numbers, and no text."""
    return cells.dtype.kind == "f"


def missing(cells: Cells) -> Mask:
    """Which cells are empty."""
    return np.isnan(cells) if is_numeric(cells) else cells == np.array(None)


def levels(cells: Cells) -> list[Any]:
    """The distinct values that are present: numbers by size, and text by first appearance."""
    present = cells[~missing(cells)]
    return list(np.unique(present).tolist() if is_numeric(cells) else dict.fromkeys(present))


def as_text(cells: Cells) -> Cells:
    """Numbers as the labels of categories."""
    if not is_numeric(cells):
        return cells
    return np.array([None if v != v else f"{v:.15g}" for v in cells.tolist()], object)
