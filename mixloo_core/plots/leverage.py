"""Leverage, alone and against the other signs of influence."""

import numpy as np
import plotly.graph_objects as go

from mixloo_core.analysis.result import Run
from mixloo_core.arrays import Array
from mixloo_core.checks.leverage import CRITICAL_LEVERAGE
from mixloo_core.pareto import k_threshold
from mixloo_core.plots.scale import compress
from mixloo_core.plots.style import add_density, mark_selected, row_points, styled, threshold


def near_the_line(run: Run) -> bool:
    """Whether to draw the line at 0.5. If all rows are far below, it would press them flat."""
    return bool(run.leverage.max() >= CRITICAL_LEVERAGE / 10)


def ordinary(run: Run) -> list[float]:
    """The range of leverages to keep linear: up to three times the mean, where they turn high."""
    return [0, 3 * float(np.nanmean(run.leverage))]


def by_row(run: Run, selected: int | None = None) -> go.Figure:
    """Each row's leverage, with the line above which the classical estimator fails."""
    rows = run.model.design.rows
    figure = go.Figure(row_points(run, rows, run.leverage, selected))
    if near_the_line(run):
        threshold(figure, "0.5", y=CRITICAL_LEVERAGE)
    add_density(figure, run, rows, run.leverage)
    mark_selected(figure, run, rows, run.leverage, selected)
    styled(figure, "Row", "Leverage", 340).update_yaxes(autorangeoptions_include=[0])
    return compress(figure, y=ordinary(run))


def against_k(run: Run, k: Array, selected: int | None = None) -> go.Figure:
    """Pareto k against leverage. An infinite k is drawn just above the largest finite one."""
    limit = k_threshold(run.settings.chains * run.settings.draws)
    k = np.minimum(k, 1.1 * k[np.isfinite(k)].max(initial=1.0))
    figure = _against(run, k, selected)
    threshold(figure, f"k = {limit:.2g}", y=limit)
    return compress(styled(figure, "Leverage", "Pareto k"), x=ordinary(run), y=k)


def against_residual(run: Run, selected: int | None = None) -> go.Figure:
    """The leave-one-out residual against leverage."""
    figure = _against(run, run.loo_residuals, selected)
    for level in (-2, 2):
        threshold(figure, f"{level:+}", y=level)
    styled(figure, "Leverage", "Leave-one-out residual")
    return compress(figure, x=ordinary(run), y=run.loo_residuals)


def _against(run: Run, values: Array, selected: int | None) -> go.Figure:
    figure = go.Figure(row_points(run, run.leverage, values, selected))
    if near_the_line(run):
        threshold(figure, "0.5", x=CRITICAL_LEVERAGE)
    add_density(figure, run, run.leverage, values)
    mark_selected(figure, run, run.leverage, values, selected)
    return figure
