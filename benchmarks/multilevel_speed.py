"""Group effects: `best` against NUTS, and how time and memory grow with the groups."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import cases, multilevel, release
from benchmarks.accuracy import Line
from mixloo_core import Settings, Target, analyse, sample

_PAUSE = 0.3  # seconds, since BLAS's idle threads spin for a while once workers have been forked


def against_nuts(seeds: Sequence[int]) -> Iterator[Line]:
    """`best` against sampling the posterior alone, on all cores. The model's checks come on top."""
    for name in cases.PUBLISHED_EFFECTS:
        model, times = cases.load(name).model, []
        for seed in seeds:
            time.sleep(_PAUSE)
            started = time.perf_counter()
            run = analyse(model, Settings(methods=["best"], seed=seed))
            checked = time.perf_counter() - started
            time.sleep(_PAUSE)
            started = time.perf_counter()
            sample(model, Target.posterior(), Settings(engine="stan", seed=seed))
            times.append((run.method_seconds["best"], checked, time.perf_counter() - started))
        best, whole, nuts = np.transpose(times)
        yield {
            "case": name,
            "best": f"{np.median(best):.2f} s",
            "NUTS": f"{np.median(nuts):.2f} s",
            "times as fast": release.spread(nuts / best),
            "with the checks": release.spread(nuts / whole),
        }


def many_groups(seeds: Sequence[int]) -> Iterator[Line]:
    """The whole command with default options, on groups of ten rows."""
    for family, terms in (("bernoulli", "x + (1 | g)"), ("gaussian", "x + (1 + x | g)")):
        for groups in (1000, 10_000):
            arguments = release.arguments_of(multilevel.simulated(family, terms, groups, 10))
            runs = [
                release.timed("now", [*arguments, "--seed", str(s)], watch_memory=True)
                for s in seeds
            ]
            yield {
                "model": f"{family}, {terms}",
                "groups": f"{groups:,}",
                "seconds": release.spread(np.array([run.seconds for run in runs])),
                "peak memory": f"{max(run.peak for run in runs) / 1e9:.2f} GB",
                "flagged": str(max(sum(run.best["flagged"]) for run in runs)),
            }


def programs(seeds: Sequence[int]) -> Iterator[Line]:
    """`best` on a user's Stan program, which includes its sampling, against that sampling alone."""
    for name in ("cbpp-stan", "roaches-flats-stan", "centred"):
        model = cases.load(name).model
        runs = [analyse(model, Settings(methods=["best"], seed=seed)) for seed in seeds]
        best = np.array([run.method_seconds["best"] for run in runs])
        alone = np.array([run.samples[Target.posterior()].seconds for run in runs])
        yield {
            "case": name,
            "best": f"{np.median(best):.1f} s",
            "the posterior alone": f"{np.median(alone):.1f} s",
            "times as long": release.spread(best / alone),
        }
