"""Which rows move the fit, and what one row does to it."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mixloo_core.analysis.result import Result, Run
from mixloo_core.checks.predictions import LEVELS
from mixloo_core.errors import in_step
from mixloo_core.plots.leverage import ordinary
from mixloo_core.plots.scale import compress
from mixloo_core.plots.style import (
    ACCENT,
    NEUTRAL,
    SELECTION,
    add_density,
    legend_entry,
    mark_selected,
    name_points,
    plain,
    row_axis,
    row_points,
    shown_rows,
    styled,
)
from mixloo_core.report import check_tables

MAP_READING = (
    "Rows high up have a surprising response, rows to the right have unusual predictors, and "
    "the larger a point, the further the fit moves without it."
)
SHIFTS_READING = (
    "Each coefficient is measured from its mean in the blue fit, in that fit's posterior sds. Bars "
    "reach two sds each way, and the labels give the means themselves."
)
_KINDS = (
    ("Typical response and leverage", NEUTRAL),
    ("Outlying response", "#E69F00"),
    ("High leverage", ACCENT),
    ("Outlying, with high leverage", "#D55E00"),
)
MOST_COEFFICIENTS = 12


def influence_map(run: Run, selected: int | None = None) -> go.Figure:
    """Surprise against leverage, with the area of each point for its influence."""
    ranked, x, y = check_tables.influence_table(run), run.leverage, np.abs(run.loo_residuals)
    kinds = ranked["kind"].sort_index()
    odd, far = (kinds.str.contains(kind).to_numpy() for kind in ("outlying", "high leverage"))
    kind = odd + 2 * far
    rows, kl = shown_rows(run, selected), np.nan_to_num(run.divergence)
    points = row_points(run, x, y, selected)
    points.marker.update(
        color=[_KINDS[place][1] for place in kind[rows]],
        size=6 + 26 * np.sqrt(kl[rows] / max(kl.max(), 0.5)),
        opacity=0.75,
    )
    figure = go.Figure([points, *(legend_entry(*_KINDS[place]) for place in np.unique(kind))])
    name_points(figure, run, x, y, ranked.index[ranked["kind"] != ""].to_numpy(), 23)
    add_density(figure, run, x, y)
    mark_selected(figure, run, x, y, selected)
    styled(figure, "Leverage (unusual predictors)", "Size of the LOO residual (surprise)", 460)
    return compress(figure.update_xaxes(autorangeoptions_include=[0]), x=ordinary(run), y=y)


def divergences(run: Result, selected: int | None = None) -> go.Figure:
    """Each row's influence alone, for where there are no predictors."""
    rows = run.model.design.rows
    figure = go.Figure(row_points(run, rows, run.divergence, selected))
    add_density(figure, run, rows, run.divergence)
    mark_selected(figure, run, rows, run.divergence, selected)
    return compress(styled(figure, row_axis(figure, run), "KL divergence"), y=run.divergence)


def predictive(run: Run, position: int) -> go.Figure:
    """What the other rows predict for one row, and what was observed."""
    found, y = run.predictions, run.model.design.y[position]
    if classes := check_tables.class_chances(run, position):
        return _class_chances(run, *classes)
    quantiles = np.interp(LEVELS, found.levels, found.quantiles[position])
    quantiles = quantiles.round() if run.model.discrete else quantiles
    values, counts = np.unique(quantiles, return_counts=True)
    if run.model.discrete and np.ptp(values) <= 30:
        trace = go.Bar(x=values, y=counts / len(quantiles), marker_color=ACCENT, width=0.6)
    else:
        low, middle, high = np.quantile(quantiles, [0.25, 0.5, 0.75])
        width = max((high - low) / 5, np.ptp(quantiles) / 100, 1e-9 * abs(middle))
        grid = np.linspace(quantiles[0] - 3 * width, quantiles[-1] + 3 * width, 300)
        grid = grid[grid >= 0] if run.model.discrete else grid
        kernels = np.exp(-0.5 * ((grid[:, None] - quantiles) / width) ** 2)
        density = kernels.mean(axis=1) / (width * np.sqrt(2 * np.pi))
        trace = go.Scatter(x=grid, y=density, mode="lines", fill="tozeroy", line_color=ACCENT)
    figure = go.Figure(trace.update(name="Predicted from the other rows"))
    name = ("Observed", "Observed: above this", "Observed: below this")[
        int(run.model.response.sides[position])
    ]
    marker = {"color": SELECTION, "size": 14, "symbol": "triangle-up"}
    figure.add_scatter(x=[y], y=[0], mode="markers", marker=marker, name=name, cliponaxis=False)
    height = "Probability" if isinstance(trace, go.Bar) else "Density"
    styled(figure, plain(run.model.design.response), height, 340)
    return compress(
        figure, x=[trace.x[0] - 0.5 * run.model.discrete, trace.x[-1] + 0.5 * run.model.discrete]
    )


def _class_chances(run: Run, chances: dict[str, float], observed: str) -> go.Figure:
    names = [plain(level, 20) for level in chances]
    colours = [SELECTION if level == observed else ACCENT for level in chances]
    figure = go.Figure(
        [
            go.Bar(x=names, y=list(chances.values()), marker_color=colours, showlegend=False),
            legend_entry("Observed", SELECTION),
        ]
    )
    return styled(figure, plain(run.model.design.response), "Probability", 340).update_xaxes(
        type="category"
    )


def shifts(run: Run, position: int) -> go.Figure:
    """The coefficients that one row moves the most."""
    frame = check_tables.row_shifts(run, position).rename(columns={"with the row": "mean"})
    frame = frame.sort_values("shift in sds", key=np.abs).tail(MOST_COEFFICIENTS)
    moved = frame.assign(mean=frame["without it"], sd=np.nan)
    return _intervals({"With the row": frame, "Without it": moved})


def two_fits(runs: dict[str, Run]) -> go.Figure:
    """The coefficients that differ the most between two fits with the same predictors."""
    frames = {
        name: table.assign(mean=table["per unit"], sd=check_tables.unit_sds(run))
        for name, run in runs.items()
        for table in [check_tables.coefficient_table(run)]
    }
    first, second = frames.values()
    order = ((second["mean"] - first["mean"]) / first["sd"]).abs().sort_values().index
    return _intervals({name: f.loc[order[-MOST_COEFFICIENTS:]] for name, f in frames.items()})


def _intervals(frames: dict[str, pd.DataFrame]) -> go.Figure:
    """In the first fit's sds, since coefficients have no unit in common."""
    figure, first = go.Figure(), next(iter(frames.values()))
    for (name, frame), colour, lift in zip(
        frames.items(), (ACCENT, SELECTION), (0.12, -0.12), strict=True
    ):
        figure.add_scatter(
            x=(frame["mean"] - first["mean"]) / first["sd"],
            y=np.arange(len(frame)) + lift,
            mode="markers",
            name=plain(name),
            marker={"color": colour, "size": 9},
            error_x={"array": 2 * frame["sd"] / first["sd"], "color": colour, "width": 0},
            hovertext=list(map(_to_its_sd, frame["mean"], frame["sd"].fillna(first["sd"]))),
            hovertemplate="%{hovertext}",
        )
    labels = [
        f"{plain(name, 21)}: {before} → {after}"
        for name, before, after in zip(
            first["coefficient"], *(trace.hovertext for trace in figure.data), strict=True
        )
    ]
    styled(figure, "Shift, in posterior sds", "Coefficient", 340)
    figure.update_yaxes(tickvals=np.arange(len(first)), ticktext=labels)
    return compress(figure, x=[-2, 2])


def _to_its_sd(mean: float, sd: float) -> str:
    """With the digits that show a shift of a tenth of the sd."""
    return in_step([mean], sd)[0]
