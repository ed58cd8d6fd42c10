"""The response against one column, with the fit and the leave-one-out predictions."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import plotly.graph_objects as go

from mixloo_core.analysis.result import Result, Run
from mixloo_core.conclusions.curves import Curve, fitted_curve
from mixloo_core.formula.expressions import evaluate
from mixloo_core.io.types import Type
from mixloo_core.model.terms.smooth import Smooth
from mixloo_core.plots.scale import compress
from mixloo_core.plots.style import (
    ACCENT,
    CHAIN_COLOURS,
    FIT,
    MOST_POINTS,
    NEUTRAL,
    add_density,
    band,
    date_axis,
    is_long,
    legend_entry,
    mark_censored,
    mark_selected,
    name_points,
    plain,
    row_points,
    styled,
)

READING = (
    "Blue is the data, and grey crosses are each row's prediction from the other rows. The line is "
    "the fit as this predictor varies, averaged over the others."
)
_NAMED_LEVELS = 30


def against(
    run: Run,
    factor: str,
    selected: int | None = None,
    named: Sequence[int] = (),
    *,
    marked: Sequence[int] = (),
    overlay: Callable[[go.Figure], None] | None = None,
) -> go.Figure:
    """`factor` is a column or an expression of columns.

    `named` are the positions of rows to label, and `marked` those of a set. `overlay` draws in
    place of the predictions and the fit.
    """
    model, design, rng = run.model, run.model.design, np.random.default_rng(0)
    assert design.table
    if (value := evaluate(factor, design.table)).numbers.ndim > 1:
        value = evaluate(factor := design.axis(factor), design.table)
    cells, figure = value.numbers[design.rows - 1], go.Figure()
    x, y, title = cells, design.y / model.trials, design.response
    if value.has_levels:
        present, places = np.unique(cells, return_inverse=True)
        levels = [value.levels[int(place)] for place in present]
        x = places + rng.uniform(-0.2, 0.2, model.n)
        few = len(levels) <= _NAMED_LEVELS
        figure.update_xaxes(
            tickvals=np.arange(len(levels) * few),
            ticktext=[plain(v, 18) for v in levels[:_NAMED_LEVELS]],
        )
    elif value.type is Type.DATE:
        date_axis(figure, cells)
    elif len(values := np.unique(cells)) == 2:  # the rows would hide each other
        x = cells + np.ptp(values) * rng.uniform(-0.08, 0.08, model.n)
        figure.update_xaxes(tickvals=values)
    if model.family.labelled:
        y = y + rng.uniform(-0.2, 0.2, model.n)
        figure.update_yaxes(
            tickvals=np.arange(len(design.levels)) + 1,
            ticktext=[plain(v, 18) for v in design.levels],
        )
    elif design.trials is not None:
        title = f"{title} per trial"
    points = row_points(run, x, y, selected, name="Observed")
    legend = [legend_entry("Observed", ACCENT), *mark_censored(points, run, selected)]
    figure.add_traces([points, *legend])
    if len(marked):
        some = np.array(marked, np.intp)
        figure.add_scatter(
            x=x[some],
            y=y[some],
            mode="markers",
            marker={"color": FIT, "symbol": "diamond", "size": 11 if model.n < 200 else 8},
            unselected={"marker": {"opacity": 1}},
            customdata=some.tolist(),
            text=[plain(name) for name in design.name_rows(some)],
            hovertemplate="Row %{text}<extra></extra>",
            name="In the set",
        )
    if overlay:
        overlay(figure)
    elif not model.family.by_class:
        rows = np.arange(model.n)
        if is_long(run):  # the notable rows' predictions are not typical ones
            rows = rng.choice(rows, MOST_POINTS // 4, replace=False)
        marker = {"symbol": "x-thin", "size": 5, "line": {"width": 1, "color": NEUTRAL}}
        predicted = (run.predictions.mean / model.trials)[rows]
        figure.add_scatter(
            x=x[rows],
            y=predicted,
            mode="markers",
            marker=marker,
            name="Predicted" if len(rows) == model.n else f"Predicted ({len(rows):,} random rows)",
            hoverinfo="skip",
        )
        add_fit(figure, run, factor)
    add_density(figure, run, x, y)
    name_points(figure, run, x, y, named)
    mark_selected(figure, run, x, y, selected)
    return compress(styled(figure, plain(factor, 50), plain(title, 40)), x=x, y=y)


def add_fit(figure: go.Figure, run: Result, factor: str) -> None:
    """The fitted curve with its band, where the factor has one. Rival fits get a line each."""
    if run.modes and any(finding.kind == "two-fits" for finding in run.findings):
        _add_rival_fits(figure, run, factor)
        return
    if not (curve := fitted_curve(run, factor)):
        return
    assert run.model.regression
    _add_curve(
        figure, curve, run.model.regression.design.levels if len(curve.mean) > 1 else ["Fit"]
    )


def _add_curve(figure: go.Figure, curve: Curve, names: Sequence[str]) -> None:
    for line, name in enumerate(names):
        if curve.band is not None:
            lower, upper = curve.band[:, line]
            figure.add_trace(band(curve.x, lower, upper, FIT if len(names) == 1 else NEUTRAL))
        colour = FIT if len(names) == 1 else CHAIN_COLOURS[line % len(CHAIN_COLOURS)]
        figure.add_scatter(
            x=curve.x,
            y=curve.mean[line],
            mode="lines",
            line_color=colour,
            name=plain(name, 20),
            hoverinfo="skip",
        )


def _add_rival_fits(figure: go.Figure, run: Result, factor: str) -> None:
    """Their mean would be a line that neither supports."""
    assert run.modes
    for mode, share in enumerate(run.modes.shares):
        own = {name: values[[mode]] for name, values in run.modes.params.items()}
        if curve := fitted_curve(run, factor, own):
            held = f"{share:.0%}" if share >= 0.01 else "under 1%"
            line = {"color": FIT, "dash": "dash" if mode else "solid"}
            name = f"{'Another' if mode else 'The likeliest'} fit ({held})"
            figure.add_scatter(
                x=curve.x, y=curve.mean[0], mode="lines", line=line, name=name, hoverinfo="skip"
            )


def smooth(run: Result, factor: str, selected: int | None = None) -> go.Figure:
    """A smooth over the data. For unordered classes, or left-out groups, the curves alone."""
    if (full := run.rowwise) and not full.model.family.by_class:
        return against(full, factor, selected)
    add_fit(figure := go.Figure(), run, factor)
    return styled(figure, plain(factor, 50), "Fitted mean or chance")


def smooths(run: Result, selected: int | None = None) -> Iterator[tuple[str, go.Figure, str]]:
    """A title, a figure and how to read it, for each column that has a smooth in either formula."""
    model = run.model.regression
    assert model
    averaged = "averaged over the other predictors, with its 90% band."
    terms = [term for term in model.effects if isinstance(term, Smooth)]
    for factor, second in dict.fromkeys((t.factor, bool(model.second and t.output)) for t in terms):
        if not second:
            chart = smooth(run, factor, selected)
            yield f"The smooth of {factor}", chart, f"The line is the fitted curve, {averaged}"
        elif model.second and (curve := fitted_curve(run, factor, second=True)):
            name = model.second.parameter
            _add_curve(chart := go.Figure(), curve, [name])
            styled(chart, plain(factor, 50), name).update_yaxes(rangemode="tozero")
            yield f"How {name} changes with {factor}", chart, f"The line is {name}, {averaged}"
