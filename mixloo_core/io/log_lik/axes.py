"""Which axis of an unlabelled array holds the chains, the draws and the rows.

The values tell. Rows differ from each other in their means, and draws and chains hardly do.
"""

import numpy as np

from mixloo_core.arrays import Array

_MOST_CHAINS, _FEWEST_DRAWS = 16, 100
_SAMPLE = 400


@np.errstate(all="ignore")
def _shares(values: Array) -> list[float]:
    """For each axis, the share of the variance that lies between its slices."""
    some = values[tuple(slice(None, None, -(-length // _SAMPLE)) for length in values.shape)]
    others = ((1, 2), (0, 2), (0, 1))
    return [float(some.mean(axis=axes).var() / some.var()) for axes in others]


def oriented(values: Array, notes: list[str]) -> Array:
    """Any three axes as (chains, draws, rows)."""
    given, shares = values.shape, _shares(values)
    rows = int(np.argmax(shares))
    if (
        shares[rows] > 10 * shares[2]
        and shares[rows] > 0.3
        and max(np.delete(given, rows)) >= _FEWEST_DRAWS
    ):
        values = np.moveaxis(values, rows, 2)
    if values.shape[1] <= _MOST_CHAINS < values.shape[0]:  # R puts the iterations first
        values = values.swapaxes(0, 1)
    if values.shape[0] == 1 and (chains := _interleaved(values[0])):
        values = values[0].reshape(values.shape[1], -1, chains).transpose(2, 0, 1)
    if values.shape != given or (rows != 2 and values.strides[2] > values.strides[1]):
        shape = " × ".join(f"{length:,}" for length in given[given[0] == 1 :])
        notes.append(
            f"The file's {shape} values were not in the order chains, draws, rows, and were "
            "rearranged. Check that the number of rows is that of your data."
        )
    return np.ascontiguousarray(values)


@np.errstate(all="ignore")
def _interleaved(table: Array) -> int | None:
    """The number of chains, if R has flattened an array without names: each row's lie together.

    Such neighbours have the same mean. Yet they do not move together, as columns of one chain do.
    """
    draws, width = table.shape
    for chains in range(_MOST_CHAINS, 1, -1):
        if width % chains or width < 3 * chains or draws < _FEWEST_DRAWS // 2:
            continue
        some = table[:2000, : _SAMPLE // chains * chains]
        means, sds = (v.reshape(-1, chains) for v in (some.mean(axis=0), some.std(axis=0)))
        if not np.median(means.std(axis=1, ddof=1) / sds.mean(axis=1)) < 0.5:
            continue
        chain, squares = np.arange(some.shape[1]) % chains, np.atleast_2d(np.corrcoef(some.T)) ** 2
        np.fill_diagonal(squares, np.nan)
        same = chain[:, None] == chain
        pairs = [
            [squares[np.ix_(chain == a, chain == b)] for b in range(chains)] for a in range(chains)
        ]
        links = np.array([[np.nanmean(pair) for pair in row] for row in pairs])
        if (
            np.isfinite(links).all()
            and np.nanmean(squares[same]) > 4 * links[~np.eye(chains, dtype=bool)].max()
        ):
            return chains
    return None
