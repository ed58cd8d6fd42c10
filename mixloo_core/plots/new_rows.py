"""Predictions of new rows."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mixloo_core.plots.style import ACCENT, CHAIN_COLOURS, FIT, MOST_POINTS, plain, styled, written


def reading(predicted: pd.DataFrame) -> str:
    """How to read the figure of these predictions."""
    if any(name.startswith("P(") for name in predicted):
        return "Each bar is a row, divided by the chance of each class."
    return "Each dot is a row's predicted mean, and its line the interval for a new response."


def intervals(predicted: pd.DataFrame, response: str) -> go.Figure:
    """From the table that `predict` gives. A long one shows evenly spaced rows."""
    frame, figure = predicted[:: 1 + len(predicted) // (MOST_POINTS // 4)], go.Figure()
    if chances := [name for name in frame if name.startswith("P(")]:
        for name, colour in zip(chances, np.resize(CHAIN_COLOURS, len(chances)), strict=True):
            figure.add_bar(
                x=frame["row"], y=frame[name], name=plain(name[2:-1], 20), marker_color=colour
            )
        return styled(figure, "Row", "Chance").update_layout(barmode="stack")
    noted = frame["note"] != ""
    for name, colour, part in (
        ("Predicted", ACCENT, frame[~noted]),
        ("With a note", FIT, frame[noted]),
    ):
        bars = {"array": part["upper"] - part["mean"], "arrayminus": part["mean"] - part["lower"]}
        figure.add_scatter(
            x=part["row"],
            y=part["mean"],
            mode="markers",
            name=name,
            marker={"color": colour, "size": 8},
            error_y=bars | {"color": colour, "width": 0, "thickness": 1.2},
            text=[plain(note) for note in part["note"]],
            hovertext=written(part["mean"].to_numpy()),
            hovertemplate="Row %{x}: %{hovertext}<br>%{text}<extra></extra>",
        )
    return styled(figure, "Row", plain(response, 40)).update_xaxes(
        dtick=1 if len(frame) < 12 else None
    )
