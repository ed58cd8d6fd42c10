"""Estimates and chains as the draws accumulate."""

from collections.abc import Sequence, Sized

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.checks.running import Running
from mixloo_core.model.target import Target
from mixloo_core.plots.observations import ROW_ELPD
from mixloo_core.plots.style import CHAIN_COLOURS, plain, styled
from mixloo_core.report.reference import truth_for_all
from mixloo_core.report.traces import running_estimates

_SKIPPED = 0.02  # of the draws: the first few estimates would flatten the rest of the curve
_LONGEST_TRACE = 1000


def running_rows(run: Result, positions: Sequence[int]) -> go.Figure:
    """One panel for each row: every estimator against the number of draws."""
    columns = min(2, len(positions))
    lines = -(-len(positions) // columns)
    noun = run.model.design.noun.capitalize()
    titles = [f"{noun} {plain(name)}" for name in run.model.design.name_rows(positions)]
    figure = make_subplots(lines, columns, subplot_titles=titles, vertical_spacing=0.34 / lines)
    running = running_estimates(run, tuple(positions))
    truths = truth_for_all(run)
    named: set[str] = set()
    for panel, position in enumerate(positions):
        for line in _lines(run, running, panel, truths[position]):
            line.showlegend = line.name not in named
            named.add(line.name)
            figure.add_trace(line, row=panel // columns + 1, col=panel % columns + 1)
    height = 60 + 290 * lines
    styled(figure, "Draws", ROW_ELPD, height).update_annotations(font_size=14)
    return figure.update_layout(margin_t=70, legend_y=1 + 36 / height)


def running_total(run: Result) -> go.Figure:
    """Every estimator's total against the number of draws."""
    truth = float(truth_for_all(run).sum())
    return styled(go.Figure(_lines(run, running_estimates(run, None), 0, truth)), "Draws", "elpd")


def _lines(run: Result, running: dict[str, Running], place: int, truth: float) -> list[go.Scatter]:
    def line(name: str, x: Sized, y: object, dash: str = "solid") -> go.Scatter:
        method = METHODS[name]
        style = {"color": method.colour, "width": 2, "dash": dash}
        mode = "lines+markers" if 2 < len(x) < 20 else "lines"  # recomputed at a few points only
        return go.Scatter(x=x, y=y, mode=mode, name=method.title, legendgroup=name, line=style)

    size = run.settings.chains * run.settings.draws
    lines = []
    for name, curve in reversed(running.items()):  # the most trustworthy is drawn on top
        kept = curve.draws >= _SKIPPED * size
        lines.append(line(name, curve.draws[kept], curve.values[place, kept]))
    if run.reference and np.isfinite(truth):
        lines.append(line(run.reference, [0, size], [truth, truth], "dash"))
    return lines


def chain_traces(run: Result, target: Target, position: int) -> go.Figure:
    """One parameter over each chain's draws."""
    values = run.model.trace(run.samples[target].params, position)
    kept = np.arange(0, values.shape[1], max(1, values.shape[1] // _LONGEST_TRACE))
    lines = [
        go.Scatter(
            x=kept + 1,
            y=chain[kept],
            mode="lines",
            name=f"Chain {number + 1}",
            opacity=0.7,
            line={"width": 1, "color": CHAIN_COLOURS[number % len(CHAIN_COLOURS)]},
        )
        for number, chain in enumerate(values)
    ]
    return styled(go.Figure(lines), "Draw", plain(run.model.parameter_names[position]), 320)
