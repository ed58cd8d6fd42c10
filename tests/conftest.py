import json
import sys
from types import SimpleNamespace

import pytest

from mixloo_core.cli import main


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Also run the slow and the browser tests.")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        slow = [i for i in items if i.get_closest_marker("slow") or "browser" in i.path.parts]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if item not in slow]


@pytest.fixture(autouse=True, scope="session")
def scratch_workspace(tmp_path_factory):
    """No test may touch the user's own saved runs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MIXLOO_WORKSPACE", str(tmp_path_factory.mktemp("workspace")))
        yield


@pytest.fixture(autouse=True)
def own_main_module(monkeypatch):
    """Streamlit's AppTest leaves the app as `__main__`, which a spawned process would then run."""
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])


@pytest.fixture
def mixloo(capsys):
    """Run the command, and return its status and what it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in arguments and not stopped.value.code else None
        return SimpleNamespace(status=stopped.value.code, out=out, err=err, json=parsed)

    return run
