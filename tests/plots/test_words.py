"""What figures, findings and the verdict call things."""

import re
from dataclasses import replace

import numpy as np
import pytest

import mixloo_core as ml
from mixloo_core.plots import findings, influence, observations
from mixloo_core.report.verdict import verdict
from tests.problems import EXAMPLES, example, settings


@pytest.fixture(scope="module")
def subjects():
    table = ml.read_table(EXAMPLES / "sleepstudy.csv")
    model = ml.build_model(table, ml.ModelSpec(formula="reaction ~ days"))
    return ml.analyse(ml.by_group(model, "subject"), settings(draws=250), workers=1)


def test_each_legend_entry_says_what_it_is():
    figure = influence.influence_map(example("hills"))
    entries = {trace.marker.color: trace.name for trace in figure.data[1:]}
    assert [entries[figure.data[0].marker.color[row]] for row in (0, 17, 10, 6)] == [
        "Typical response and leverage",
        "Outlying response",
        "High leverage",
        "Outlying, with high leverage",
    ]


def test_figures_call_groups_by_their_names(subjects):
    names = subjects.model.design.labels
    for figure in (
        observations.pointwise(subjects, ["best"], 1),
        observations.pointwise(subjects, ["best"], 1, ranked=True),
        observations.shares(subjects, 1),
        influence.divergences(subjects, 1),
        findings.figure(subjects, subjects.findings[0], 1)[0],
    ):
        axis, points = figure.layout.xaxis, figure.data[0]
        at = dict(zip(axis.tickvals, axis.ticktext, strict=True))
        assert tuple(at[x] for x in points.x) == points.text == names
        assert figure.data[-1].name == "Group 309"
        words = f"{axis.title.text} {figure.layout.yaxis.title.text} {points.hovertemplate}"
        assert "Group" in words and "row" not in words.lower()


def test_so_do_the_findings_and_the_verdict(subjects):
    flagged = replace(subjects.estimates["psis"], flagged=np.arange(18) == 1)
    doubtful = verdict(replace(subjects, estimates={"psis": flagged}))
    assert doubtful.headline == "1 group of 18 cannot be trusted."
    assert subjects.findings[0].text.startswith("Groups 309, 337 ")
    texts = [*doubtful.reasons, *verdict(subjects).remarks, *subjects.review.questions]
    assert not re.search(r"\brows?\b", " ".join(texts), re.IGNORECASE)


def test_findings_write_large_numbers_out():
    text = " ".join(finding.text for finding in example("roaches-flats").findings)
    assert re.search(r"R² down to -\d+,\d{3}", text) and "e+" not in text
