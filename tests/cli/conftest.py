import json
from types import SimpleNamespace

import pytest

from mixloo_core.cli import main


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
