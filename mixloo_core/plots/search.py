"""A search for a model: its path, and its columns."""

from collections.abc import Sequence

import plotly.graph_objects as go

from mixloo_core.comparison.search.result import Search, Step
from mixloo_core.plots.style import ACCENT, FIT, NEUTRAL, plain, ring, styled, threshold

PATH_READING = (
    "The honest curve is what a search of that size earns on rows that it never saw; its bars are "
    "one error of the difference from its highest point. The gap to the naive curve is flattery."
)
IMPORTANCE_READING = (
    "Each point is the held-out elpd that is lost without the column, with two standard errors; "
    "grey columns are not in the proposed model."
)
_MOST_COLUMNS = 20


def path(steps: Sequence[Step]) -> go.Figure:
    """The honest and the naive elpd against the number of terms."""
    sizes, figure = [step.size for step in steps], go.Figure()
    figure.add_scatter(
        x=sizes,
        y=[step.naive_elpd for step in steps],
        name="Naive",
        line={"color": FIT, "dash": "dash"},
        marker={"symbol": "diamond", "size": 7},
        mode="lines+markers",
        hovertext=[plain(step.formula, 80) for step in steps],
    )
    figure.add_scatter(
        x=sizes,
        y=[step.elpd for step in steps],
        name="Honest",
        line_color=ACCENT,
        marker_size=8,
        mode="lines+markers",
        error_y={"array": [step.se_diff for step in steps], "width": 0, "thickness": 1.5},
        hovertext=[plain(step.change, 80) for step in steps],
    )
    figure.update_traces(hovertemplate="%{y:,.1f}<br>%{hovertext}")
    proposed = next(step for step in steps if step.proposed)
    ring(figure, proposed.size, proposed.elpd, "Proposed")
    return styled(figure, "Terms in the model", "elpd").update_xaxes(dtick=1 + len(steps) // 15)


def importance(found: Search) -> go.Figure:
    """The columns that the proposed model or any fold's uses, the most important at the top."""
    rows = [row for row in found.importance if row.stability or row.chosen][:_MOST_COLUMNS][::-1]
    points = go.Scatter(
        x=[row.importance for row in rows],
        y=[f"{plain(row.name, 24)} ({row.stability:.0%})" for row in rows],
        mode="markers",
        name="Importance",
        marker={"color": [ACCENT if row.chosen else NEUTRAL for row in rows], "size": 10},
        error_x={"array": [2 * row.se for row in rows], "color": NEUTRAL, "width": 0},
        hovertemplate="%{x:,.1f}<extra></extra>",
    )
    height = max(260, 130 + 28 * len(rows))
    figure = styled(
        go.Figure(points), "elpd lost without it", "Column (folds that chose it)", height
    )
    threshold(figure, "", x=0)
    return figure.update_yaxes(type="category")
