"""Whether the time forecast holds, and how far the Pólya-Gamma sampler is from exact."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import cases, problems
from benchmarks.accuracy import Line
from mixloo_core import Settings, analyse
from mixloo_core.analysis.forecast import forecast
from mixloo_core.model import compiled
from mixloo_core.model.problem import Problem

FORECAST_REFERENCES = (*cases.PUBLISHED, *cases.PUBLISHED_EFFECTS, "animals-gamma")
FORECAST_SIZES = ((1000, 10), (20_000, 10), (300, 60), (3000, 40), (60, 500), (100, 2000))


def _models() -> dict[str, Problem]:
    """Without their truths, which can take longer than all the runs."""
    simulated = {"many-counts": problems.many_counts, "wide-separable": problems.wide_separable}
    return {
        **{name: cases.reference_model(name) for name in FORECAST_REFERENCES},
        **{name: build() for name, build in {**problems.SMALL, **simulated}.items()},
        "wide-sampled-sigma": cases.load("wide-sampled-sigma").model,
        **{f"logistic {n:,} × {p:,}": problems.logistic(n, p) for n, p in FORECAST_SIZES},
    }


def forecasts(seeds: Sequence[int]) -> Iterator[Line]:
    """The forecast over the median time of `analyse`, with the default methods."""
    ratios = []
    for name, model in _models().items():
        times = []
        for seed in seeds:
            started = time.perf_counter()
            analyse(model, Settings(seed=seed))
            times.append(time.perf_counter() - started)
        ratios.append(forecast(model, Settings()).seconds / np.median(times))
        yield {
            "case": name,
            "seconds": f"{np.median(times):.2f}",
            "forecast / real": f"{ratios[-1]:.2f}",
        }
    yield {"within a factor of 2": f"{sum(0.5 <= r <= 2 for r in ratios)} of {len(ratios)}"}


def polya_gamma_bias() -> Iterator[Line]:
    """A sweep uses ω only through exp(−ω η² / 2), so its Laplace transform is all that matters.

    The exact one is cosh(z/2) / cosh(η/2) at t = (η² − z²) / 2, which is the likelihood's ratio
    between the old predictor z and a new one η. Both transforms have closed forms.
    """
    scales, largest = np.empty(compiled.TERMS), {}
    for z in np.linspace(0, 60, 601):
        mean, variance = compiled.series(z, scales)
        sd = (np.tanh(z / 2 + 1e-9) / (2 * z + 4e-9)) ** -0.5  # the most that a sweep moves η by
        eta = np.abs(z + sd * np.linspace(-3, 3, 61))
        t, rate = (eta**2 - z**2) / 2, mean / variance
        inside = 1 + 2 * t / rate > 0
        ours = mean * rate * (1 - np.sqrt(1 + 2 * t[inside] / rate))
        ours -= np.log1p(np.outer(t[inside], scales)).sum(axis=1)
        exact = np.logaddexp(z / 2, -z / 2) - np.logaddexp(eta / 2, -eta / 2)[inside]
        weights = np.exp(-(np.linspace(-3, 3, 61)[inside] ** 2) / 2)
        largest[z] = np.abs(ours - exact) @ weights / weights.sum()
    for reach in (5, 15, 60):
        worst = max(error for z, error in largest.items() if z <= reach)
        yield {"|η| up to": f"{reach}", "mean error of a log-likelihood ratio": f"{worst:.1e}"}
