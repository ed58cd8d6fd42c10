"""Methods side by side."""

import numpy as np
import plotly.graph_objects as go

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.plots.scale import Scale
from mixloo_core.plots.style import (
    NEUTRAL,
    add_density,
    legend_entry,
    mark_selected,
    row_axis,
    row_points,
    styled,
    threshold,
)
from mixloo_core.report.reference import truth_for


def totals(run: Result) -> go.Figure:
    """Each method's elpd, with bars of two Monte Carlo errors each way."""
    figure = go.Figure()
    for name, estimate in reversed(run.estimates.items()):
        if np.isfinite(estimate.elpd):
            method = METHODS[name]
            symbol = "diamond-open" if estimate.flagged.any() else "circle"
            figure.add_scatter(
                x=[estimate.elpd],
                y=[method.title if estimate.reliable else f"{method.title} (unreliable)"],
                mode="markers",
                name=method.title,
                marker={
                    "color": method.colour,
                    "size": 11,
                    "symbol": symbol,
                    "line": {"width": 2, "color": method.colour},
                },
                error_x={"array": [2 * estimate.mcse], "color": method.colour, "width": 0},
            )
    return styled(figure, "elpd", "Method", 300).update_layout(showlegend=False)


def times(run: Result) -> go.Figure:
    """What each method costs, the sampling that it needs included."""
    methods = [METHODS[name] for name in reversed(run.estimates)]
    bars = go.Bar(
        x=[run.method_seconds[method.name] for method in methods],
        y=[method.title for method in methods],
        orientation="h",
        marker_color=[method.colour for method in methods],
        hovertemplate="%{x:.3g} s<extra></extra>",
    )
    return styled(go.Figure(bars), "Seconds", "Method", 300)


def one_against_other(run: Result, across: str, up: str, selected: int | None = None) -> go.Figure:
    """Each row's estimate by two methods, with the line on which they agree."""
    first, second = run.estimates[across], run.estimates[up]
    x, y, colour = first.pointwise, second.pointwise, METHODS[up].colour
    ends = [np.nanmin([x, y]), np.nanmax([x, y])]
    figure = go.Figure()
    line = {"color": NEUTRAL, "dash": "dash", "width": 1.5}
    figure.add_scatter(x=ends, y=ends, mode="lines", line=line, name="Agreement", hoverinfo="skip")
    flagged = first.flagged | second.flagged
    figure.add_trace(row_points(run, x, y, selected, colour=colour, flagged=flagged))
    if flagged.any():
        figure.add_trace(legend_entry("Flagged by either", colour, flagged=True))
    add_density(figure, run, x, y)
    mark_selected(figure, run, x, y, selected)
    styled(figure, f"{METHODS[across].title} estimate", f"{METHODS[up].title} estimate")
    scale = Scale.of(x, y)  # one for both axes, which keeps the line of agreement straight
    return scale.apply(scale.apply(figure, "x"), "y")


def errors(run: Result, reference: str, selected: int | None = None) -> go.Figure:
    """Each method's estimate minus the reference's, by row, where the reference can judge it."""
    figure, rows, truth = go.Figure(), run.model.design.rows, run.estimates[reference].pointwise
    for name, estimate in reversed(run.estimates.items()):
        if name != reference:
            method, error = METHODS[name], estimate.pointwise - truth_for(run, name, reference)
            look = {"colour": method.colour, "name": method.title}
            points = row_points(
                run, rows, error, selected, flagged=estimate.flagged, error=None, **look
            )
            if np.isfinite(error).any():
                figure.add_traces([points, legend_entry(method.title, method.colour)])
    threshold(figure, "")
    mark_selected(figure, run, rows, truth * 0, selected)
    title = f"Estimate minus {METHODS[reference].title.lower()} value"
    return styled(figure, row_axis(figure, run), title)
