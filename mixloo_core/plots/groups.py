"""The groups of a multilevel model, from the lines of `group_table`."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mixloo_core.plots.scale import compress
from mixloo_core.plots.style import (
    ACCENT,
    NEUTRAL,
    SELECTION,
    legend_entry,
    plain,
    styled,
    threshold,
    written,
)

EFFECTS_READING = (
    "Each blue point is a group's departure from the average, with its 90% interval. A hollow "
    "point is what its rows alone would say: the model shrinks that towards zero."
)
INFLUENCE_READING = (
    "The higher a group, the more the rest of the fit leans on it. Groups to the left are "
    "predicted worst."
)
_NAMED, _MOST = 40, 400


def _points(frame: pd.DataFrame, x: pd.Series, y: pd.Series, selected: int | None) -> go.Scatter:
    """Its custom data is each group's level."""
    chosen = frame.index == selected
    size = 8 if len(frame) < 100 else 5
    return go.Scatter(
        x=x,
        y=y,
        mode="markers",
        marker={"color": np.where(chosen, SELECTION, ACCENT), "size": size + 5 * chosen},
        unselected={"marker": {"opacity": 1}},
        customdata=frame.index.tolist(),
        text=[plain(name) for name in frame["group"]],
        hovertext=written(y),
        hovertemplate="%{text}<br>%{hovertext}<extra></extra>",
        showlegend=False,
    )


def effects(table: pd.DataFrame, effect: str, selected: int | None = None) -> go.Figure:
    """One effect of every group, in order of size. Of very many groups, an even selection."""
    frame = table.sort_values(effect).assign(rank=np.arange(len(table)) + 1)
    kept = np.isin(np.arange(len(frame)), np.linspace(0, len(frame) - 1, _MOST).astype(np.intp))
    frame = frame[kept | (frame.index == selected)]
    x, low, high = frame["rank"], frame[f"{effect} 5%"], frame[f"{effect} 95%"]
    points = _points(frame, x, frame[effect], selected)
    bars = {"array": high - frame[effect], "arrayminus": frame[effect] - low, "width": 0}
    points.update(
        error_y=bars | {"color": "rgba(31,131,200,0.45)", "thickness": 2 if len(frame) < 100 else 1}
    )
    marker = {"color": NEUTRAL, "symbol": "circle-open", "size": 8 if len(frame) < 100 else 4}
    alone = go.Scatter(
        x=x,
        y=frame[f"{effect} alone"],
        mode="markers",
        marker=marker,
        name="Its rows alone",
        hoverinfo="skip",
    )
    figure = go.Figure([points, legend_entry("Its effect", ACCENT), alone])
    threshold(figure, "")
    styled(figure, "Group, by rank", plain(f"Effect on {effect}", 40))
    if len(table) <= _NAMED:
        figure.update_xaxes(
            title_text="Group", tickvals=x, ticktext=[plain(name, 14) for name in frame["group"]]
        )
    return compress(figure, y=[low, high])


def influence(table: pd.DataFrame, selected: int | None = None) -> go.Figure:
    """How far each group moves the rest of the fit, against how well it is predicted."""
    frame = table.sort_values("KL divergence", ascending=False).head(5 * _MOST)
    known = "elpd" in frame
    x, y = frame["elpd"] / frame["rows"] if known else frame["rows"], frame["KL divergence"]
    figure = go.Figure(_points(frame, x, y, selected))
    for level in frame.index[:3][y[:3].to_numpy() > y.max() / 3]:
        label = plain(frame["group"][level], 20)
        figure.add_annotation(x=x[level], y=y[level], text=label, showarrow=False, yshift=14)
    styled(figure, "elpd for each of its rows" if known else "Rows", "KL divergence")
    return compress(figure, x=x, y=y)
