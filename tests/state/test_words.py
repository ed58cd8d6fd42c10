"""A page names controls, and never the command line's flags."""

import ast
from dataclasses import fields

import pytest

import mixloo_core as ml
from mixloo_core.errors import options_in
from pages.frame import navigation
from pages.state import controls
from tests.problems import ROOT
from tests.state.desk import frame

NEVER_ON_A_PAGE = {"workers", "scheduler", "replicates"}


def messages():
    """Every string of the library outside the command line, but for its docstrings."""
    for path in (ROOT / "mixloo_core").rglob("*.py"):
        if "cli" not in path.parts:
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            constants = (n for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
            yield from (node.value for node in constants if isinstance(node.value, str))


def test_every_option_that_the_library_names_has_a_control():
    named = {option for text in messages() for option in options_in(text)}
    named |= {field.name for record in (ml.ModelSpec, ml.Settings) for field in fields(record)}
    assert named - set(controls.CONTROLS) - NEVER_ON_A_PAGE == set()


def test_every_control_is_on_a_page():
    routes = {route for step in navigation.STEPS for route in step.routes}
    assert {control.route for control in controls.CONTROLS.values()} <= routes


@pytest.mark.parametrize(
    ("spec", "control"),
    [
        ({"response": "k", "family": "binomial"}, "Trials"),
        ({"response": "site", "family": "ordinal"}, "Order of the classes"),
        ({"response": "y", "prior_scale": -1}, "Prior scale"),
    ],
)
def test_an_error_leads_to_its_control(spec, control):
    with pytest.raises(ml.InputError) as raised:
        ml.build_model(frame(), ml.ModelSpec(**spec))
    words = controls.worded(str(raised.value))
    assert f"“{control}”" in words
    assert "--" not in words
    assert control in [found.label for found in controls.cited(str(raised.value))]


def test_the_sidebar_stays_short():
    """It lists the steps, and the pages of the present one."""
    listed = (set(step.routes[1:]) - set(navigation.BEHIND) for step in navigation.STEPS)
    assert len(navigation.STEPS) + max(map(len, listed)) <= 14
