"""Estimates, a predictor's curve, and the rows that an estimate rests on."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mixloo_core.analysis.result import Result
from mixloo_core.arrays import Array
from mixloo_core.conclusions.fragile.answer import Fragility, Reversal
from mixloo_core.conclusions.marginal import Marginal
from mixloo_core.errors import number
from mixloo_core.formula.expressions import evaluate
from mixloo_core.model.units import COEFFICIENT, PARAMETER
from mixloo_core.plots import data
from mixloo_core.plots.style import (
    ACCENT,
    CHAIN_COLOURS,
    FIT,
    MOST_POINTS,
    NEUTRAL,
    band,
    date_axis,
    legend_entry,
    plain,
    ring,
    styled,
    threshold,
    written,
)
from mixloo_core.report.conclusions import foremost

FOREST_READING = (
    "Each line is an estimate with its interval. One that crosses the dashed line leaves the "
    "direction open."
)
CURVE_READING = (
    "The mean prediction if every row had this value, with its interval. The other columns stay as "
    "they are, so the curve need not pass through the points."
)
PULLS_READING = (
    "A pull is the estimate with that one, less the estimate without it. Those that mask each "
    "other pull little alone."
)
PATH_READING = (
    "The estimate and its interval as they go one by one. The filled points are real fits, and the "
    "hollow ones approximations."
)
IN_THE_SET = "In the set"
_MOST_LINES, _NAMED = 25, 40


def _steps(run: Result, count: int) -> Array:
    """For each coefficient, the power of ten nearest to its column's sd; 1 for an indicator."""
    steps, model = np.ones(count), run.model.regression
    if model and model.scaling:
        x = model.design.x
        sizes = model.scaling.scale if model.spec.standardize else x.std(axis=0)
        sds = np.where(np.isin(x, (0, 1)).all(axis=0) | (sizes == 0), 1, sizes)
        first = model.second.start if model.second else model.p
        steps[:first] = (10 ** np.log10(sds).round()).repeat(first // (len(sds) or 1))
    return steps


def forest(run: Result, estimates: pd.DataFrame) -> go.Figure | None:
    """From the table of `coefficients`. Each is for a round step, so that all share one axis."""
    frame = estimates.assign(step=_steps(run, len(estimates)))
    frame = frame[frame["kind"] == (COEFFICIENT if run.model.regression else PARAMETER)]
    if frame.empty:
        return None
    frame, ratio = frame.iloc[foremost(frame, _MOST_LINES)][::-1], estimates.attrs["ratio"]
    values = frame[["mean", "lower", "upper"]].to_numpy().T * frame["step"].to_numpy()
    mean, lower, upper = np.exp(values.clip(-300, 300)) if ratio else values
    names = [
        plain(name, 34) + ("" if step == 1 else f", per {number(step)}")
        for name, step in zip(frame["name"], frame["step"], strict=True)
    ]
    figure = go.Figure(
        go.Scatter(
            x=mean,
            y=np.arange(len(frame)),
            mode="markers",
            marker={"color": ACCENT, "size": 9},
            error_x={
                "array": upper - mean,
                "arrayminus": mean - lower,
                "color": ACCENT,
                "width": 0,
            },
            hovertext=[
                "{} ({} to {})".format(*t)
                for t in zip(*map(written, (mean, lower, upper)), strict=True)
            ],
            hovertemplate="%{hovertext}<extra></extra>",
        )
    )
    figure.add_vline(1 if ratio else 0, line={"color": NEUTRAL, "dash": "dash", "width": 1.5})
    styled(figure, ratio.capitalize() if ratio else "Estimate", "Term", 130 + 28 * len(frame))
    figure.update_yaxes(
        tickvals=np.arange(len(frame)), ticktext=names, range=[-0.7, len(frame) - 0.3]
    )
    if ratio:  # Plotly's own would call 0.4 "4"
        spaced = np.geomspace(min(lower.min(), 1), max(upper.max(), 1), 7)
        digits = 1 + int(np.clip(1 - np.log10(np.log(spaced[-1] / spaced[0]) + 1e-9), 0, 5))
        ticks = sorted({1.0, *(float(f"{tick:.{digits}g}") for tick in spaced)})
        figure.update_xaxes(type="log", tickvals=ticks, ticktext=[number(t, 6) for t in ticks])
    return figure.update_layout(margin_t=10)


def curve(
    run: Result, found: Marginal, outcome: str | None = None, selected: int | None = None
) -> go.Figure:
    """Over the data, where those are on its scale. `outcome` is a class, or None for the mean."""
    lines = found.curve
    lines = lines[lines["class"].isna() if outcome is None else lines["class"] == outcome]
    lines = lines[lines["by"].notna()] if found.by else lines
    places = {label: k for k, label in enumerate(dict.fromkeys(lines["x"]))}
    if (full := run.rowwise) and outcome is None and found.own_scale:
        assert full.model.design.table
        value = evaluate(found.of, full.model.design.table)
        if found.axis == "category" and not value.has_levels:
            places = dict(
                zip(places, np.unique(value.numbers[full.model.design.rows - 1]), strict=True)
            )
        return data.against(
            full, found.of, selected, overlay=partial(_add_lines, found, lines, places)
        )
    _add_lines(found, lines, places, figure := go.Figure())
    if found.axis == "category":
        figure.update_xaxes(tickvals=list(places.values()), ticktext=[plain(k, 18) for k in places])
    elif found.axis == "date":
        date_axis(figure, lines["x"].to_numpy())
    title = found.response.capitalize() if outcome is None else f"Chance of {outcome}"
    return styled(figure, plain(found.of, 50), plain(title, 50))


def _add_lines(
    found: Marginal, lines: pd.DataFrame, places: dict[str, int], figure: go.Figure
) -> None:
    parts = list(lines.groupby(lines["by"].fillna(""), sort=False))
    for place, (label, part) in enumerate(parts):
        colour = CHAIN_COLOURS[::-1][place % len(CHAIN_COLOURS)]
        mean, lower, upper = part[["mean", "lower", "upper"]].to_numpy().T
        line = go.Scatter(
            y=mean,
            name=plain(f"{found.by} = {label}", 30) if label else "Mean prediction",
            showlegend=len(parts) <= 2 * len(CHAIN_COLOURS),
            hovertext=written(mean),
            hovertemplate="%{hovertext}",
        )
        if found.axis == "category":
            dodge = (place - (len(parts) - 1) / 2) * 0.4 / len(parts)
            bars = {"array": upper - mean, "arrayminus": mean - lower, "color": colour, "width": 5}
            marker = {"color": colour, "size": 12, "symbol": "diamond"}
            line.update(
                x=part["x"].map(places) + dodge, mode="markers", marker=marker, error_y=bars
            )
        else:
            figure.add_trace(band(part["x"].to_numpy(float), lower, upper, colour))
            line.update(x=part["x"].to_numpy(float), mode="lines", line_color=colour)
        figure.add_trace(line)


def pulls(found: Fragility, marked: Sequence[int] = (), selected: int | None = None) -> go.Figure:
    """Each point's custom data is its position. `marked` are the positions of a set."""
    frame = found.pulls
    x = frame["row"].to_numpy() if found.noun == "row" else np.arange(len(frame))
    y, chosen = frame["pull"].to_numpy(), np.isin(np.arange(len(frame)), marked)
    keys = np.where(chosen | (frame.index == selected), -np.inf, -np.abs(y))
    shown = np.sort(np.argsort(keys)[:MOST_POINTS])
    names = found.names
    figure = go.Figure(
        go.Scatter(
            x=x[shown],
            y=y[shown],
            mode="markers",
            marker={
                "color": np.where(chosen[shown], FIT, ACCENT),
                "size": np.where(chosen[shown], 3, 0) + (8 if len(shown) < 200 else 5),
                "symbol": 2 * chosen[shown] + 100 * frame["rough"].to_numpy()[shown],
                "line": {"width": 1.5 * frame["rough"].to_numpy()[shown]},
            },
            unselected={"marker": {"opacity": 1}},
            customdata=shown.tolist(),
            text=[plain(names[k]) for k in shown],
            hovertext=written(y[shown]),
            hovertemplate=f"{found.noun.capitalize()} %{{text}}<br>%{{hovertext}}<extra></extra>",
            showlegend=False,
        )
    )
    if chosen.any():
        figure.add_trace(legend_entry(IN_THE_SET, FIT).update(marker_symbol="diamond"))
    if frame["rough"].any():
        figure.add_trace(legend_entry("Approximate", ACCENT).update(marker_symbol="circle-open"))
    if selected is not None and np.isfinite(y[selected]):
        ring(
            figure, x[selected], y[selected], f"{found.noun.capitalize()} {plain(names[selected])}"
        )
    threshold(figure, "")
    styled(figure, found.noun.capitalize(), plain(f"Pull on {found.name}", 45))
    if found.noun != "row":
        some = x[:: 1 + (len(x) - 1) // _NAMED]
        figure.update_xaxes(tickvals=some, ticktext=[plain(names[k], 14) for k in some])
    return figure


def path(found: Fragility, reversal: Reversal) -> go.Figure:
    """The estimate as the set's rows go."""
    steps = reversal.path
    x, mean = steps["removed"].to_numpy(), steps["mean"].to_numpy()
    figure = go.Figure(band(x, steps["lower"].to_numpy(), steps["upper"].to_numpy(), FIT))
    figure.add_scatter(
        x=x,
        y=mean,
        mode="lines+markers",
        line_color=FIT,
        marker={"symbol": np.where(steps["refitted"], 0, 100), "size": 7 + 4 * steps["refitted"]},
        hovertext=written(mean),
        hovertemplate="%{hovertext}<extra></extra>",
        showlegend=False,
    )
    threshold(figure, "")
    named = len(steps) <= 13
    title = f"{found.noun.capitalize()}s removed{', in turn' if named else ''}"
    styled(figure, title, plain(found.name, 40), 320).update_layout(margin_t=15)
    if named:
        figure.update_xaxes(tickvals=x, ticktext=[plain(k, 16) or "none" for k in steps["last"]])
    return figure
