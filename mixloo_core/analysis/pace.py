"""How fast this machine computes, beside the one on which the time forecast was fitted."""

import timeit
from functools import cache

import numpy as np

_FITTED_SECONDS = 4.5e-4
"""What `_sample_of_work` takes on a machine for which the forecast needs no scaling."""
_REPEATS = 5


@cache
def slowness() -> float:
    """2 on a machine that takes twice as long. The least of several tries skips interruptions."""
    return min(timeit.repeat(_sample_of_work, number=1, repeat=_REPEATS)) / _FITTED_SECONDS


def _sample_of_work() -> None:
    """Like a run, it is part arithmetic on long arrays and part many calls on short ones."""
    long = np.linspace(-3, 3, 10_000)
    np.logaddexp(0, long)
    for short in long.reshape(100, -1):
        (short * short + short).sum()
