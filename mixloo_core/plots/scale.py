"""Axes on which a few far values cannot press all the others flat.

Such an axis is linear over the bulk of the values, and logarithmic beyond it. Every point stays in
view and in order. The compressed part is shaded, and ticks and hover labels give true values.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from mixloo_core.arrays import Array
from mixloo_core.errors import number

COMPRESSED = "compressed scale"
_FENCE = 3.0
"""Interquartile ranges beyond the quartiles, where Tukey calls a value far out."""
_FLAT = 0.2
"""The share of an axis below which the bulk is too small to read."""
_ROOM = 0.4
"""The most that the far values of one side take, as a share of what the bulk takes."""
_FEWEST, _TICK_GAP = 6, 0.09


def _finite(values: ArrayLike) -> Array:
    flat = np.asarray(values, np.float64).ravel()
    return flat[np.isfinite(flat)]


@dataclass(frozen=True)
class Scale:
    """Linear from `low` to `high`, and logarithmic from about `unit` beyond them."""

    low: float = -np.inf
    high: float = np.inf
    unit: float = 1.0

    @classmethod
    def of(cls, values: ArrayLike, others: ArrayLike = ()) -> "Scale":
        """For the bulk of `values`, where `others` must be in view too. Linear, if that serves."""
        if not len(values := _finite(values)):
            return cls()
        low, high, reach = values.min(), values.max(), np.append(values, _finite(others))
        first, third = np.quantile(values, [0.25, 0.75])
        if len(values) >= _FEWEST and third - first > 1e-12 * abs(third):
            fence = _FENCE * (third - first)
            low, high = max(low, first - fence), min(high, third + fence)
        if not 0 < high - low < _FLAT * np.ptp(reach):
            return cls()
        # A side with nothing far on it needs no compressing.
        near = reach[np.abs(reach - np.clip(reach, low, high)) < _ROOM * (high - low)]
        low = reach.min() if near.min() == reach.min() else low
        high = reach.max() if near.max() == reach.max() else high
        far, unit = max(reach.max() - high, low - reach.min()), high - low
        for _ in range(8):
            unit = _ROOM * (high - low) / np.arcsinh(far / unit)
        return cls(low, high, unit)

    @property
    def linear(self) -> bool:
        """Whether it leaves every value where it is."""
        return bool(np.isinf(self.low))

    def __call__(self, values: ArrayLike) -> Array:
        """Where these values are drawn."""
        return self._beyond(values, np.arcsinh)

    def spaced(self, values: ArrayLike, count: int) -> Array:
        """So many values across the range of these, which are drawn at even distances."""
        places = self(_finite(values))
        return self._beyond(np.linspace(places.min(), places.max(), count), np.sinh)

    def _beyond(self, values: ArrayLike, bend: np.ufunc) -> Array:
        values = np.asarray(values, np.float64)
        if self.linear:
            return values
        near = np.clip(values, self.low, self.high)
        return np.asarray(near + self.unit * bend((values - near) / self.unit))

    def apply(self, figure: go.Figure, axis: str) -> go.Figure:
        """Move all that the finished figure holds along its 'x' or 'y' axis."""
        if self.linear:
            return figure
        layout = figure.layout[f"{axis}axis"]
        reach = [_drawn(figure, axis), _finite(layout.autorangeoptions.include or ())]
        for trace in figure.data:
            reach.append(self._move(trace, axis))
        for marks, keys in ((figure.layout.shapes, "01"), (figure.layout.annotations, [""])):
            for mark in (m for m in marks if m[f"{axis}ref"] in (None, axis)):
                reach.append(_finite([mark[axis + key] for key in keys]))
                mark.update({axis + key: float(self(mark[axis + key])) for key in keys})
        least, most = (float(end(np.concatenate(reach))) for end in (np.min, np.max))
        start, stop = self([least, most])
        start, stop = start - (stop - start) / 12, stop + (stop - start) / 12
        ticks = self._ticks(least, most)
        layout.update(
            range=[start, stop], tickvals=self(ticks), ticktext=[number(t, 12) for t in ticks]
        )
        sides = [(self.low - least, start, self.low), (most - self.high, self.high, stop)]
        for far, *ends in sorted(sides, reverse=True):
            if self.low < self.high and far > self.unit / 2:
                _shade(figure, axis, ends)
        return figure

    def _move(self, trace: Any, axis: str) -> Array:
        """Returns the ends of the trace's error bars."""
        if trace[axis] is None:
            return np.empty(0)
        values = np.asarray(trace[axis], np.float64)
        if trace.hoverinfo != "skip" and trace.hovertext is None:
            pairs = zip(*(np.asarray(trace[k], np.float64) for k in "xy"), strict=True)
            trace.hovertext = [f"{number(x, 4)}, {number(y, 4)}" for x, y in pairs]
            trace.hovertemplate = "%{hovertext}"
        trace[axis] = places = self(values)
        if trace.type == "heatmap" or (bars := trace[f"error_{axis}"]).array is None:
            return np.empty(0)
        up = values + np.asarray(bars.array)
        down = values - np.asarray(bars.array if bars.arrayminus is None else bars.arrayminus)
        bars.update(array=self(up) - places, arrayminus=places - self(down), symmetric=False)
        return _finite([up, down])

    def _ticks(self, least: float, most: float) -> list[float]:
        """Round values: evenly spaced in the bulk, and then as many beyond it as have room."""
        wanted = [self.low]
        if width := self.high - self.low:
            power = 10 ** np.floor(np.log10(width / 5))
            step = power * next(k for k in (1, 2, 5, 10) if k * power >= width / 5)
            wanted = list(step * np.arange(np.ceil(self.low / step - 0.1), self.high // step + 1))
        outer = self.spaced([least, most], 60)
        distances = np.abs(outer - np.clip(outer, self.low, self.high))
        for place in np.argsort(-distances)[: (distances > max(self.unit / 2, width / 4)).sum()]:
            power = 10 ** np.floor(np.log10(distances[place]))
            inwards = np.floor if outer[place] > self.high else np.ceil
            wanted.append(inwards(outer[place] / power) * power)
        gap, ticks = _TICK_GAP * np.ptp(self([least, most])), list[float]()
        for tick in wanted:
            if (np.abs(self(ticks) - self(tick)) > gap).all():
                ticks.append(float(tick))
        return sorted(ticks)


def compress(figure: go.Figure, **axes: ArrayLike) -> go.Figure:
    """Keep the bulk of the values given as `x` or `y` readable. Call it on the finished figure."""
    for axis, values in axes.items():
        if figure.layout[f"{axis}axis"].tickvals is None:  # or else its places stand for labels
            Scale.of(values, _drawn(figure, axis)).apply(figure, axis)
    return figure


def _drawn(figure: go.Figure, axis: str) -> Array:
    return np.concatenate([[], *(_finite(t[axis]) for t in figure.data if t[axis] is not None)])


def _shade(figure: go.Figure, axis: str, ends: list[float]) -> None:
    labelled = any(shape.label.text == COMPRESSED for shape in figure.layout.shapes)
    other = "y" if axis == "x" else "x"
    figure.add_shape(
        {f"{axis}0": ends[0], f"{axis}1": ends[1], f"{other}0": 0, f"{other}1": 1},
        **{f"{axis}ref": axis, f"{other}ref": "paper"},
        type="rect",
        layer="below",
        line_width=0,
        fillcolor="rgba(138,143,152,0.12)",
        label={
            "text": "" if labelled else COMPRESSED,
            "font": {"size": 11, "color": "#8A8F98"},
            "textposition": "middle center" if axis == "x" else "middle right",
            "textangle": -90 if axis == "x" else 0,
        },
    )
