"""No output costs an input, another output, or the run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mixloo_core as ml
from mixloo_core.cli import printing, sampling
from mixloo_core.errors import StorageError
from tests.problems import EXAMPLES, ROOT

RUN = ["run", "t.csv", "--response", "time", "--methods", "best"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(EXAMPLES / "hills.csv", tmp_path / "t.csv")
    monkeypatch.chdir(tmp_path)


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@posix
@pytest.mark.parametrize(
    "command",
    [
        *(f"run t.csv --response time --out {name}" for name in ("t.csv", "soft", "hard")),
        "run soft --response time --netcdf sub/../t.csv",
        "run t.csv --response time --out new --netcdf sub/../new",
        "run t.csv --response time --out new --netcdf to-new",
        "loglik d.csv t.csv --draws-from posterior --out hard",
        "stan m.stan --data d.json --out m.stan",
        "stan m.stan --data d.json --netcdf d.json",
        "stan m.stan --data d.json --out sub/inner.stan",
        "study leverage --data t.csv --response time --out t.csv",
        "report t.csv --out soft",
    ],
)
def test_no_output_overwrites_an_input_or_another_output(command, mixloo):
    Path("sub").mkdir()
    Path("soft").symlink_to("t.csv")
    Path("to-new").symlink_to("new")
    Path("hard").hardlink_to("t.csv")
    texts = {"m.stan": "#include sub/outer.stan", "sub/outer.stan": "#include inner.stan"}
    for name, text in (texts | {"sub/inner.stan": "", "d.json": "{}"}).items():
        Path(name).write_text(text)
    Path("d.csv").write_text("a,b\n-1.5,-2.5\n-1.25,-2.25\n")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    done = mixloo(*command.split())
    assert (done.status, done.out) == (2, "") and "would overwrite" in done.err
    assert before == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert ml.read_table("t.csv").length == 35


@posix
def test_saving_keeps_permissions_and_links_and_respects_what_is_not_writable(mixloo):
    (old := Path("old")).touch()
    old.chmod(0o640)
    Path("link").symlink_to(old)
    assert mixloo(*RUN, "--out", "link").status == 0
    assert Path("link").is_symlink() and old.stat().st_mode & 0o777 == 0o640
    run = ml.load_run(old)
    old.chmod(0o444)
    os.mkfifo("pipe")
    Path("loop").symlink_to("loop")
    for name, cause in {"link": "read-only", "pipe": "ordinary file", "loop": "links"}.items():
        done = mixloo(*RUN, "--out", name)
        assert (done.status, done.out) == (2, "") and cause in done.err
        with pytest.raises(StorageError, match=cause):
            ml.save_run(run, name)


def started(*options, **streams):
    command = [sys.executable, "-m", "mixloo_core", *RUN, "--out", "r", *options]
    streams = {"stderr": subprocess.PIPE} | streams
    return subprocess.run(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, text=True, **streams)


@posix
@pytest.mark.parametrize("options", [(), ("--json",)])
@pytest.mark.parametrize("broken", ["pipe", "both pipes", "disk"])
def test_the_run_is_saved_although_nothing_can_be_printed(broken, options):
    if broken == "disk" and not Path("/dev/full").exists():
        pytest.skip("needs a device that is always full")
    reading, writing = os.pipe()
    os.close(reading)
    with (
        os.fdopen(writing, "w") as pipe,
        Path("/dev/full" if broken == "disk" else "x").open("w") as full,
    ):
        streams = {"stderr": pipe} if broken == "both pipes" else {}
        done = started(*options, stdout=full if broken == "disk" else pipe, **streams)
    assert (done.returncode, ml.load_run("r").model.n) == (1, 35)
    if not streams:
        assert done.stderr.splitlines()[-1].startswith("Error: Cannot print the results")
        assert "Traceback" not in done.stderr


def test_the_run_does_not_overwrite_what_is_printed():
    with Path("r").open("w") as file:
        done = started(stdout=file)
    assert done.returncode == 2 and "what is printed" in done.stderr


@pytest.mark.parametrize("error", [KeyboardInterrupt(), SystemExit(143), ZeroDivisionError("odd")])
def test_the_run_outlasts_its_remedies(error, mixloo, monkeypatch):
    monkeypatch.setattr(sampling, "try_remedy", failing(error))
    done = mixloo(*RUN, "--remedies", "--out", "r")
    assert done.status and "Knock Hill" in done.out and ml.load_run("r").model.n == 35


@pytest.mark.parametrize(
    "step", ["storage.run_file.save_run", "storage.netcdf.export_netcdf", "cli.printing.print_run"]
)
def test_one_failed_output_does_not_cost_the_others(step, mixloo, monkeypatch):
    monkeypatch.setattr(f"mixloo_core.{step}", failing(RuntimeError("out of luck")))
    done = mixloo(*RUN, "--out", "r", "--netcdf", "n")
    assert done.status == 1 and "out of luck" in done.err
    assert Path("r").exists() + Path("n").exists() + ("Knock Hill" in done.out) == 2


def test_numbers_are_printed_as_people_write_them():
    values = (-0.0, -0.0004, 0.28, -14412.3, 1.2e-7)
    assert list(map(printing._cell, values)) == ["0", "-0.0004", "0.280", "-14,412.30", "1.2e-7"]


def test_groups_are_printed_by_their_labels(mixloo):
    rows = (f"{i % 7 + i / 10},{i % 5},site {'abcd'[i % 4]}\n" for i in range(24))
    Path("g.csv").write_text("y,x,g\n" + "".join(rows))
    out = mixloo("run", "g.csv", "--response", "y", "--group", "g", "--methods", "best").out
    table = out.partition("The groups that the others predict worst:")[2].split("\n")
    assert [line.split()[0] for line in table if any(map(str.isalpha, line))] == ["group"] + 4 * [
        "site"
    ]
