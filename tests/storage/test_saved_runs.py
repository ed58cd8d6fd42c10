"""Runs as files, and what goes wrong with files."""

import errno
import json
import os
import resource
import subprocess
import sys
import zipfile
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mixloo_core as ml
from mixloo_core.execution.jobs import Job, Queue
from mixloo_core.report.summary import run_json
from mixloo_core.storage.script import script
from mixloo_core.storage.workspace import Workspace
from mixloo_core.teaching.examples import eight_schools
from tests.problems import EXAMPLES, settings, simulated

TINY = settings(chains=2, draws=30, warmup=100)
KINDS = ("regression", "exact", "groups", "stan", "given")


@cache
def made(kind):
    if kind == "given":
        values = np.random.default_rng(0).normal(-1, 0.2, (2, 30, 4))
        return ml.analyse_log_lik(values, draws_from="mixture")
    table = ml.read_table(EXAMPLES / "hills.csv")
    spec = {"family": "student-t", "drop_rows": range(13, 36)} if kind == "regression" else {}
    model = ml.build_model(table, ml.ModelSpec(formula="log(time) ~ dist", **spec))
    others = {"groups": ml.by_fold(model, 3), "stan": ml.build_stan_model(*eight_schools())}
    return ml.analyse(others.get(kind, model), TINY, workers=1)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_run_comes_back_whole(kind, tmp_path):
    run = made(kind)
    ml.save_run(run, tmp_path / "run")
    back = ml.load_run((tmp_path / "run").read_bytes())
    assert (type(back), back.key, run_json(back)) == (type(run), run.key, run_json(run))
    for target, draws in run.samples.items():
        assert_array_equal(back.samples[target].beta, draws.beta)
    if table := run.model.design.table:
        pd.testing.assert_frame_equal(back.model.design.table.frame, table.frame)
    with zipfile.ZipFile(tmp_path / "run") as archive:
        assert json.loads(archive.read("manifest.json"))["versions"]["numpy"] == np.__version__


@pytest.mark.parametrize("kind", ["regression", "groups"])
def test_the_script_reproduces_its_run(kind, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    exec(script(made(kind)), names := {})
    assert names["estimate"].elpd == made(kind).estimates["best"].elpd


def test_a_damaged_or_newer_file_hides_no_other_run(tmp_path):
    workspace = Workspace(tmp_path)
    content = workspace.save(made("exact")).read_bytes()
    (workspace.folder / "cut.mixloo").write_bytes(content[: len(content) // 2])
    with zipfile.ZipFile(workspace.folder / "newer.mixloo", "w") as archive:
        archive.writestr("manifest.json", '{"format": "mixloo-run", "version": 99}')
    sound, *others = workspace.entries()
    assert ml.load_run(sound.path).key == made("exact").key
    problems = {entry.name: entry.problem for entry in others}
    assert "cut.mixloo is damaged" in problems["cut.mixloo"]
    assert "Upgrade MixLOO" in problems["newer.mixloo"]


def test_any_flipped_byte_is_refused_or_harmless(tmp_path):
    ml.save_run(made("given"), tmp_path / "run")
    content, refused = (tmp_path / "run").read_bytes(), 0
    for place in np.random.default_rng(0).integers(len(content), size=150):
        damaged = bytearray(content)
        damaged[place] ^= 0x21
        try:
            assert run_json(ml.load_run(bytes(damaged))) == run_json(made("given"))
        except ml.InputError:
            refused += 1
    assert refused > 100


def test_runs_are_renamed_copied_in_and_deleted(tmp_path):
    here, there = Workspace(tmp_path / "a"), Workspace(tmp_path / "b", quota=1)
    for _ in range(2):
        here.save(made("exact"))
    second, first = here.entries()
    assert second.name == f"{first.name} (2)"
    with pytest.raises(ml.InputError, match="Another run is called"):
        here.rename(second, first.name)
    here.rename(second, "../../mine")
    here.delete(first)
    there.add(second.path.read_bytes())
    assert [e.name for e in here.entries() + there.entries()] == ["../../mine"] * 2
    assert [entry.name for entry in here.entries(deleted=True)] == [first.name]
    here.destroy(first)
    assert len(list(tmp_path.rglob("*.mixloo"))) == 2
    with pytest.raises(ml.StorageError, match="used up"):
        there.save(made("exact"))


def test_a_process_killed_during_a_save_leaves_earlier_runs_whole(tmp_path):
    workspace = Workspace(tmp_path)
    path = workspace.save(made("exact"))
    before = path.read_bytes()
    program = (
        "import os, sys, numpy, mixloo_core as ml; run = ml.load_run(sys.argv[1]);"
        "numpy.lib.format.write_array = lambda *a, **k: os.kill(os.getpid(), 9);"
        "ml.save_run(run, sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == -9
    assert len(list(workspace.folder.glob(".*.part"))) == 1
    assert (path.read_bytes(), len(workspace.entries())) == (before, 1)
    workspace.save(made("exact"))
    assert list(workspace.folder.glob(".*.part")) == []


def test_on_a_full_disk_the_job_fails_with_the_reason_and_keeps_its_result(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    workspace = Workspace(tmp_path)
    before = workspace.save(made("exact")).read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    job = Queue(1, 1).submit(Job(partial(ml.analyse, simulated(), TINY), workspace.save))
    job.wait()
    assert job.error == "Cannot write the run: No space left on device."
    assert job.result.estimates["best"].elpd < 0
    with pytest.raises(ml.StorageError):
        workspace.rename(workspace.entries()[0], "other")
    assert [path.read_bytes() for path in workspace.folder.iterdir()] == [before]


def test_a_write_that_the_system_cuts_short_keeps_the_printed_numbers(tmp_path):
    command = [
        "run",
        EXAMPLES / "hills.csv",
        "--response",
        "time",
        "--json",
        "--out",
        tmp_path / "r",
    ]
    (tmp_path / "r").write_text("earlier")
    done = subprocess.run(
        [sys.executable, "-B", "-m", "mixloo_core", *command],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )
    assert (done.returncode, json.loads(done.stdout)["n"]) == (1, 35)
    assert done.stderr.endswith("Error: Cannot write r: File too large.\n")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_the_queue_is_bounded_and_keeps_its_order():
    endless = partial(ml.analyse, simulated("poisson"), settings(draws=10**6, methods=["psis"]))
    queue = Queue(1, 2)
    jobs = [
        queue.submit(Job(work))
        for work in (endless, endless, partial(ml.analyse, simulated(), TINY))
    ]
    assert [queue.place(job) for job in jobs] == [None, 1, 2]
    with pytest.raises(ml.InputError, match="server is busy"):
        queue.submit(Job(endless))
    jobs[1].cancel()
    assert queue.place(jobs[2]) == 1
    jobs[0].cancel()
    jobs[2].wait()
    assert [job.result is not None for job in jobs] == [False, False, True]


def test_dropping_the_draws_keeps_the_results_and_the_name(tmp_path):
    workspace, run = Workspace(tmp_path), ml.analyse(simulated("poisson"), settings())
    workspace.save(run)
    (before,) = workspace.entries()
    workspace.drop_draws(before)
    (after,) = workspace.entries()
    assert (after.name, after.manifest.saved) == (before.name, before.manifest.saved)
    assert after.size < before.size / 2
    lean = ml.load_run(after.path)
    assert run_json(lean) == run_json(run)
    again = ml.analyse(lean.model, lean.settings, reuse=lean)
    assert_array_equal(again.estimates["psis"].pointwise, run.estimates["psis"].pointwise)


def test_a_save_spares_the_part_files_of_live_processes_and_of_other_programs(tmp_path):
    spared = [tmp_path / f".{'0' * 16}.{os.getpid()}.part", tmp_path / ".download.part"]
    for path in spared:
        path.touch()
    ml.save_run(made("given"), tmp_path / "run")
    assert set(tmp_path.glob(".*.part")) == set(spared)
