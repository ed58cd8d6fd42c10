"""One figure for each kind of finding."""

from collections.abc import Callable

import numpy as np
import plotly.graph_objects as go
from scipy.special import ndtri

from mixloo_core.analysis.result import Result, Run
from mixloo_core.arrays import Array, Index
from mixloo_core.checks.findings import does_the_prior_decide as the_prior
from mixloo_core.checks.findings.are_neighbours_alike import predecessors
from mixloo_core.checks.findings.columns import group_factors, labels
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.prior_sensitivity import DECIDING_SHARE, DECIDING_SHIFT
from mixloo_core.errors import number
from mixloo_core.plots import data, influence, predictions
from mixloo_core.plots.misread_responses import OF_THE_TABLE, Shown, label_axis, places
from mixloo_core.plots.scale import Scale, compress
from mixloo_core.plots.style import (
    ACCENT,
    CHAIN_COLOURS,
    FIT,
    NEUTRAL,
    add_density,
    mark_selected,
    name_points,
    plain,
    row_axis,
    row_points,
    styled,
    threshold,
    written,
)

_RESIDUAL, _HEIGHT = "Error, in standard deviations", 330
_NAMED_GROUPS, _MOST_GROUPS, _COUNTS = 30, 400, 10
_MOST_JOINED, _MOST_LINES = 500, 40


def figure(run: Result, finding: Finding, selected: int | None = None) -> Shown:
    """The figure, and a sentence on how to read it."""
    if finding.kind == the_prior.KIND:
        chart, reading = _prior(run)
    elif finding.kind in OF_THE_TABLE:
        model = run.model.regression or (run.predictive and run.predictive.model)
        assert model
        chart, reading = OF_THE_TABLE[finding.kind](model, finding)
    elif (full := run.predictive) and run.checks_predictions:
        chart, reading = _BY_KIND.get(finding.kind, _against_normal)(full, finding, selected)
    else:
        leans = finding.kind == "influential"
        values = run.divergence if leans else run.estimates[run.lead].pointwise
        chart = _rows(run, run.model.design.rows, values, finding, selected)
        styled(chart, row_axis(chart, run), "KL divergence" if leans else "Log density")
        compress(chart, y=values)
        some = f"{run.model.design.noun}s"
        reading = (
            f"High {some} move the fit the most." if leans else f"Low {some} surprise the model."
        )
    bare = all(trace.showlegend is False or trace.type == "heatmap" for trace in chart.data)
    return chart.update_layout(
        height=_HEIGHT + 50 * (not bare), margin_t=20 if bare else 40
    ), reading


def _prior(run: Result) -> Shown:
    model, found = run.model.regression, run.prior_sensitivity
    assert model and found
    places, chart = slice(model.first, model.p), go.Figure()
    shift, names = np.abs(found.shift[places]), model.coefficient_names[places]
    chart.add_scatter(
        x=found.share[places],
        y=np.nan_to_num(shift),
        mode="markers+text" if len(names) <= 8 else "markers",
        text=[plain(name, 20) for name in names],
        textposition="top center",
        marker={"color": ACCENT, "size": 9},
        hovertemplate="%{text}<extra></extra>",
        cliponaxis=False,
        showlegend=False,
    )
    threshold(chart, "", x=DECIDING_SHARE)
    threshold(chart, "", y=DECIDING_SHIFT)
    styled(chart, "The prior's share of the precision", "Shift by the prior, in sds")
    chart.update_xaxes(range=[-0.05, 1.1], tickformat=".0%").update_yaxes(rangemode="tozero")
    return chart, "Each point is a coefficient. Beyond either line, the prior decides it."


def _rows(
    run: Result, x: Array | Index, y: Array, finding: Finding, selected: int | None
) -> go.Figure:
    chart = go.Figure(row_points(run, x, y, selected))
    add_density(chart, run, x, y)
    name_points(chart, run, x, y, run.model.design.rows.searchsorted(finding.rows))
    mark_selected(chart, run, x, y, selected)
    return chart


def _residuals(finding: Finding) -> Array:
    assert finding.residuals is not None
    return finding.residuals


def _over_the_rows(chart: go.Figure, **parts: object) -> None:
    """A line of the rows' own type of trace, since WebGL points would cover any other."""
    chart.add_trace(type(chart.data[0])(mode="lines", **parts))


def _line(chart: go.Figure, x: Array, y: Array, colour: str = FIT) -> None:
    line = {"color": colour, "width": 2.5, "dash": "solid" if colour == FIT else "dash"}
    _over_the_rows(chart, x=x, y=y, line=line, showlegend=False, hoverinfo="skip")


def _diagonal(chart: go.Figure, values: Array) -> None:
    """With enough points to bend where an axis is compressed."""
    along = Scale.of(values).spaced(values, 100)
    _line(chart, along, along, NEUTRAL)


def _against_normal(run: Run, finding: Finding, selected: int | None) -> Shown:
    y = _residuals(finding)
    x = ndtri((np.argsort(np.argsort(y)) + 0.5) / np.isfinite(y).sum())
    chart = _rows(run, x, y, finding, selected)
    _diagonal(chart, x)
    reading = "Each row's error, in order of size. In a sound model they follow the dashed line."
    styled(chart, "The error that its rank leads one to expect", _RESIDUAL)
    return compress(chart, y=y), reading


def _scatter(
    run: Run, variable: str | None, y: Array, finding: Finding, selected: int | None
) -> tuple[go.Figure, Array]:
    """Against a variable, or else the prediction. Also returns the rows' places along it."""
    x, ticks, are_dates = run.predictions.mean / run.model.trials, list[str](), False
    if variable:
        x, ticks, are_dates = places(run.model, variable)
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(x)) if ticks else 0
    chart = _rows(run, x + jitter, y, finding, selected)
    label_axis(chart, x, ticks, are_dates)
    return styled(chart, plain(variable or "Prediction", 40), _RESIDUAL), x


def _bins(x: Array, y: Array) -> list[Index]:
    """The rows that have both, by their value of x; or by stretches of it, if it has many."""
    known = np.flatnonzero(np.isfinite(x + y))
    count, values = int(np.clip(len(known) // 20, 4, 30)), np.unique(x[known])
    if len(values) <= 2 * count:
        return [known[x[known] == value] for value in values]
    return np.array_split(known[np.argsort(x[known])], count)


def _along(run: Run, finding: Finding, selected: int | None) -> Shown:
    chart, x = _scatter(run, finding.column, y := _residuals(finding), finding, selected)
    centres, means = _local_means(x, y)
    threshold(chart, "")
    if finding.kind == "unequal-spread":
        for ends in np.transpose([np.quantile(y[b], [0.1, 0.9]) for b in _bins(x, y)]):
            _line(chart, centres, ends)
        reading = "The orange lines hold four errors in five. In a sound model they are level."
    else:
        _line(chart, centres, means)
        reading = "The orange line is the errors' local mean. In a sound model it stays at zero."
    return compress(chart, x=x, y=y), reading


def _local_means(x: Array, y: Array) -> Array:
    """Of x and of y, shape (2, bins)."""
    return np.array([(x[b].mean(), y[b].mean()) for b in _bins(x, y)]).T


def _by_another(run: Run, finding: Finding, selected: int | None) -> Shown:
    """A line through the errors for each level of the other variable, or each third of it."""
    chart, x = _scatter(run, finding.column, y := _residuals(finding), finding, selected)
    other, names, _ = places(run.model, name := str(finding.beside))
    values, is_category = np.unique(other), bool(places(run.model, str(finding.column))[1])
    if names or len(values) <= len(CHAIN_COLOURS) or name in group_factors(run.model):
        names, levels = names or [number(value) for value in values], values.searchsorted(other)
    else:
        names = ["low", "middle", "high"]
        levels = np.quantile(other, [1 / 3, 2 / 3]).searchsorted(other)
    few = len(names) <= len(CHAIN_COLOURS)
    chart.data[0].update(marker_color=NEUTRAL)
    for level in range(0, len(names), 1 + len(names) // _MOST_LINES):
        own = (levels == level) & np.isfinite(y)
        if len(np.unique(x[own])) < 2:
            continue
        line = np.polynomial.Polynomial.fit(x[own], y[own], 1).linspace(20)
        along, heights = _local_means(x[own], y[own]) if is_category else line
        _over_the_rows(
            chart,
            x=along,
            y=heights,
            line={"color": CHAIN_COLOURS[level] if few else FIT, "width": 2.5 if few else 1},
            name=f"{plain(name, 16)}: {names[level]}",
            showlegend=few,
            hoverinfo="name",
        )
    threshold(chart, "")
    reading = f"Each line follows the errors at some values of {name}. All should be level."
    return compress(chart, x=x, y=y), reading


def _in_time(run: Run, finding: Finding, selected: int | None) -> Shown:
    y, name = _residuals(finding), str(finding.column)
    if finding.beside or run.model.n > _MOST_JOINED:
        previous = predecessors(run.model, name, finding.beside)
        assert previous is not None
        before = np.where(previous >= 0, y[previous], np.nan)
        chart = _rows(run, before, y, finding, selected)
        _line(chart, *_local_means(before, y))
        styled(chart, plain(f"The previous error along {name}", 45), _RESIDUAL)
        reading = "The orange line is the errors' local mean. With independent errors it is level."
        return compress(chart, x=before, y=y), reading
    chart, x = _scatter(run, name, y, finding, selected)
    _line(chart, np.sort(x), y[np.argsort(x)])
    threshold(chart.update_traces(line_width=1, selector={"mode": "lines"}), "")
    reading = "Independent errors change sides at random, about every other step."
    return compress(chart, y=y), reading


def _outliers(run: Run, finding: Finding, selected: int | None) -> Shown:
    if not finding.column:
        return _against_normal(run, finding, selected)
    marked = run.model.design.rows.searchsorted(finding.rows).tolist()
    chart = data.against(run, finding.column, selected, marked[:3], marked=marked)
    return chart, "The marked rows lie apart from the others, and do not continue their line."


def _groups(run: Run, finding: Finding, selected: int | None) -> Shown:
    names, group = labels(run.model, str(finding.column))
    y, group = _residuals(finding)[group >= 0], group[group >= 0]
    counts = np.maximum(np.bincount(group, np.isfinite(y)), 1)
    means = np.bincount(group, np.nan_to_num(y)) / counts
    errors = 2 * np.nanstd(y - means[group]) / np.sqrt(counts)
    order = np.argsort(means)[:: 1 + len(means) // _MOST_GROUPS]
    text = [plain(f"{name:.15g}" if names.dtype.kind == "f" else name, 12) for name in names[order]]
    chart = go.Figure(
        go.Scatter(
            x=np.arange(len(order)),
            y=means[order],
            mode="markers",
            marker_color=ACCENT,
            error_y={"array": errors[order], "width": 0, "thickness": 1.2, "color": ACCENT},
            text=text,
            hovertext=written(means[order]),
            hovertemplate="%{text}<br>%{hovertext}<extra></extra>",
        )
    )
    threshold(chart, "")
    styled(chart, plain(f"Groups of {finding.column}, in order", 45), "Mean error of the group")
    chart.update_layout(showlegend=False).update_xaxes(
        tickvals=np.arange(len(order) * (len(order) <= _NAMED_GROUPS)), ticktext=text
    )
    return compress(chart, y=means), "If the groups were alike, nearly every bar would cross zero."


def _counts(run: Run, finding: Finding, selected: int | None) -> Shown:
    found, y = run.predictions, run.model.design.y
    edges = np.concatenate([[0], (found.levels[1:] + found.levels[:-1]) / 2, [1]])
    values = np.arange(_COUNTS + 1)
    expected = [((found.quantiles == value) @ np.diff(edges)).sum() for value in values]
    observed = [(y == value).sum() for value in values]
    chart = go.Figure(go.Bar(x=values, y=observed, marker_color=ACCENT, name="Observed"))
    chart.add_scatter(x=values, y=expected, mode="lines+markers", line_color=FIT, name="Predicted")
    styled(chart, plain(run.model.design.response, 40), "Rows").update_xaxes(dtick=1)
    return chart, "How many rows have each small count. The first bar is far above its prediction."


def _influence(run: Run, finding: Finding, selected: int | None) -> Shown:
    return influence.influence_map(run, selected), influence.MAP_READING


def _against_predictions(run: Run, finding: Finding, selected: int | None) -> Shown:
    if run.model.family.labelled:
        return predictions.classes(run), "A model with signal puts the most weight on the diagonal."
    x, y = run.predictions.mean / run.model.trials, run.model.design.y / run.model.trials
    chart = _rows(run, x, y, finding, selected)
    _diagonal(chart, y)
    styled(chart, "Prediction from the other rows", plain(run.model.design.response, 30))
    compress(chart, x=y, y=y)
    return chart, "With good predictions, the rows would lie along the dashed line."


def _rival_fits(run: Run, finding: Finding, selected: int | None) -> Shown:
    if not finding.column:
        return _against_predictions(run, finding, selected)
    named = run.model.design.rows.searchsorted(finding.rows[:3]).tolist()
    reading = "The solid line is the likeliest fit. A dashed one is another that the data allow."
    return data.against(run, finding.column, selected, named), reading


_BY_KIND: dict[str, Callable[[Run, Finding, int | None], Shown]] = {
    "curvature": _along,
    "omitted": _along,
    "unequal-spread": _along,
    "interaction": _by_another,
    "autocorrelation": _in_time,
    "outliers": _outliers,
    "grouping": _groups,
    "excess-zeros": _counts,
    "influential": _influence,
    "two-fits": _rival_fits,
    "no-signal": _against_predictions,
    "wild-predictions": _against_predictions,
}
