"""A program written against any release keeps working.

Each fixture was written by the commit that it names. It lists that release's names, signatures,
options, JSON keys and routes.
"""

import dataclasses
import doctest
import inspect
import json
import subprocess
import sys
from pkgutil import resolve_name

import numpy as np
import pytest
import streamlit
from streamlit.testing.v1 import AppTest

import mixloo_core as ml
from tests.problems import EXAMPLES, ROOT, example

RELEASES = {
    path.stem.removeprefix("interface-"): json.loads(path.read_text("utf-8"))
    for path in sorted((ROOT / "tests" / "fixtures").glob("interface-*.json"))
}
PUBLIC_FUNCTIONS = [name for name in ml.__all__ if inspect.isroutine(getattr(ml, name))]


@pytest.fixture(params=["59acaf6", "f2b7bc3"])
def release(request):
    return RELEASES[request.param]


def test_names_and_attributes(release):
    assert set(release["names"]) <= set(ml.__all__)
    for name, attributes in release["attributes"].items():
        kind = getattr(ml, name)
        assert set(attributes) <= {*dir(kind), *(f.name for f in dataclasses.fields(kind))}, name


def test_every_released_call_means_what_it_did(release):
    for name, released in release["functions"].items():
        if not released:
            assert callable(resolve_name(f"mixloo_core.{name}"))
            continue
        now = inspect.signature(resolve_name(f"mixloo_core.{name}")).parameters
        for place, (parameter, kind, default) in enumerate(released):
            assert now[parameter].kind.name == kind, (name, parameter)
            assert kind == "KEYWORD_ONLY" or list(now)[place] == parameter, (name, parameter)
            assert default in (None, repr(now[parameter].default)), (name, parameter)
        added = set(now) - {parameter for parameter, *_ in released}
        assert all(now[p].default is not inspect.Parameter.empty for p in added), name


def test_the_figures_are_reachable_from_the_package_alone():
    program = "import mixloo_core as ml; print(ml.plots.observations.pointwise.__name__)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "pointwise\n"


def test_the_columns_of_the_tables(release):
    run = example("hills")
    for name, columns in release["columns"].items():
        assert list(getattr(ml, name)(run))[: len(columns)] == columns


def test_options(mixloo, release):
    for command, options in release["commands"].items():
        assert set(options) <= set(mixloo(command, "--help").out.split()), command


def keys(value, prefix=""):
    if isinstance(value, list):
        return set().union(*(keys(item, prefix) for item in value))
    if not isinstance(value, dict):
        return set()
    return {prefix + k for k in value}.union(*(keys(v, f"{prefix}{k}.") for k, v in value.items()))


def test_json_keys(mixloo, tmp_path):
    hills = ["run", EXAMPLES / "hills.csv", "--draws", 100]
    mixloo(*hills, "--formula", "time ~ dist", "--out", tmp_path / "b")
    np.save(tmp_path / "draws.npy", np.random.default_rng(0).normal(-1, 0.3, (2, 30, 4)))
    schools = [EXAMPLES / "eight_schools.stan", "--data", EXAMPLES / "eight_schools.json"]
    for arguments in (
        [*hills, "--response", "time", "--out", tmp_path / "a"],
        ["compare", tmp_path / "a", tmp_path / "b"],
        ["loglik", tmp_path / "draws.npy", "--draws-from", "posterior"],
        ["stan", *schools, "--draws", 25, "--chains", 2],
        ["study", "leverage", "--replicates", 1],
    ):
        found = keys(mixloo(*arguments, "--json").json)
        for release in RELEASES.values():
            assert set(release["json"][arguments[0]]) <= found


def test_routes(monkeypatch, release):
    """The browser tests also open each by its address."""
    listed, real = [], streamlit.navigation

    def navigation(sections, **options):
        listed.extend(page.url_path or "home" for pages in sections.values() for page in pages)
        return real(sections, **options)

    monkeypatch.setattr(streamlit, "navigation", navigation)
    assert not AppTest.from_file(ROOT / "app.py", default_timeout=60).run().exception
    assert len(release["routes"]) >= 19
    assert set(release["routes"]) <= set(listed)


@pytest.mark.parametrize("name", PUBLIC_FUNCTIONS)
def test_a_public_function_is_documented_and_its_example_runs(name, tmp_path, monkeypatch):
    function = getattr(ml, name)
    text = inspect.getdoc(function)
    for heading in ("Parameters", "Returns", "Raises", "Examples"):
        assert f"\n{heading}\n---" in text
    assert all(f"\n{parameter}\n" in text for parameter in inspect.signature(function).parameters)
    if function is ml.build_pymc_model:
        pytest.importorskip("pymc", reason="PyMC is not installed: it is the extra mixloo[pymc]")
    (tmp_path / "assets").symlink_to(ROOT / "assets")
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(text, {"ml": ml, "np": np}, name, None, 0)
    result = doctest.DocTestRunner().run(examples)
    assert (result.failed, result.attempted > 0) == (0, True)
