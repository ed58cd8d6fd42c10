"""What all figures share: layout, reference lines, and points that stand for rows."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from mixloo_core.analysis.result import Result, Run
from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.errors import number
from mixloo_core.io.values import dates
from mixloo_core.plots.scale import Scale

NEUTRAL = "#8A8F98"
ACCENT = "#1F83C8"
FIT = "#D55E00"
SELECTION = "#E5489B"
CHAIN_COLOURS = ("#1F83C8", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
MOST_POINTS = 4000
_BY_SIDE = ("circle", "triangle-up-open", "triangle-down-open")
_WEBGL_FROM = 1000
_NAMED, _MOST_NAMES = 5, 40
_DENSITY_BINS = (100, 60)


def plain(text: str, most: int | None = None) -> str:
    """The user's text, safe from Plotly's markup, and cut to `most` characters.

    The middle goes, since long names often differ only at their ends.
    """
    short = text
    if most is not None and len(text) > most:
        short = f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"
    return html.escape(short, quote=False).replace("%{", "%&#123;")


def styled(figure: go.Figure, x: str, y: str, height: int = 400) -> go.Figure:
    """Give a figure its axis titles and the common layout."""
    figure.update_layout(
        height=height,
        margin={"l": 10, "r": 10, "t": 40, "b": 10},
        legend={"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        hovermode="closest",
    )
    axis = {"automargin": True, "zeroline": False, "minexponent": 7, "exponentformat": "power"}
    return figure.update_xaxes(title_text=x, **axis).update_yaxes(title_text=y, **axis)


def written(values: Array) -> list[str]:
    """For hover labels, where Plotly's own formats would give 1.440e+4."""
    return [number(value, 4) for value in np.asarray(values, np.float64).tolist()]


def row_axis(figure: go.Figure, run: Result, places: Index | None = None) -> str:
    """The title for an x axis that has each row at its number, or else at its place in `places`.

    Groups have no numbers that the user knows, so this puts their names on the axis.
    """
    design = run.model.design
    if design.noun != "row":
        places = design.rows if places is None else places
        named = np.argsort(places)[:: 1 + (len(places) - 1) // _MOST_NAMES]
        names = [plain(name, 14) for name in design.name_rows(named)]
        figure.update_xaxes(tickvals=places[named], ticktext=names)
    return design.noun.capitalize()


def date_axis(figure: go.Figure, days: Array) -> None:
    """Label an x axis of days with their dates."""
    ticks = np.linspace(days.min(), days.max(), 5)
    ticks = ticks.round() if np.ptp(days) > 4 else ticks
    figure.update_xaxes(tickvals=ticks, ticktext=[dates.written(day) for day in ticks])


def threshold(figure: go.Figure, label: str, *, x: float | None = None, y: float = 0.0) -> None:
    """A dashed line with a label: upright at `x` if that is given, else level at `y`."""
    line = {"line_dash": "dash", "line_color": NEUTRAL, "line_width": 1.5, "annotation_text": label}
    if x is None:
        figure.add_hline(y, annotation_position="top left", **line)
    else:
        figure.add_vline(x, annotation_position="top right", **line)


def is_long(run: Result) -> bool:
    """Whether figures and tables keep to the notable rows."""
    return run.model.n > MOST_POINTS


def shown_rows(run: Result, selected: int | None = None) -> Index:
    """Every row; or on a long table the notable ones: extreme, influential or flagged."""
    n, lead = run.model.n, run.estimates[run.lead]
    if not is_long(run):
        return np.arange(n)
    each = MOST_POINTS // 8
    keys = [lead.pointwise, -run.divergence, *([-run.rowwise.leverage] if run.rowwise else [])]
    picks = [np.argsort(key)[:each] for key in keys]
    picks += [np.flatnonzero(e.flagged)[: each // 2] for e in run.estimates.values()]
    return np.unique(
        np.concatenate([*picks, np.array([] if selected is None else [selected], int)])
    )


def mark_censored(points: go.Scatter, run: Run, selected: int | None) -> list[go.Scatter]:
    """A censored row among the `row_points` points towards its true value. Returns the legend."""
    sides = run.model.response.sides.astype(np.intp)
    if sides.any():
        points.marker.symbol = np.array(_BY_SIDE)[sides[shown_rows(run, selected)]].tolist()
    return [
        legend_entry(words, ACCENT).update(marker_symbol=_BY_SIDE[side])
        for side, words in ((1, "Censored: higher"), (-1, "Censored: lower"))
        if side in sides
    ]


def row_points(
    run: Result,
    x: Array | Index,
    y: Array,
    selected: int | None,
    *,
    colour: str = ACCENT,
    flagged: Mask | None = None,
    error: Array | None = None,
    name: str | None = None,
) -> go.Scatter:
    """One marker for each row, hollow if flagged. Its custom data is the row's position."""
    rows, noun = shown_rows(run, selected), run.model.design.noun.capitalize()
    trace = go.Scattergl if len(rows) > _WEBGL_FROM else go.Scatter
    marker: dict[str, Any] = {"color": colour, "size": 8 if len(rows) < 200 else 6}
    if flagged is not None:
        # Plotly checks symbol names one by one, but takes their numbers at once.
        marker |= {
            "symbol": np.where(flagged[rows], 102, 0),
            "line": {"width": 1.5, "color": colour},
        }
    bars = None if error is None else {"array": error[rows], "thickness": 1.2, "width": 0}
    return trace(
        x=x[rows],
        y=y[rows],
        mode="markers",
        name=name,
        showlegend=False,
        legendgroup=name,
        marker=marker,
        unselected={"marker": {"opacity": 1}},
        error_y=None if bars is None else bars | {"color": colour},
        customdata=rows.tolist(),
        text=[plain(label) for label in run.model.design.name_rows(rows)],
        hovertext=written(y[rows]),
        hovertemplate=f"{noun} %{{text}}<br>%{{hovertext}}<extra>{name or ''}</extra>",
    )


def add_density(figure: go.Figure, run: Result, x: Array | Index, y: Array) -> None:
    """On a long table, shade where all the rows lie, behind the points of the notable ones."""
    known = np.isfinite(x) & np.isfinite(y)
    if not is_long(run) or not known.any():
        return
    edges = [
        Scale.of(values).spaced(values, bins + 1) if np.ptp(values) else bins
        for values, bins in zip((x[known], y[known]), _DENSITY_BINS, strict=True)
    ]
    counts, across, up = np.histogram2d(x[known], y[known], edges)
    with np.errstate(divide="ignore"):
        shade = np.where(counts > 0, np.log10(counts), np.nan)
    figure.add_heatmap(
        x=across,
        y=up,
        z=shade.T,
        zmin=0,
        colorscale=[[0, "rgba(138,143,152,0.15)"], [1, "rgba(138,143,152,0.85)"]],
        showscale=False,
        hoverinfo="skip",
        name="All rows",
    )


def legend_entry(name: str, colour: str, *, flagged: bool = False) -> go.Scatter:
    """A legend item whose marker does not depend on the first row of the data."""
    marker = {"color": colour, "size": 9, "symbol": "diamond-open" if flagged else "circle"}
    return go.Scatter(
        x=[None], y=[None], mode="markers", name=name, legendgroup=name, marker=marker
    )


def name_points(
    figure: go.Figure,
    run: Result,
    x: Array | Index,
    y: Array,
    rows: Sequence[int] | Index,
    lift: int = 15,
) -> None:
    """Label these rows, `lift` pixels above them, unless a label would cover an earlier one."""
    drawn = (Scale.of(values)(values) for values in (x, y))
    spots = np.column_stack(
        [(v - np.nanmin(v)) / (np.nanmax(v) - np.nanmin(v) or 1) for v in drawn]
    )
    named: list[int] = []
    for row in rows[:_NAMED]:
        label = plain(run.model.design.labels[row], 22)
        room = [0.1 + 0.02 * len(label), 0.07]
        if (
            np.isfinite(spots[row]).all()
            and not (np.abs(spots[named] - spots[row]) < room).all(axis=1).any()
        ):
            named.append(int(row))
            side = "left" if spots[row, 0] < 0.1 else "right" if spots[row, 0] > 0.9 else "center"
            figure.add_annotation(
                x=x[row], y=y[row], text=label, showarrow=False, yshift=lift, xanchor=side
            )


def mark_selected(
    figure: go.Figure, run: Result, x: Array | Index, y: Array, row: int | None
) -> None:
    """Ring the selected row, and name it."""
    if row is None or not np.isfinite([x[row], y[row]]).all():
        return
    (name,) = run.model.design.name_rows([row])
    ring(figure, x[row], y[row], f"{run.model.design.noun.capitalize()} {plain(name)}")


def ring(figure: go.Figure, x: float, y: float, name: str) -> None:
    """The mark of the selected point, with its name in the legend."""
    figure.add_scatter(
        x=[x],
        y=[y],
        mode="markers",
        marker={"symbol": "circle-open", "size": 20, "color": SELECTION, "line": {"width": 2.5}},
        unselected={"marker": {"opacity": 1}},
        hoverinfo="skip",
        name=name,
        showlegend=True,
    )


def band(x: Array, lower: Array, upper: Array, colour: str) -> go.Scatter:
    """The shading between two lines."""
    red, green, blue = bytes.fromhex(colour[1:])
    return go.Scatter(
        x=np.append(x, x[::-1]),
        y=np.append(lower, upper[::-1]),
        mode="none",
        fill="toself",
        fillcolor=f"rgba({red},{green},{blue},0.15)",
        showlegend=False,
        hoverinfo="skip",
    )
