"""The shortcuts for long tables give what the long way gives."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mixloo_core as ml
from benchmarks import problems
from mixloo_core.analysis import notable_rows
from mixloo_core.engines.direct.pool import Weighted
from mixloo_core.estimators.autocorrelation import mean_error
from mixloo_core.io.files import long_text
from mixloo_core.io.files.read_options import ReadOptions
from mixloo_core.plots import data, leverage
from mixloo_core.report.summary import json_pieces
from mixloo_core.report.traces import hardest_rows
from tests.problems import assert_within_error, settings


def long_file(change):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(12_000, 2)), columns=["x", "y"]).astype(object)
    frame["label"] = rng.choice(["a", "b, c", 'd "e"', "é"], len(frame))
    row, column, value = change
    frame.loc[row, column] = value
    return frame.to_csv(index=False).encode()


@pytest.mark.parametrize(
    ("change", "quick"),
    [
        ((6000, "x", 1e-300), True),
        ((6000, "x", "NA"), True),
        ((6000, "label", "two\nlines"), True),
        ((6000, "label", ""), True),
        ((6000, "x", "<0.5"), False),
        ((6000, ["x", "y", "label"], ["x", "y", "label"]), False),
        ((6000, ["x", "y", "label"], ["", "", ""]), False),
    ],
    ids=str,
)
def test_the_quick_reader_gives_the_usual_table_or_declines(change, quick, monkeypatch):
    content = long_file(change)
    usual = ml.read_table(content, name="t.csv")
    monkeypatch.setattr(long_text, "LONG_BYTES", 0)
    assert (long_text.tidy_columns(content, ReadOptions()) is not None) == quick
    pd.testing.assert_frame_equal(ml.read_table(content, name="t.csv").frame, usual.frame)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["psis", "mixture"])
def test_comparison_methods_run_on_notable_rows_unless_they_are_named(method):
    model = problems.logistic(notable_rows.LONG_ROWS + 1, 3)
    default = ml.analyse(model, settings(draws=250)).estimates
    named = ml.analyse(model, settings(draws=250, methods=[method])).estimates[method]
    rows = notable_rows.computed_rows(method, default[method])
    assert notable_rows.computed_rows(method, named) is None
    assert method != "psis" or np.isfinite(named.pareto_k).all()
    assert np.argmin(named.pointwise) in rows
    assert_allclose(default[method].pointwise[rows], named.pointwise[rows], atol=1e-9)
    others = np.setdiff1d(np.arange(model.n), rows)
    assert_array_equal(default[method].pointwise[others], default["best"].pointwise[others])
    (note,) = notable_rows.abridgement_notes(default)
    assert "Ask for them to have them in full. (--methods)" in note
    assert notable_rows.abridgement_notes({method: named}) == []


def test_figures_of_a_long_table_show_what_its_rows_are_like():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(6000, 2)), columns=["x", "y"])
    frame.loc[77] = 4, 9
    model = ml.build_model(frame, ml.ModelSpec(response="y", sigma=1))
    run = ml.analyse(model, settings(draws=250))
    assert hardest_rows(run, 1) == [77]
    assert not leverage.by_row(run).layout.shapes  # a line at 0.5 would flatten the rows
    (crosses,) = (t for t in data.against(run, "x").data if str(t.name).startswith("Predicted"))
    assert np.std(crosses.x) == pytest.approx(1, abs=4 / np.sqrt(2 * len(crosses.x)))


@pytest.mark.slow
def test_single_precision_on_a_long_table_agrees_with_the_closed_form():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60_000, 3)), columns=["a", "b", "y"])
    frame.loc[0, ["a", "y"]] = 150, 60
    model = ml.build_model(frame, ml.ModelSpec(response="y", sigma=1))
    exact = ml.analyse(model, settings(methods=["exact"])).estimates["exact"]
    disguised = ml.ModelSpec(response="y", sigma=1, prior="student-t", prior_df=1e7)
    regression = ml.build_model(frame, disguised)
    best = ml.analyse(regression, settings(methods=["best"])).estimates["best"]
    assert set(best.source) == {"direct"}
    assert_within_error(best, exact.pointwise, 1e-5)


def test_draws_from_few_points_have_errors_that_allow_for_the_repeats():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((400, 250))  # each column is one experiment
    picks = Weighted(points, np.zeros(400)).resampled(4000, rng)
    errors = mean_error(np.ascontiguousarray(points[picks].T), 4)
    assert errors.mean() == pytest.approx(400**-0.5, rel=0.1)  # and not 4000**-0.5


def test_long_lists_are_written_exactly_and_as_valid_json():
    values = np.random.default_rng(0).normal(size=30_000) * 1e-7
    values[:3] = np.nan, np.inf, -np.inf
    text = "".join(json_pieces({"values": values, "flags": values > 0}))
    read = json.loads(text, parse_constant=pytest.fail)
    assert read["values"] == [None] * 3 + values[3:].tolist()
    assert read["flags"] == (values > 0).tolist()
