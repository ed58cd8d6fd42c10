"""Figures that studies and lessons describe by the columns of a frame."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from mixloo_core.analysis.methods import METHODS
from mixloo_core.plots.chart import Chart
from mixloo_core.plots.style import ACCENT, CHAIN_COLOURS, NEUTRAL, styled

_COLOURS = {"gold": "#C9A227", "silver": NEUTRAL} | {m.name: m.colour for m in METHODS.values()}
_MOST_COLUMNS = 3


def _title(name: object) -> str:
    return METHODS[name].title if isinstance(name, str) and name in METHODS else str(name)


def draw(chart: Chart) -> go.Figure:
    """One panel for each value of `chart.panel`, all on one vertical scale."""
    panels = (
        dict(list(chart.frame.groupby(chart.panel, sort=False)))
        if chart.panel
        else {"": chart.frame}
    )
    columns = len(panels) if len(panels) <= _MOST_COLUMNS else 2
    rows = -(-len(panels) // columns)
    figure = make_subplots(
        rows, columns, shared_yaxes="all", subplot_titles=[_title(name) for name in panels]
    )
    names = list(dict.fromkeys(chart.frame[chart.colour]))
    for place, frame in enumerate(panels.values()):
        where = {"row": place // columns + 1, "col": place % columns + 1}
        for name, part in frame.groupby(chart.colour, sort=False):
            spare = (
                CHAIN_COLOURS[names.index(name) % len(CHAIN_COLOURS)] if len(names) > 1 else ACCENT
            )
            trace = _trace(chart, part, _COLOURS.get(name, spare))
            legend = not place and chart.colour not in (chart.panel, chart.x) and len(names) > 1
            figure.add_trace(
                trace.update(name=_title(name), legendgroup=name, showlegend=legend), **where
            )
    if chart.level is not None:
        figure.add_hline(chart.level, line={"color": NEUTRAL, "dash": "dash", "width": 1.5})
    styled(figure, "Method" if chart.x == "method" else chart.x, "", 80 + 300 * rows)
    figure.update_yaxes(title_text=chart.y, col=1).update_annotations(font_size=14)
    figure.update_yaxes(type="log" if "y" in chart.log else "linear", exponentformat="power")
    if "y" in chart.log and np.ptp(np.log10(chart.frame[chart.y].clip(lower=1e-300))) > 1.5:
        figure.update_yaxes(dtick=1)
    figure.update_xaxes(
        type="category" if chart.kind == "boxes" else "log" if "x" in chart.log else "linear"
    )
    if "x" in chart.log:
        figure.update_xaxes(tickvals=chart.frame[chart.x].unique())
    grouped = chart.kind == "boxes" and chart.colour not in (chart.panel, chart.x)
    return figure.update_layout(
        boxmode="group" if grouped else "overlay", margin_t=60, legend_y=1.1
    )


def _trace(chart: Chart, part: pd.DataFrame, colour: str) -> go.Scatter | go.Box:
    if chart.kind == "boxes":
        x = part[chart.x].map(_title)
        return go.Box(x=x, y=part[chart.y], marker={"color": colour, "size": 3}, line_width=1.2)
    if chart.kind == "traces":
        gaps = np.flatnonzero(np.diff(part["row"])) + 1
        x, y = (np.insert(part[k].to_numpy(float), gaps, np.nan) for k in (chart.x, chart.y))
        return go.Scatter(x=x, y=y, mode="lines", line={"color": colour, "width": 1})
    return go.Scatter(x=part[chart.x], y=part[chart.y], mode="lines+markers", line_color=colour)
