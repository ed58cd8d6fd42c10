"""A command that is told to stop gives no result."""

import signal
import subprocess
import sys
import time

import pytest

from tests.problems import EXAMPLES, ROOT


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_while_stan_samples_ends_the_command(number):
    command = [sys.executable, "-m", "mixloo_core", "run", EXAMPLES / "roaches.csv", "--json"]
    command += ["--response", "y", "--engine", "stan", "--workers", "1", "--chains", "1"]
    command += ["--warmup", "100000", "--methods", "psis"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as child:
        next(line for line in child.stderr if "Sampling" in line)
        time.sleep(1)
        child.send_signal(number)
        out, err = child.communicate()
    assert child.returncode and not out
    assert "Traceback" not in err
