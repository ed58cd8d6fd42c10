"""What one column of a table holds."""

from collections import Counter

import numpy as np
import plotly.graph_objects as go

from mixloo_core.io.cells import is_numeric, missing
from mixloo_core.io.table import Table
from mixloo_core.plots.scale import Scale
from mixloo_core.plots.style import ACCENT, plain, styled

_MOST_BARS, _HEIGHT = 8, 220


def distribution(table: Table, name: str) -> go.Figure:
    """A histogram of its numbers, or a bar for each of its commonest labels."""
    cells = table.cells[name]
    present = cells[np.isfinite(cells) if is_numeric(cells) else ~missing(cells)]
    bar = go.Bar(marker_color=ACCENT, name="")
    if not is_numeric(cells):
        common = Counter(present).most_common(_MOST_BARS)[::-1]
        bar.update(x=[count for _, count in common], orientation="h")
        figure = styled(go.Figure(bar), "Rows", plain(name, 20), _HEIGHT)
        figure.update_yaxes(
            tickvals=np.arange(len(common)), ticktext=[plain(label, 14) for label, _ in common]
        )
    else:
        values, counts = np.unique(present, return_counts=True)
        scale = Scale.of(present)
        if len(values) > 3 * _MOST_BARS or not scale.linear:
            marks = scale.spaced(present, 2 * int(np.clip(np.sqrt(len(present)), 8, 40)) + 1)
            values = marks[1::2]
            counts = np.bincount(marks[2:-1:2].searchsorted(present, "right"))
        figure = styled(go.Figure(bar.update(x=values, y=counts)), plain(name, 30), "Rows", _HEIGHT)
        scale.apply(figure, "x")
    return figure.update_layout(bargap=0.08, margin_t=10)
