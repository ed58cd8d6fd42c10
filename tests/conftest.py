import json
from types import SimpleNamespace

import pytest

from mixloo_core.cli import main


@pytest.fixture(autouse=True, scope="session")
def scratch_workspace(tmp_path_factory):
    """No test may touch the user's own saved runs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MIXLOO_WORKSPACE", str(tmp_path_factory.mktemp("workspace")))
        yield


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
