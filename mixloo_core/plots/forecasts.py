"""Each row beside its forecast from the earlier ones."""

import numpy as np
import plotly.graph_objects as go

from mixloo_core.analysis.result import Result
from mixloo_core.io.types import Type
from mixloo_core.plots.style import (
    ACCENT,
    FIT,
    MOST_POINTS,
    NEUTRAL,
    band,
    date_axis,
    legend_entry,
    mark_selected,
    plain,
    row_points,
    styled,
)
from mixloo_core.report.forecasts import columns

READING = (
    "Blue points are the responses, and orange their forecasts from the earlier rows, with 90% "
    "intervals. Grey rows were only learnt from."
)


def has_figure(run: Result) -> bool:
    """Classes without an order have no line to draw."""
    return bool(run.model.future and columns(run) and not run.model.future.model.family.by_class)


def along_time(run: Result, selected: int | None = None) -> go.Figure:
    """Rows that share a time stand side by side, each with a bar."""
    future, figure = run.model.future, go.Figure()
    assert future
    model, times, rows = future.model, future.times, future.forecast
    x, y = times.numbers[model.design.rows - 1], model.design.y / model.trials
    mean, lower, upper = (values / model.trials[rows] for values in columns(run).values())
    distinct, shared = np.unique(x, return_counts=True)
    if tied := shared.max() > 1:
        turn = np.argsort(future.order) - future.known
        x = x + 0.7 * np.diff(distinct).min() * (
            (turn + 0.5) / shared[distinct.searchsorted(x)] - 0.5
        )
    early = future.order[: future.after][-MOST_POINTS:]
    grey = {"marker_color": NEUTRAL, "name": "Learnt from", "hoverinfo": "skip"}
    figure.add_scatter(x=x[early], y=y[early], mode="markers", **grey)
    order = np.argsort(x[rows])[:: 1 + len(rows) // MOST_POINTS]
    along, mean, lower, upper = (values[order] for values in (x[rows], mean, lower, upper))
    forecast = go.Scatter(x=along, y=mean, name="Forecast", mode="lines", line_color=FIT)
    if tied:
        bars = {"array": upper - mean, "arrayminus": mean - lower, "width": 0, "thickness": 1}
        forecast.update(mode="markers", marker={"color": FIT, "size": 4}, error_y=bars)
    else:
        figure.add_trace(band(along, lower, upper, FIT))
    figure.add_trace(forecast.update(hoverinfo="skip"))
    flagged = run.estimates[run.lead].flagged
    figure.add_trace(row_points(run, x[rows], y[rows], selected, flagged=flagged))
    figure.add_trace(legend_entry("Seen", ACCENT))
    mark_selected(figure, run, x[rows], y[rows], selected)
    per_trial = " per trial" if model.design.trials is not None else ""
    styled(figure, plain(future.time, 50), plain(model.design.response, 40) + per_trial)
    if times.type is Type.DATE:
        date_axis(figure, distinct)
    elif times.has_levels:
        ticks = distinct[:: 1 + len(distinct) // 8]
        figure.update_xaxes(tickvals=ticks, ticktext=[plain(times.levels[int(k)]) for k in ticks])
    return figure
