"""Signs, in the values themselves, that they are not log-likelihoods at draws from a posterior."""

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import citing, listing

_SAMPLE = 500
_CLEARLY = 1.5  # times the sd
_FAR = 10.0  # sds


@np.errstate(all="ignore")
def about(values: Array) -> list[str]:
    """For finite values of shape (chains, draws, rows)."""
    totals = values.sum(axis=2)
    return [*_not_logs(values, totals), *_warm_up(totals), *_copies(totals)]


def _not_logs(values: Array, totals: Array) -> list[str]:
    """Logs are bounded above, so the lowest rows vary the most, and the total has a low tail.

    Narrow densities have positive logs, which pass if they behave so.
    """
    flat = values.reshape(-1, values.shape[2])
    some = flat[:: -(-len(flat) // _SAMPLE)]
    sds, tenth = some.std(axis=0)[np.argsort(some.mean(axis=0))], -(-flat.shape[1] // 10)
    lowest, usual, highest = np.median(sds[:tenth]), np.median(sds), np.median(sds[-tenth:])
    if values.min() >= 0 and (values.max() <= 1 or lowest <= _CLEARLY * usual):
        return [
            "No value is negative, and they do not vary as logarithms do. They may be the "
            "likelihoods themselves, deviances or parameters. Give log p(y_i | θ)."
        ]
    upward = _skew(totals.ravel()) > 5 * np.sqrt(6 / totals.size)  # standard errors
    by_row = highest > _CLEARLY * max(lowest, usual) or np.mean(_skew(some) > 0) > 3 / 4
    if upward and by_row and values.max() > 0:
        return [
            "The values have a long tail upwards, where log-likelihoods have theirs downwards. "
            "They may be negative log-likelihoods or deviances. Give log p(y_i | θ)."
        ]
    return []


def _skew(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    return np.mean(centred**3, axis=0) / (centred.std(axis=0) ** 3 + 1e-300)


def _warm_up(totals: Array) -> list[str]:
    """A chain that starts far outside the range of every chain's second half."""
    settled = totals[:, totals.shape[1] // 2 :]
    gaps = np.abs(totals - np.median(settled, axis=1, keepdims=True))
    reach = max(_FAR * settled.std(axis=1).max(), gaps[:, totals.shape[1] // 2 :].max())
    if not (len(early := np.flatnonzero(gaps[:, 0] > reach)) and reach > 0):
        return []
    message = (
        f"The first draws of chain {listing((early + 1).tolist())} lie far from the later ones, as "
        "saved warm-up does. Stan's standalone generated quantities keep it, without a mark. Skip "
        "as many draws as the sampler had of warm-up."
    )
    return [citing(message, "skip_draws")]


def _copies(totals: Array) -> list[str]:
    if len(np.unique(totals, axis=0)) == len(totals) or not np.ptp(totals):
        return []
    return [
        "Some chains are copies of each other, so the errors are too small and R-hat proves "
        "nothing. Give each chain once, and sample each with a seed of its own."
    ]
