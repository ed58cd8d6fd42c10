"""Models against each other."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mixloo_core.comparison.compare import Comparison
from mixloo_core.plots.scale import compress
from mixloo_core.plots.style import (
    ACCENT,
    MOST_POINTS,
    NEUTRAL,
    plain,
    ring,
    styled,
    threshold,
    written,
)


def totals(comparison: Comparison) -> go.Figure:
    """Each model's difference from the best, with two standard errors each way."""
    table = comparison.table[::-1]
    points = go.Scatter(
        x=table["elpd_diff"],
        y=[
            plain(name) + "<br>(unreliable)" * bool(flagged)
            for name, flagged in zip(table["model"], table["flagged"], strict=True)
        ],
        mode="markers",
        marker={"color": ACCENT, "size": 11, "symbol": np.where(table["flagged"], 102, 0)},
        error_x={"array": 2 * table["se_diff"], "color": ACCENT, "width": 0},
        name="Difference",
    )
    figure = styled(
        go.Figure(points), "elpd minus the best model's", "Model", 150 + 40 * len(table)
    )
    threshold(figure, "", x=0)
    return figure.update_yaxes(type="category")


def by_row(comparison: Comparison, model: str, selected: int | None = None) -> go.Figure:
    """Where one model loses to the best, and where it wins. Custom data is the row's position."""
    values, noun = comparison.differences[model].to_numpy(), comparison.noun.capitalize()
    order = np.argsort(-np.abs(values))
    shown = np.union1d(order[:MOST_POINTS], order[order == selected])
    names = {row: plain(comparison.differences.index[row]) for row in shown.tolist()}
    figure = go.Figure().add_scatter(
        x=shown + 1,
        y=values[shown],
        text=list(names.values()),
        mode="markers",
        name=f"{noun}s",
        showlegend=False,
        marker_color=ACCENT,
        unselected={"marker": {"opacity": 1}},
        customdata=shown.tolist(),
        hovertext=written(values[shown]),
        hovertemplate=f"{noun} %{{text}}<br>%{{hovertext}}<extra></extra>",
    )
    for row in order[:3]:
        figure.add_annotation(x=row + 1, y=values[row], text=names[row], showarrow=False, yshift=13)
    if selected is not None:
        ring(figure, selected + 1, values[selected], f"{noun} {names[selected]}")
    threshold(figure, "")
    styled(figure, f"{noun}, in order", "Difference from the best model")
    return compress(figure, y=[values, -values])  # zero stays in the part that is to scale


def sweep(frame: pd.DataFrame) -> go.Figure:
    """elpd against the prior's scale."""
    figure, x, y = go.Figure(), frame["prior_scale"], frame["elpd"]
    for column, name, colour, thickness in (
        ("se_diff", "2 SE of the difference from the highest", NEUTRAL, 1.5),
        ("mcse", "2 Monte Carlo errors", ACCENT, 4),
    ):
        bars = {"array": 2 * frame[column], "color": colour, "width": 0, "thickness": thickness}
        figure.add_scatter(x=x, y=y, mode="lines", line_color=colour, error_y=bars, name=name)
    marker = {"color": ACCENT, "size": 10, "symbol": np.where(frame["flagged"], 102, 0)}
    figure.add_scatter(x=x, y=y, mode="markers", marker=marker, name="elpd")
    return styled(figure, "Prior scale", "elpd").update_xaxes(
        type="log", tickvals=x, tickformat=",.3~r"
    )
