"""Results in parts, cancelling, time limits and the waiting worker."""

import os
import time
from functools import partial

from numpy.testing import assert_array_equal

import mixloo_core as ml
from mixloo_core.execution.jobs import Job, Queue, without_progress
from tests.problems import settings, simulated


def test_best_is_handed_over_first_and_does_not_change():
    parts = []
    run = ml.analyse(simulated("poisson"), settings(), interim=parts.append)
    assert list(parts[0].estimates) == ["best"]
    assert len(run.estimates) > 1
    assert_array_equal(parts[0].estimates["best"].pointwise, run.estimates["best"].pointwise)


def test_cancelling_keeps_what_is_finished():
    slow, kept = settings(methods=["best", "refit"], engine="stan", draws=500), []
    work = partial(ml.analyse, simulated("poisson", n=500), slow, workers=1)
    job = Queue(1, 1).submit(Job(work, kept.append, in_parts=True))
    while job.running and job.interim is None:
        job.wait(0.01)
    job.cancel()
    job.wait()
    assert [list(run.estimates) for run in kept] == [["best"]]
    assert job.error is None


def test_a_job_ends_at_the_time_limit_and_the_next_one_runs():
    queue = Queue(1, 1, time_limit=0.5)
    endless = queue.submit(Job(partial(without_progress, partial(time.sleep, 1000))))
    endless.wait()
    assert "this server's limit" in endless.error
    queue.time_limit = None
    (after := queue.submit(Job(partial(without_progress, os.getppid)))).wait()
    assert after.result == os.getpid()


def test_one_worker_serves_job_after_job():
    queue, pids = Queue(1, 1, preload=["json"]), []
    for _ in range(2):
        (job := queue.submit(Job(partial(without_progress, os.getpid)))).wait()
        pids.append(job.result)
    queue.take_worker().end()
    assert pids[0] == pids[1] != os.getpid()
