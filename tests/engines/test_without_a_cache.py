"""An installation that its user cannot write to, and a user without a home."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from mixloo_core.locations import PACKAGE
from tests.problems import EXAMPLES


@pytest.mark.slow
def test_the_compiled_loops_run_where_no_cache_can_be_written(tmp_path):
    """A file stands where each folder would be made, which stops even root."""
    copy = tmp_path / "mixloo_core"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for source in copy.rglob("__init__.py"):
        source.with_name("__pycache__").touch()
    (home := tmp_path / "home").touch()
    folders = ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR")
    done = subprocess.run(
        [
            *(sys.executable, "-m", "mixloo_core", "run", EXAMPLES / "cbpp.csv", "--json"),
            *("--formula", "I(incidence > 0) ~ size", "--prior", "horseshoe", "--engine", "gibbs"),
            *("--methods", "psis", "--chains", "1", "--draws", "100"),
        ],
        cwd=tmp_path,
        env=os.environ | dict.fromkeys(folders, str(home)) | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["methods"]["psis"]["elpd"] < 0
