"""Files and commands as users bring them. Each case in cases.json stands for a kind of fault."""

import json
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
    assert last.status == (2 if case.get("refused") else 0), last.err
    assert case.get("says", "") in "".join(each.out + each.err for each in done)
    if case.get("trusted"):
        assert last.json["verdict"]["trusted"]
    if "same_as" in case:
        other = mixloo(*shlex.split(case["same_as"]), "--json").json["methods"]
        for method, found in last.json["methods"].items():
            assert_allclose(found["pointwise"], other[method]["pointwise"], 1e-6, 1e-6)
