"""Running the paper's experiments: here, after an interruption, and on a cluster."""

import os
import signal
from itertools import product

import numpy as np
import pytest
from distributed import LocalCluster

import mixloo_core as ml
from mixloo_core.plots import charts
from mixloo_core.teaching.studies import STUDIES, replicate, sampled, silver
from mixloo_core.teaching.studies.runner import Journal, run_study
from mixloo_core.teaching.studies.study import Options
from tests.problems import EXAMPLES, simulated

TEMPERING, FEW = STUDIES["tempering"], Options(replicates=12)


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_every_study_finds_best_the_most_accurate(name, tmp_path, monkeypatch):
    """With a twentieth of the draws, and on a small table where the study takes one."""
    real = replicate.Settings
    monkeypatch.setattr(
        replicate, "Settings", lambda draws, **rest: real(draws=max(100, draws // 20), **rest)
    )
    monkeypatch.setattr(silver, "BUDGET", 400)
    design = simulated("gaussian" if "bladder" in name else "bernoulli", n=12, p=24).design
    study = STUDIES[name]
    result = run_study(
        name, Options(replicates=1, design=study.data and design), tmp_path, workers=1
    )
    for chart in result.findings.charts:
        assert any(len(trace.y) for trace in charts.draw(chart).data)
    lines = [line for table in result.to_json()["tables"].values() for line in table]
    if name == "leverage":
        flat = [line for line in lines if line["prior"] == "flat"]
        np.testing.assert_allclose(
            [line["mean"] for line in flat], [line["p"] / 100 for line in flat]
        )
    elif side_by_side := [line for line in lines if "best" in line]:
        assert all(line["best"] < 1e-9 < line["classical"] for line in side_by_side)
    else:
        keys = ("MSE", "mean MSE", "RMSE, row 15", "RMSE of elpd")
        errors = [(line["method"], line[key]) for line, key in product(lines, keys) if key in line]
        best = [error for method, error in errors if method == "best"]
        assert max(best) < max(error for method, error in errors if method != sampled.TRUTH)


@pytest.mark.slow
def test_a_study_goes_on_after_an_interruption_with_the_same_numbers(tmp_path):
    def interrupt(progress):
        if progress.fraction > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(TEMPERING.name, FEW, tmp_path, workers=1, progress=interrupt)
    with Journal(TEMPERING, FEW, tmp_path).path.open("a") as journal:
        journal.write('\n["a line that was cut sho')
    resumed = run_study(TEMPERING.name, FEW, tmp_path, workers=1)
    assert 0 < resumed.resumed < 12
    assert (
        resumed.to_json() == run_study(TEMPERING.name, FEW, tmp_path / "other", workers=2).to_json()
    )


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_even_when_a_worker_dies(tmp_path, mixloo):
    local = run_study(TEMPERING.name, FEW, tmp_path / "local", workers=1).to_json()
    refits = ["run", EXAMPLES / "hills.csv", "--response", "time", "--prior", "laplace", "--json"]
    refits += ["--methods", "refit", "--refit-rows", "1,2", "--draws", "50", "--chains", "2"]
    refits += ["--engine", "stan"]
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victims = [next(iter(cluster.workers.values())).pid]

        def kill(progress):
            if 0 < progress.fraction < 1 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        with ml.on_cluster(cluster.scheduler_address):
            remote = run_study(TEMPERING.name, FEW, tmp_path / "remote", progress=kill)
        assert (victims, remote.to_json()) == ([], local)
        before = cluster.scheduler.n_tasks
        there = mixloo(*refits, "--scheduler", cluster.scheduler_address).json
        assert cluster.scheduler.n_tasks >= before + 4
    assert there["methods"] == mixloo(*refits, "--workers", "1").json["methods"]


def test_the_command_line(mixloo, tmp_path):
    command = ["study", "leverage", "--replicates", "1", "--workspace", tmp_path]
    assert "paper: mean" in mixloo(*command, "--out", tmp_path / "s.html").out
    assert "Plotly.newPlot" in (tmp_path / "s.html").read_text()
    again = mixloo(*command, "--json")
    assert (again.json["study"], again.err) == ("leverage", "10 tasks were done already.\n")
    narrow = mixloo("study", "bladder", "--data", EXAMPLES / "hills.csv", "--response", "time")
    assert (narrow.status, "needs a wide table" in narrow.err) == (2, True)
