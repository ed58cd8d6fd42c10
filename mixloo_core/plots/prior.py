"""What the prior predicts, beside what was observed."""

import numpy as np
import plotly.graph_objects as go

from mixloo_core.model.describe import prior_predictive
from mixloo_core.model.regression import Model
from mixloo_core.plots.style import ACCENT, NEUTRAL, plain, styled

_CURVES = 40


def prior_predictive_check(model: Model) -> go.Figure:
    """Data sets simulated from the prior, against the observed one."""
    simulated, y = prior_predictive(model), model.design.y
    response = plain(model.design.response)
    if np.isin(simulated, (0, 1)).all():
        bins = {"start": 0, "end": 1.001, "size": 0.05}
        figure = go.Figure(
            go.Histogram(
                x=simulated.mean(axis=1), xbins=bins, marker_color=NEUTRAL, name="Simulated"
            )
        )
        figure.add_vline(y.mean(), line_color=ACCENT, line_width=3, annotation_text="Observed")
        return styled(figure, f"Share of rows with {response} = 1", "Simulated data sets", 360)
    levels = np.linspace(0, 1, min(len(y), 100))
    shift = int(model.family.discrete and not model.family.labelled)  # counts go on a log axis

    def curve(values: np.ndarray, name: str, line: dict[str, object], **more: object) -> go.Scatter:
        x = np.quantile(values, levels, method="nearest") + shift
        return go.Scatter(
            x=x, y=levels, mode="lines", name=name, legendgroup=name, line=line, **more
        )

    faint: dict[str, object] = {"color": NEUTRAL, "width": 1}
    figure = go.Figure(
        [
            curve(values, "Simulated", faint, opacity=0.5, showlegend=not place, hoverinfo="skip")
            for place, values in enumerate(simulated[:_CURVES])
        ]
    )
    figure.add_trace(curve(y, "Observed", {"color": ACCENT, "width": 3.5}))
    # Heavy tails would squeeze the observed curve into a line.
    low, high = np.quantile(simulated, [0.01, 0.99])
    ends = np.array([min(low, y.min()), max(high, y.max())]) + shift
    logged = shift or model.family.link == "log"
    figure.update_xaxes(
        type="log" if logged else "linear", range=np.log10(ends) if logged else ends
    )
    title = f"{response}{' + 1' if shift else ''} (log scale)" if logged else response
    return styled(figure, title, "Share of rows at or below", 360)
