"""A few far values leave the others readable, and nothing is hidden or misstated for it."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mixloo_core.errors import number
from mixloo_core.plots import (
    columns,
    data,
    findings,
    influence,
    leverage,
    observations,
    predictions,
)
from mixloo_core.plots.scale import COMPRESSED, Scale, compress
from tests.problems import SEED, exactly, example

ODD = 7


def line(n=60, error=0.0, **spec):
    x, noise = np.random.default_rng(SEED).standard_normal((2, n))
    y = 1e6 + 3 * x + noise + error * (np.arange(n) == ODD)
    return exactly(pd.DataFrame({"x": x, "y": y}), response="y", **spec)


def rows_of(figure):
    return next(trace for trace in figure.data if trace.customdata is not None)


@pytest.mark.parametrize("centre", [0, 1e6])
@pytest.mark.parametrize("far", [[100], [-1e4, 60], [1e12]])
def test_the_axis_tells_the_truth(centre, far):
    y = centre + np.append(np.random.default_rng(SEED).standard_normal(50), far)
    figure = go.Figure(go.Scatter(x=np.arange(len(y)), y=y, error_y={"array": np.ones(len(y))}))
    figure.add_hline(y[-1]).add_annotation(x=0, y=y[-1], text="last")
    (trace,), axis, scale = compress(figure, y=y).data, figure.layout.yaxis, Scale.of(y)
    assert_array_equal(np.argsort(trace.y), np.argsort(y))
    assert axis.range[0] < trace.y.min() < trace.y.max() < axis.range[1]
    assert np.ptp(trace.y[:50]) > np.ptp(axis.range) / 5
    assert_allclose(scale([float(t.replace(",", "")) for t in axis.ticktext]), axis.tickvals)
    assert max(axis.tickvals) > scale.high and len(axis.tickvals) > 3
    assert_allclose(trace.y + trace.error_y.array, scale(y + 1))
    assert figure.layout.shapes[0].y0 == figure.layout.annotations[0].y == trace.y[-1]
    assert trace.hovertext[-1].endswith(number(y[-1], 4))
    assert COMPRESSED in [shape.label.text for shape in figure.layout.shapes]


@pytest.mark.parametrize(
    "values", [np.linspace(-3, 3, 99), [0] * 98 + [1], [5] * 9, [np.nan] * 9, [1, 2, 99], []]
)
def test_ordinary_values_keep_a_plain_axis(values):
    assert Scale.of(values).linear


FIGURES = {
    "pointwise": lambda run: observations.pointwise(run, ["best"], ODD),
    "influence": influence.influence_map,
    "divergences": influence.divergences,
    "residuals": leverage.against_residual,
    "data": lambda run: data.against(run, "x"),
    "intervals": lambda run: predictions.intervals(run, 0.9),
    "finding": lambda run: findings.figure(run, run.findings[0])[0],
}


@pytest.mark.parametrize("n", [60, 5000])
@pytest.mark.parametrize("name", FIGURES)
def test_a_gross_outlier_flattens_no_figure(name, n):
    figure = FIGURES[name](line(n, 5000))
    points, (low, high) = rows_of(figure), figure.layout.yaxis.range
    assert ODD in points.customdata and {type(row) for row in points.customdata} == {int}
    assert low < np.min(points.y) < np.max(points.y) < high
    assert np.ptp(np.quantile(points.y, [0.02, 0.98])) > (high - low) / 6
    assert name == "intervals" or points is figure.data[0]
    assert not any("e+" in text for text in points.hovertext)


def test_nor_a_histogram_or_a_prediction():
    run = line(error=5000)
    (bars,) = columns.distribution(run.model.design.table, "y").data
    assert sum(bars.y) == 60 and max(bars.y) < 45
    figure = influence.predictive(run, ODD)
    assert np.ptp(figure.data[0].x) > np.ptp(figure.layout.xaxis.range) / 2


def test_wild_predictions_stay_in_view():
    figure = data.against(example("roaches-flats"), "roach1")
    predicted = next(trace for trace in figure.data if trace.name == "Predicted")
    assert max(predicted.y) < figure.layout.yaxis.range[1] < 5 * max(figure.data[0].y)


def test_a_large_intercept_leaves_the_other_coefficients_visible():
    run, without = line(error=8), line(error=8, drop_rows=(ODD + 1,))
    shifts, refit = influence.shifts(run, ODD), influence.two_fits({"a": run, "b": without})
    for figure in (shifts, refit):
        assert_allclose(figure.data[0].error_x.array, 2)
        assert_allclose(sorted(figure.data[1].x), sorted(run.predictions.shift[ODD]), atol=0.05)
        (label,) = (text for text in figure.layout.yaxis.ticktext if "Intercept" in text)
        before, after = (float(v.replace(",", "")) for v in label.split(": ")[1].split(" → "))
        assert before != after == pytest.approx(1e6, abs=3)
