"""Numbers such as −999, which stand for a missing value."""

import re
from collections.abc import Iterable

import numpy as np

from mixloo_core.arrays import Array

Codes = str | float | Iterable[str | float]
_CODE = re.compile(r"-?(99+[6-9]?|88+|77+|666+|1111+)(\.9+|\.25)?|-[189]")


def as_words(codes: Codes) -> tuple[str, ...]:
    """From one code, a comma list or a sequence."""
    some = codes.split(",") if isinstance(codes, str) else codes
    words = (str(code).strip() for code in (some if isinstance(some, Iterable) else [some]))
    return tuple(dict.fromkeys(word.replace("−", "-") for word in words if word))


def suspected(values: Array) -> list[str]:
    """Values that are written like codes, and lie far outside all the column's others."""
    rest = np.unique(values[np.isfinite(values)])
    ends = [v for v in {*rest[:3].tolist(), *rest[-3:].tolist()} if _CODE.fullmatch(f"{v:.15g}")]
    if not ends or len(rest := np.setdiff1d(rest, ends)) < 2:
        return []
    low, high = rest[0], rest[-1]

    def stands_apart(value: float) -> bool:
        if abs(value) < 10:  # -1, 0, 1 is an ordinary coding, and -1 an ordinary temperature
            return bool(
                low >= 0
                and (values == value).sum() > 1
                and len(rest) > 4
                and low - value > 1.5 * np.median(np.diff(rest))
            )
        return bool(value < 0 <= low or max(low - value, value - high) > high - low)

    return [f"{value:.15g}" for value in sorted(ends) if stands_apart(value)]
