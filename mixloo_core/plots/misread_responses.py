"""The figures of the findings that the table shows without a fit: leakage and censoring."""

from collections.abc import Callable

import numpy as np
import plotly.graph_objects as go

from mixloo_core.arrays import Array
from mixloo_core.checks.calibration import is_binary
from mixloo_core.checks.findings.columns import numbers
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.survival import kaplan_meier
from mixloo_core.formula.expressions import evaluate
from mixloo_core.formula.outcome import Response
from mixloo_core.io.types import Type
from mixloo_core.model.regression import Model
from mixloo_core.plots.style import ACCENT, FIT, MOST_POINTS, date_axis, plain, styled

Shown = tuple[go.Figure, str]
_STEPS, _BARS = 500, 30


def places(model: Model, variable: str) -> tuple[Array, list[str], bool]:
    """Each row's place on an axis; the labels of a category's places; and whether they are days."""
    design = model.design
    assert design.table
    value = evaluate(design.axis(variable), design.table)
    x = value.numbers.reshape(design.table.length, -1)[design.rows - 1, 0]
    if not value.has_levels:
        return x, [], value.type is Type.DATE
    present = np.unique(x[np.isfinite(x)])
    names = [plain(value.levels[int(place)], 16) for place in present]
    return np.where(np.isnan(x), np.nan, present.searchsorted(x)), names, False


def label_axis(chart: go.Figure, x: Array, names: list[str], are_dates: bool) -> None:
    """The x axis, from what `places` gives."""
    if are_dates:
        date_axis(chart, x[np.isfinite(x)])
    if names:
        chart.update_xaxes(tickvals=np.arange(len(names)), ticktext=names)


def _leak(model: Model, finding: Finding) -> Shown:
    design, classes = model.design, model.family.labelled or is_binary(model)
    x, names, are_dates = places(model, name := str(finding.column))
    moves = np.random.default_rng(0).uniform(-0.2, 0.2, (2, model.n)) * [[bool(names)], [classes]]
    across, up = (np.array([x, design.y]) + moves)[:, :: 1 + model.n // MOST_POINTS]
    marker = {"color": ACCENT, "size": 6, "opacity": 0.6}
    chart = go.Figure(go.Scatter(x=across, y=up, mode="markers", marker=marker, showlegend=False))
    label_axis(styled(chart, plain(name, 40), plain(design.response, 30)), x, names, are_dates)
    if classes:
        ticks = [plain(level, 16) for level in design.levels or "01"]
        chart.update_yaxes(tickvals=np.arange(len(ticks)) + model.family.labelled, ticktext=ticks)
    reading = "The response against that column. An ordinary predictor leaves far more doubt."
    return chart.update_traces(hoverinfo="skip"), reading


def _events(model: Model, finding: Finding) -> Shown:
    y, chart = numbers(model, name := str(finding.column)), go.Figure()
    sides = 1 - np.nan_to_num(numbers(model, str(finding.beside)), nan=1)
    for words, given, colour in (("All exact", 0 * sides, ACCENT), ("Some censored", sides, FIT)):
        times, above = kaplan_meier(Response(y, {"cens": given}))
        kept = np.unique(np.linspace(0, len(times) - 1, _STEPS).astype(np.intp))
        line = {"color": colour, "shape": "hv"}
        chart.add_scatter(x=times[kept], y=above[kept], mode="lines", line=line, name=words)
    styled(chart, plain(name, 40), "Share without the event")
    reading = "Kaplan-Meier curves of the data: as the model takes them, and with censoring."
    return chart.update_yaxes(tickformat=".0%", range=[0, 1.02]), reading


def _bounds(model: Model, finding: Finding) -> Shown:
    if finding.beside:
        return _events(model, finding)
    y, chart = numbers(model, name := str(finding.column)), go.Figure()
    low, high = y.min(), y.max()
    counts, edges = np.histogram(y[(low < y) & (y < high)], _BARS, (low, high))
    step, piles = edges[1] - edges[0], [(y == end).sum() for end in (low, high)]
    chart.add_bar(x=edges[1:] - step / 2, y=counts, width=step, marker_color=ACCENT, name="Between")
    chart.add_bar(x=[low, high], y=piles, width=step / 3, marker_color=FIT, name="At an end")
    styled(chart, plain(name, 40), "Rows").update_layout(barmode="overlay")
    chart.update_xaxes(range=[low - step, high + step])
    return chart, "Each blue bar holds a range of values, and each orange one a single value."


OF_THE_TABLE: dict[str, Callable[[Model, Finding], Shown]] = {
    "leakage": _leak,
    "censoring": _bounds,
}
