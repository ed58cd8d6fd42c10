"""Files and commands as users bring them. Each case in cases.json stands for a kind of fault."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

INPUTS = Path(__file__).parents[1] / "fixtures" / "inputs"
CASES = json.loads((INPUTS / "cases.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_the_case_holds(name, mixloo, tmp_path, monkeypatch):
    case = CASES[name]
    monkeypatch.chdir(shutil.copytree(INPUTS / name, tmp_path / name))
    done = [mixloo(*shlex.split(command), "--json") for command in case["run"]]
    last = done[-1]
    if case.get("untrusted"):
        assert last.status == 2 or not last.json["verdict"]["trusted"]
    else:
        assert last.status == (2 if case.get("refused") else 0), last.err
    assert case.get("says", "") in "".join(each.out + each.err for each in done)
    if case.get("trusted"):
        assert last.json["verdict"]["trusted"]
    if "same_as" in case:
        other = mixloo(*shlex.split(case["same_as"]), "--json")
        # PSIS takes the length of its tail from the chains, so their number moves it a little.
        apart = re.findall(r"Read \d+ chain", last.err) != re.findall(r"Read \d+ chain", other.err)
        for method, found in last.json["methods"].items():
            slack = min(found["pointwise_mcse"]) / 2 if apart and method == "psis" else 1e-6
            assert_allclose(
                found["pointwise"], other.json["methods"][method]["pointwise"], 1e-6, slack
            )
