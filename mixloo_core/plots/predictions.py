"""Leave-one-out predictions against what was observed."""

import numpy as np
import plotly.graph_objects as go

from mixloo_core.analysis.result import Run
from mixloo_core.checks import calibration
from mixloo_core.plots.scale import Scale, compress
from mixloo_core.plots.style import (
    ACCENT,
    FIT,
    NEUTRAL,
    add_density,
    legend_entry,
    mark_censored,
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
_MOST_BARS, _BAND_STEPS, _BAND = 100, 40, "rgba(31,131,200,0.12)"
_SKEWED = 12  # the largest responses over the median of the positive ones
_DIAGONAL = {"mode": "lines", "line": {"color": NEUTRAL, "dash": "dash"}, "showlegend": False}


def intervals(run: Run, level: float, selected: int | None = None) -> go.Figure:
    """Each response beside its interval, in the order of the predictions.

    Beyond a hundred rows, single bars would merge, so a band shows the typical interval.
    """
    found, y = run.predictions, run.model.design.y
    (low, high), order = found.interval(level), np.argsort(found.mean)
    rank, sides = np.argsort(order) + 1, run.model.response.sides
    missed = ((y < low) & (sides <= 0)) | ((y > high) & (sides >= 0))
    name = f"{level:.0%} interval"
    if run.model.n <= _MOST_BARS:
        ends = np.column_stack([low, high, np.full(len(y), np.nan)]).ravel()
        line = {"color": "rgba(138,143,152,0.55)", "width": 3}
        behind = [go.Scatter(x=np.repeat(rank, 3), y=ends, line=line, name=name)]
    else:
        bins = np.array_split(order, min(_BAND_STEPS, run.model.n // 8))
        x, lower, middle, upper = (
            np.array([np.median(values[rows]) for rows in bins])
            for values in (rank, low, found.mean, high)
        )
        x[[0, -1]] = 1, run.model.n
        outline = {"x": np.append(x, x[::-1]), "y": np.append(lower, upper[::-1])}
        behind = [
            go.Scatter(
                **outline,
                fill="toself",
                fillcolor=_BAND,
                line={"color": ACCENT, "width": 1.2},
                name=f"Typical {name}",
            ),
            go.Scatter(x=x, y=middle, line_color=NEUTRAL, name="Prediction"),
        ]
    points, rows = (
        row_points(run, rank, y, selected, name="Observed"),
        shown_rows(run, selected),
    )
    points.marker.color = np.where(missed[rows], FIT, ACCENT).tolist()
    legend = [legend_entry("Observed", ACCENT), legend_entry("Outside its interval", FIT)]
    legend += mark_censored(points, run, selected)
    figure = go.Figure(
        [*(t.update(mode="lines", hoverinfo="skip") for t in behind), points, *legend]
    )
    add_density(figure, run, rank, y)
    mark_selected(figure, run, rank, y, selected)
    title = plain(run.model.design.response, 30)
    skewed = (
        y.min() >= 0
        and y.any()
        and np.quantile(y, 0.99, method="lower") > _SKEWED * np.median(y[y > 0])
    )
    styled(figure, "Rank of the prediction", f"{title} (log scale)" if skewed else title, 450)
    if skewed:
        return Scale(0, 0, np.quantile(y[y > 0], 0.1)).apply(figure, "y")
    return compress(figure, y=y)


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
    false, hits = calibration.roc(
        run.model.design.y, calibration.ranking(run.model, run.predictions)
    )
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
