"""The figures that a kind of response calls for: a survival curve, and a forest of studies."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go

from mixloo_core.analysis.result import Run
from mixloo_core.arrays import Array
from mixloo_core.checks.survival import kaplan_meier
from mixloo_core.plots.style import ACCENT, FIT, plain, styled

_STEPS, _MOST_ROWS, _MOST_STUDIES = 200, 2000, 60
_REACH = 1.645  # standard errors, for 90%


def figures(run: Run) -> Iterator[tuple[str, str, go.Figure, str]]:
    """Those that apply, each with its key, its heading and how to read it."""
    parts = run.model.design.parts
    if "cens" in parts or run.model.family.name == "weibull":
        reading = (
            "The steps come from the data alone, and the curve is the mean of the rows' "
            "leave-one-out predictions. If the family suits the data, the two stay close."
        )
        yield "survival", "The survival curve", survival(run), reading
    if "se" in parts:
        reading = (
            "Blue is each study's own estimate, and orange what the other studies predict for it, "
            "both with 90% intervals. About one blue point in ten should miss its orange bar."
        )
        if run.model.n > _MOST_STUDIES:
            reading += f" These are the {_MOST_STUDIES} most precise studies."
        yield "forest", "The studies", forest(run), reading


def predicted_survival(run: Run, values: Array) -> Array:
    """The share of true responses that the rows' predictions put above each value."""
    found = run.predictions
    known = np.flatnonzero(np.isfinite(found.quantiles).all(axis=1))
    rows = np.random.default_rng(0).permutation(known)[:_MOST_ROWS]
    below = [np.interp(values, found.quantiles[row], found.levels, 0, 1) for row in rows]
    return 1 - np.mean(below, axis=0)


def survival(run: Run) -> go.Figure:
    """The model's curve beside Kaplan and Meier's."""
    response = run.model.response
    values, above = kaplan_meier(response)
    kept = np.unique(np.linspace(0, len(values) - 1, _MOST_ROWS).astype(np.intp))
    grid = np.linspace(values[0], values[-1], _STEPS)
    name = "Turnbull" if (response.sides < 0).any() else "Kaplan-Meier"
    steps = {"color": ACCENT, "shape": "hv"}
    figure = go.Figure(go.Scatter(x=values[kept], y=above[kept], line=steps, name=name))
    figure.add_scatter(x=grid, y=predicted_survival(run, grid), line_color=FIT, name="The model")
    figure.update_traces(mode="lines")
    marked = kept[np.isin(values[kept], response.y[response.sides != 0])]
    ticks = {"symbol": "line-ns-open", "color": ACCENT, "size": 9}
    figure.add_scatter(
        x=values[marked], y=above[marked], mode="markers", marker=ticks, name="Censored"
    )
    styled(figure, plain(run.model.design.response, 40), "Share of rows above this value")
    return figure.update_yaxes(range=[0, 1.02])


def forest(run: Run) -> go.Figure:
    """Each study's estimate beside its prediction from the others, in the table's order."""
    design, found = run.model.design, run.predictions
    rows = np.sort(np.argsort(design.parts["se"])[:_MOST_STUDIES])
    places, mean = np.arange(len(rows)), found.mean[rows]
    (low, high), reach = (ends[rows] for ends in found.interval(0.9)), _REACH * design.parts["se"]
    figure = go.Figure()
    for name, colour, symbol, x, shift, up, down in (
        ("The study", ACCENT, "square", design.y[rows], -0.15, reach[rows], reach[rows]),
        ("Predicted from the others", FIT, "diamond", mean, 0.15, high - mean, mean - low),
    ):
        figure.add_scatter(
            x=x,
            y=places + shift,
            mode="markers",
            marker={"color": colour, "symbol": symbol},
            error_x={"array": up, "arrayminus": down, "width": 0, "color": colour},
            name=name,
            hoverinfo="x+name",
        )
    styled(figure, plain(design.response, 40), "Study", 130 + 28 * len(rows))
    names = [plain(design.labels[row], 30) for row in rows]
    return figure.update_yaxes(tickvals=places, ticktext=names, autorange="reversed")
