import os
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import psutil
import pytest
from numpy.testing import assert_array_equal

import mixloo_core as ml
from mixloo_core.execution.jobs import Job, Queue
from mixloo_core.execution.workers import run_tasks
from mixloo_core.report.tables import to_csv
from tests.problems import ROOT, settings, simulated

SHORT = settings(draws=100, chains=3, seed=11)
ENDLESS = settings(engine="stan", draws=1_000_000, methods=["psis"])


def start(model, chosen):
    return Queue(1, 1).submit(Job(partial(ml.analyse, model, chosen)))


def assert_same_numbers(first, second):
    assert first.estimates.keys() == second.estimates.keys()
    for name, estimate in first.estimates.items():
        assert_array_equal(estimate.pointwise, second.estimates[name].pointwise)


@pytest.mark.parametrize(
    ("family", "engine"), [("gaussian", "auto"), ("bernoulli", "auto"), ("poisson", "stan")]
)
def test_one_seed_gives_the_same_numbers_however_the_work_is_spread(family, engine):
    model, chosen = simulated(family), replace(SHORT, engine=engine)
    alone = ml.analyse(model, chosen, workers=1)
    assert_same_numbers(alone, ml.analyse(model, chosen, workers=3))
    job = start(model, chosen)
    job.wait()
    assert_same_numbers(alone, job.result)


def test_seeds_and_chains_differ_and_other_methods_change_nothing():
    model = simulated("poisson")
    run = ml.analyse(model, SHORT)
    only = ml.analyse(model, settings(draws=100, chains=3, seed=11, methods=["mixture"]))
    assert list(only.samples) == [ml.Target.mixture()]
    assert only.estimates["mixture"].elpd == run.estimates["mixture"].elpd
    other = ml.sample(model, ml.Target.mixture(), settings(draws=100, chains=3, seed=12))
    starts = np.concatenate([other.beta[:, 0, 0], only.samples[other.target].beta[:, 0, 0]])
    assert len(set(starts)) == 6


def test_draws_are_reused_only_where_they_are_the_same():
    model, posterior = simulated(), ml.Target.posterior()
    first = ml.analyse(model, settings(methods=["psis"]))
    assert ml.analyse(model, settings(), reuse=first).samples[posterior] is first.samples[posterior]
    for other, chosen in [(model, settings(seed=1)), (simulated(prior_scale=3), settings())]:
        assert (
            ml.analyse(other, chosen, reuse=first).samples[posterior]
            is not first.samples[posterior]
        )


def test_progress_rises_to_one():
    reports = []
    chosen = replace(SHORT, engine="stan")
    ml.analyse(simulated("poisson"), chosen, workers=1, progress=reports.append)
    fractions = [report.fraction for report in reports]
    assert fractions == sorted(fractions)
    assert len(set(fractions)) > 20
    assert fractions[-1] == pytest.approx(1)


def test_a_dead_worker_is_an_error_and_no_hang():
    with pytest.raises(ml.SamplingError, match="worker process died"):
        run_tasks([lambda report: os._exit(1)] * 2, 2, lambda share: None)


def test_a_killed_job_fails_with_a_reason_and_leaves_no_process():
    job = start(simulated("poisson", n=2000), ENDLESS)
    while job.running and not job.progress.fraction:
        time.sleep(0.1)
    process = psutil.Process(job.pid)
    workers = process.children(recursive=True)
    process.kill()
    job.wait(30)
    assert "died" in job.error
    _, alive = psutil.wait_procs(workers, timeout=10)
    assert [p for p in alive if p.status() != psutil.STATUS_ZOMBIE] == []


def test_a_job_reports_bad_input():
    job = start(simulated("poisson"), settings(engine="exact"))
    job.wait()
    assert "exact engine cannot run" in job.error


def test_a_script_with_threads_and_no_main_guard_gets_workers(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import threading, mixloo_core as ml\n"
        "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"
        f"table = ml.read_table({str(ROOT / 'assets/examples/roaches.csv')!r})\n"
        "model = ml.build_model(table, ml.ModelSpec(response='y'))\n"
        "chosen = ml.Settings(draws=50, methods=['psis'], engine='stan')\n"
        "runs = [ml.analyse(model, chosen, workers=w) for w in (1, 2)]\n"
        "print(len({run.estimates['psis'].elpd for run in runs}))\n"
        "import sys; print('streamlit' in sys.modules)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout.split(), done.stderr) == (["1", "False"], "")


def test_a_download_cannot_hold_a_spreadsheet_formula():
    frame = pd.DataFrame({"=name": ["=1+1", "@x", "fine"], "value": [-1.0, 2.0, 3.0]})
    lines = to_csv(frame).decode("utf-8-sig").splitlines()
    assert lines == ["'=name,value", "'=1+1,-1.0", "'@x,2.0", "fine,3.0"]
