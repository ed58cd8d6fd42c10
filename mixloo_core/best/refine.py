"""More work on the rows whose error is too large, until it is not or the time is up."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Index, digest
from mixloo_core.best.ladder import MOST_REFITS, Ladder
from mixloo_core.errors import SamplingError, counted
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.row_estimates import Assembled, RowEstimates
from mixloo_core.execution.progress import Progress, ProgressTracker
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler

PRECISION = 0.01
TIME_LIMIT = 60.0
"""Each stands in where only the other is given."""
_LONGEST_ROUND = 4  # times the run's draws
_ROUND_VALUES = 20_000_000


class _TimeIsUp(Exception):
    """Raised from a progress report, which stops the workers."""


def short_of(estimate: Estimate, precision: float) -> Index:
    """Positions of the rows that are flagged, or less precise than this."""
    return np.flatnonzero(estimate.flagged | ~(estimate.pointwise_mcse <= precision))


def refined(sampler: Sampler, estimate: Assembled) -> Assembled:
    """Each round climbs the ladder with new draws, for those rows alone, and is averaged in."""
    settings = sampler.settings
    if settings.precision is None and settings.time_limit is None:
        return estimate
    precision, limit = settings.precision or PRECISION, settings.time_limit or TIME_LIMIT
    started = time.perf_counter() - estimate.refined_seconds
    work = max(1.0, 20 * sampler.tracker.planned)
    report = sampler.tracker.stage(
        f"Refining {counted(len(short_of(estimate, precision)), 'row')}", work
    )

    def listen(_: Progress) -> None:
        report(min(1.0, share := (time.perf_counter() - started) / limit))
        if share >= 1:
            raise _TimeIsUp

    length, rounds, notes = 1, estimate.rounds, list(estimate.notes)
    answers, result = estimate.answers, estimate
    while len(rows := short_of(result, precision)) and time.perf_counter() < started + limit:
        rounds, began = rounds + 1, time.perf_counter()
        try:
            fresh = _round(
                _fresh_sampler(sampler, rounds, length, ProgressTracker(listen, 1)),
                answers,
                rows,
                precision,
                rounds,
            )
        except SamplingError as error:
            notes.append(f"Refining stopped early ({str(error).rstrip('.')}).")
            break
        answers = answers.averaged(fresh) if fresh else answers
        result = answers.estimate(estimate.lppd)
        # Longer rounds waste less on warm-up, but one that the limit cuts short is mostly lost.
        now = time.perf_counter()
        far = answers.doubtful.any() or np.nanmax(answers.error) > 1.3 * precision
        length = (
            min(2 * length, _LONGEST_ROUND)
            if far and started + limit - now > 5 * (now - began)
            else 1
        )
    return replace(
        result, notes=tuple(notes), rounds=rounds, refined_seconds=time.perf_counter() - started
    )


def _fresh_sampler(sampler: Sampler, number: int, length: int, tracker: ProgressTracker) -> Sampler:
    model, s = sampler.model, sampler.settings
    length = min(length, max(1, _ROUND_VALUES // (s.chains * s.draws * model.width)))
    seed = int(digest(int(s.seed), "round", number)[:13], 16)
    engine = sampler.draws(Target.posterior()).engine
    settings = replace(
        s, seed=seed, draws=min(length * s.draws, max(s.draws, 10**5)), engine=engine
    )
    return Sampler(model, settings, sampler.workers, tracker)


def _round(
    sampler: Sampler, known: RowEstimates, rows: Index, precision: float, number: int
) -> RowEstimates | None:
    """As many steps as there is time for."""
    ladder = None
    with suppress(_TimeIsUp):
        ladder = Ladder(sampler, rows, precision / 2)
        ladder.lines()
        ladder.mixture(known)
        ladder.refits(skip=number * MOST_REFITS, known=known)
    return ladder.answers if ladder else None
