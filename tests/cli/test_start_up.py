"""A command imports what it uses."""

import subprocess
import sys

import pytest

from mixloo_core.analysis.methods import METHODS
from mixloo_core.cli import choices
from mixloo_core.engines import ENGINES
from mixloo_core.io.files.text import DELIMITERS
from mixloo_core.model.families import FAMILIES
from mixloo_core.model.families.links import LINKS
from mixloo_core.model.priors import PRIORS
from mixloo_core.teaching.studies import STUDIES
from tests.problems import EXAMPLES, ROOT


def imported(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "mixloo_core", *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize("arguments", ["--version", "--help", "run --help", "study --help"])
def test_help_imports_no_numerical_library(arguments):
    modules = imported(*arguments.split())
    assert "click" in modules
    assert not modules & {"numpy", "scipy", "pandas", "stanli", "numba"}


def test_a_small_run_imports_no_sampler_and_no_table_library():
    options = ("--response", "y", "--offset", "log(exposure2)", "--methods", "best", "--json")
    modules = imported("run", EXAMPLES / "roaches.csv", *options)
    assert "numpy" in modules
    assert not modules & {"pandas", "stanli", "numba", "plotly", "streamlit", "arviz_stats"}
    for_chains = ("best.stages", "best.refine", "engines.transport.chain", "estimators.smc")
    assert "mixloo_core.best.direct" in modules
    assert not modules & {f"mixloo_core.{name}" for name in for_chains}


@pytest.mark.parametrize(
    ("listed", "registry"),
    [
        (choices.FAMILIES, FAMILIES),
        (choices.LINKS, LINKS),
        (choices.PRIORS, PRIORS),
        (choices.ENGINES, ENGINES),
        (choices.METHODS, METHODS),
        (choices.STUDIES, STUDIES),
        (choices.DELIMITERS, DELIMITERS),
    ],
)
def test_the_help_lists_what_the_registries_hold(listed, registry):
    assert set(listed.split(", ")) == set(registry)
