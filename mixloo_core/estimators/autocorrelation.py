"""Effective sample sizes for thousands of series at once.

This is Geyer's initial monotone sequence, as in Stan, R's loo and ArviZ. Those loop over the
series, which would take minutes on a long table.
"""

import numpy as np

from mixloo_core.arrays import Array

_BATCHES = 200


def relative_ess(series: Array, chains: int) -> Array:
    """Effective draws for each actual draw. `series` has shape (count, chains × draws)."""
    variance, time = _variance_and_time(series.reshape(len(series), chains, -1))
    return np.where(variance > 0, 1 / time, 1.0)


def mean_error(series: Array, chains: int) -> Array:
    """The Monte Carlo standard error of each series' mean.

    Averaging neighbouring draws first leaves the mean as it is and shortens the transform.
    """
    by_chain = series.reshape(len(series), chains, -1)
    length = by_chain.shape[2]
    batch = next(size for size in range(max(1, length // _BATCHES), 0, -1) if length % size == 0)
    means = by_chain.reshape(len(series), chains, -1, batch) @ np.full(batch, 1 / batch)
    variance, time = _variance_and_time(means)
    return np.sqrt(variance * time / means[0].size)


def _variance_and_time(series: Array) -> tuple[Array, Array]:
    """Each series' variance and autocorrelation time; chains that disagree lengthen the time."""
    _, chains, length = series.shape
    means = series.mean(axis=2)
    padded = min(f << ((2 * length - 1) // f).bit_length() for f in (1, 3, 5, 9, 15, 25))
    spectrum = np.fft.rfft(series - means[..., None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = np.fft.irfft(power, padded)[:, : length - length % 2] / length
    within = covariance[:, :1] * length / (length - 1)
    variance = covariance[:, :1] + (means.var(axis=1, ddof=1, keepdims=True) if chains > 1 else 0)
    correlation = 1 - (within - covariance) / np.maximum(variance, 1e-300)
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    stop = np.minimum((pairs > 0).sum(axis=1), pairs.shape[1] - 1)
    last = np.maximum(correlation[np.arange(len(stop)), 2 * stop], 0)
    time = 2 * np.maximum(pairs, 0).sum(axis=1) - 1 + last
    return variance[:, 0], np.maximum(time, 1 / np.log10(chains * length))
