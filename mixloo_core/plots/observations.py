"""Each row's estimate."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.errors import number
from mixloo_core.plots.scale import compress
from mixloo_core.plots.style import (
    NEUTRAL,
    add_density,
    legend_entry,
    mark_selected,
    row_axis,
    row_points,
    shown_rows,
    styled,
    threshold,
)

ROW_ELPD = "log p(y<sub>i</sub> | other rows)"


def pointwise(
    run: Result, methods: Sequence[str], selected: int | None = None, *, ranked: bool = False
) -> go.Figure:
    """Estimates by row, with bars of two Monte Carlo errors each way."""
    figure, lead = go.Figure(), run.estimates[run.lead].pointwise
    x = np.argsort(np.argsort(lead)) + 1 if ranked else run.model.design.rows
    shifts = (np.arange(len(methods)) - (len(methods) - 1) / 2) * 0.6 / max(2, len(methods))
    for name, shift in zip(methods, shifts, strict=True):
        method, estimate = METHODS[name], run.estimates[name]
        points = row_points(
            run,
            x + shift,
            estimate.pointwise,
            selected,
            colour=method.colour,
            flagged=estimate.flagged,
            error=2 * estimate.pointwise_mcse,
            name=method.title,
        )
        figure.add_traces([points, legend_entry(method.title, method.colour)])
    if any(run.estimates[name].flagged.any() for name in methods):
        figure.add_trace(legend_entry("Flagged", NEUTRAL, flagged=True))
    if methods:
        add_density(figure, run, x + shifts[0], run.estimates[methods[0]].pointwise)
        mark_selected(figure, run, x + shifts[0], run.estimates[methods[0]].pointwise, selected)
    title, noun = row_axis(figure, run, x), run.model.design.noun
    if ranked:
        title = f"{'Rank' if noun == 'row' else title}, from the worst predicted"
    return compress(styled(figure, title, ROW_ELPD.replace("row", noun), 430), y=lead)


def shares(run: Result, selected: int | None = None) -> go.Figure:
    """The share of the paper's mixture that each row holds."""
    rows, values = run.model.design.rows, run.mixture_shares
    figure = go.Figure(row_points(run, rows, values, selected, colour=METHODS["mixture"].colour))
    figure.data[0].hovertext = [
        f"{number(100 * share)}%" for share in values[shown_rows(run, selected)]
    ]
    threshold(figure, "equal shares", y=1 / run.model.n)
    add_density(figure, run, rows, values)
    mark_selected(figure, run, rows, values, selected)
    styled(figure, row_axis(figure, run), "Share π of the mixture", 340)
    return figure.update_yaxes(tickformat=".3~%")
