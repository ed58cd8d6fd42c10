"""A figure as a description, which studies and lessons write and `charts.draw` draws."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class Chart:
    """A figure, described by the columns of a frame."""

    title: str
    reading: str
    frame: pd.DataFrame
    x: str
    y: str
    kind: str = "lines"
    """Or 'boxes', or 'traces' for one thin line for each row."""
    colour: str = "method"
    panel: str | None = None
    log: str = "y"
    """The axes that are logarithmic."""
    level: float | None = None
    """Where to draw a dashed line."""
