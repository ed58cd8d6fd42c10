"""More rounds of work on the rows whose error is too large, until it is not or the time is up."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Index, digest
from mixloo_core.best import combine, policy, stages
from mixloo_core.best.direct import from_direct
from mixloo_core.best.reweight import reweight
from mixloo_core.engines.direct.engine import Direct
from mixloo_core.errors import SamplingError, counted
from mixloo_core.estimators.estimate import Estimate, short_of
from mixloo_core.estimators.row_estimates import Doubt, RowEstimates
from mixloo_core.execution.progress import Progress, ProgressTracker
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler
from mixloo_core.sampling.settings import LIMITS


class _TimeIsUp(Exception):
    """Raised from a progress report, which stops the workers."""


def refined(sampler: Sampler, estimate: Estimate) -> Estimate:
    """Each round takes the stages again for those rows, with new draws, and is averaged in."""
    settings, known = sampler.settings, estimate.answers
    if not known:
        return estimate
    precision = settings.precision or policy.TOLERANCE
    limit = settings.time_limit or policy.DEFAULT_TIME_LIMIT
    started = time.perf_counter() - estimate.refined_seconds
    stage = f"Refining {counted(len(short_of(estimate, precision)), 'row')}"
    report = sampler.tracker.stage(stage, max(1.0, 20 * sampler.tracker.planned))

    def listen(_: Progress) -> None:
        report(min(1.0, share := (time.perf_counter() - started) / limit))
        if share >= 1:
            raise _TimeIsUp

    length, rounds, notes = 1, estimate.rounds, list(estimate.notes)
    while len(rows := short_of(estimate, precision)) and time.perf_counter() < started + limit:
        rounds, began = rounds + 1, time.perf_counter()
        fresh_sampler = _fresh_sampler(sampler, known, rounds, length, ProgressTracker(listen, 1))
        try:
            if known.from_sets:
                fresh = _direct_round(fresh_sampler, rows, length)
            else:
                fresh = _round(fresh_sampler, known, rows, precision, rounds)
        except SamplingError as error:
            notes.append(f"Refining stopped early ({str(error).rstrip('.')}).")
            break
        known = combine.averaged(known, fresh) if fresh else known
        estimate, now = Estimate.of_rows(known, estimate.lppd), time.perf_counter()
        # A longer round is for a gap that one more would not close, if two fit in the time left.
        far = known.doubtful.any() or np.nanmax(known.error) ** 2 > 2 * precision**2
        leisure = started + limit - now > 4 * (now - began)
        length = min(2 * length, policy.LONGEST_ROUND) if far and leisure else 1
    return replace(
        estimate, notes=tuple(notes), rounds=rounds, refined_seconds=time.perf_counter() - started
    )


def _fresh_sampler(
    sampler: Sampler, known: RowEstimates, number: int, length: int, tracker: ProgressTracker
) -> Sampler:
    model, s = sampler.model, sampler.settings
    length = min(length, max(1, policy.ROUND_VALUES // (s.chains * s.draws * model.width)))
    seed = int(digest(int(s.seed), "round", number)[:13], 16)
    engine = Direct.name if known.from_sets else sampler.draws(Target.posterior()).engine
    draws = min(length * s.draws, LIMITS["draws"][1])
    return Sampler(
        model, replace(s, seed=seed, draws=draws, engine=engine), sampler.workers, tracker
    )


def _direct_round(sampler: Sampler, rows: Index, length: int) -> RowEstimates | None:
    """Longer sets gain more than more sets do, so every round doubles the usual effort at least."""
    sampler.effort = 2 * length
    with suppress(_TimeIsUp):
        assert sampler.direct
        return from_direct(sampler.direct).at(rows)
    return None


def _round(
    sampler: Sampler, known: RowEstimates, rows: Index, precision: float, number: int
) -> RowEstimates | None:
    """As many stages as there is time for, once every kind of evidence has been heard."""
    heard = None
    with suppress(_TimeIsUp):
        state = replace(reweight(sampler, rows, precision / 2), known=known, round=number)
        state.estimates = state.estimates.withdrawing(known.at(rows).withdrawn, Doubt.COMPANY)
        heard = stages.run(state, stages.FROM_POSTERIOR)
        state.unaudited = False  # the earlier rounds are an audit
        stages.run(state, stages.WITH_MORE_SAMPLES)
    return heard.finished() if heard else None
