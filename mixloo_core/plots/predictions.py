"""Leave-one-out predictions against what was observed."""

import numpy as np
import plotly.graph_objects as go

from mixloo_core.analysis.result import Run
from mixloo_core.checks import calibration
from mixloo_core.plots.style import (
    ACCENT,
    NEUTRAL,
    add_density,
    legend_entry,
    mark_selected,
    plain,
    row_points,
    shown_rows,
    styled,
    threshold,
)

PIT_READING = (
    "A calibrated model stays in the band 19 times in 20; a curve that is high on the left and "
    "low on the right means too much confidence, and the reverse too little."
)
_DIAGONAL = {"mode": "lines", "line": {"color": NEUTRAL, "dash": "dash"}, "showlegend": False}


def intervals(run: Run, level: float, selected: int | None = None) -> go.Figure:
    """Each response beside its interval, in the order of the predictions."""
    found, y = run.predictions, run.model.design.y
    (low, high), rank = found.interval(level), np.argsort(np.argsort(found.mean)) + 1
    rows, missed = shown_rows(run, selected), (y < low) | (y > high)
    gaps = np.full(len(rows), np.nan)
    bars = go.Scatter(
        x=np.repeat(rank[rows], 3),
        y=np.column_stack([low[rows], high[rows], gaps]).ravel(),
        mode="lines",
        line={"color": "rgba(138,143,152,0.55)", "width": 3 if len(rows) < 100 else 1},
        name=f"{level:.0%} interval",
        hoverinfo="skip",
    )
    points = row_points(run, rank, y, selected, name="Observed")
    points.marker.color = np.where(missed[rows], "#D55E00", ACCENT).tolist()
    legend = [legend_entry("Observed", ACCENT), legend_entry("Outside it", "#D55E00")]
    figure = go.Figure([bars, points, *legend])
    add_density(figure, run, rank, y)
    mark_selected(figure, run, rank, y, selected)
    return styled(figure, "Rank of the prediction", plain(run.model.design.response))


def pit(run: Run) -> go.Figure:
    """The ECDF of the LOO-PIT values minus the uniform's, in its simultaneous envelope."""
    grid, (low, high) = calibration.PIT_GRID, calibration.envelope(run.model.n)
    values = calibration.ecdf(calibration.loo_pit(run.predictions, run.settings.seed))
    band = go.Scatter(
        x=np.append(grid, grid[::-1]),
        y=np.append(low - grid, (high - grid)[::-1]),
        mode="none",
        fill="toself",
        fillcolor="rgba(138,143,152,0.25)",
        name="95% envelope",
        hoverinfo="skip",
    )
    line = go.Scatter(x=grid, y=values - grid, mode="lines", line_color=ACCENT, name="LOO-PIT")
    figure = go.Figure([band, line])
    threshold(figure, "")
    return styled(figure, "LOO-PIT", "Share of rows below, minus that expected", 360)


def reliability(run: Run) -> go.Figure:
    """How often the response is 1, by its predicted chance."""
    chance, share, low, high = calibration.reliability(run.model.design.y, run.predictions.mean)
    errors = {"array": high - share, "arrayminus": share - low, "width": 0, "color": ACCENT}
    points = go.Scatter(x=chance, y=share, mode="markers", marker_color=ACCENT, error_y=errors)
    figure = go.Figure([go.Scatter(x=[0, 1], y=[0, 1], **_DIAGONAL), points.update(name="Bins")])
    styled(figure, "Predicted chance", "Observed share", 360)
    return figure.update_layout(showlegend=False)


def roc(run: Run) -> go.Figure:
    """The receiver operating characteristic of the leave-one-out chances."""
    false, hits = calibration.roc(run.model.design.y, run.predictions.mean)
    kept = np.unique(np.linspace(0, len(hits) - 1, 1000).astype(np.intp))
    curve = go.Scatter(x=false[kept], y=hits[kept], mode="lines", line_color=ACCENT, name="ROC")
    figure = go.Figure([go.Scatter(x=[0, 1], y=[0, 1], **_DIAGONAL), curve])
    styled(figure, "False positive rate", "True positive rate", 360)
    return figure.update_layout(showlegend=False)


def classes(run: Run) -> go.Figure:
    """For the rows of each observed class, the mean chance that was given to every class."""
    chances, design = run.predictions.chances, run.model.design
    assert chances is not None
    names, seen = np.array([plain(level, 20) for level in design.levels]), np.unique(design.y)
    means = np.array([chances[design.y == number].mean(axis=0) for number in seen])
    cells = go.Heatmap(
        x=names,
        y=names[seen.astype(np.intp) - 1],
        z=means,
        zmin=0,
        zmax=1,
        colorscale=[[0, "rgba(31,131,200,0.05)"], [1, ACCENT]],
        texttemplate="%{z:.0%}" if len(names) <= 12 else None,
        showscale=False,
        hoverinfo="skip",
    )
    figure = styled(go.Figure(cells), "Predicted class", "Observed class")
    return figure.update_xaxes(type="category").update_yaxes(type="category", autorange="reversed")
