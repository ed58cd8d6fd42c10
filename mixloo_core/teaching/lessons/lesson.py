"""What a lesson is: a question, something to move, and what to notice."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
import plotly.graph_objects as go


@dataclass(frozen=True)
class Slider:
    """One thing to move."""

    label: str
    values: tuple[float, ...]
    start: float


@dataclass(frozen=True, eq=False)
class Scene:
    """A lesson at one position of its sliders."""

    figures: list[tuple[go.Figure, str]]
    """Each with one sentence on how to read it."""
    numbers: dict[str, str]
    table: pd.DataFrame | None = None


@dataclass(frozen=True, kw_only=True)
class Lesson:
    """Its texts are Markdown."""

    title: str
    question: str
    setting: str
    sliders: tuple[Slider, ...]
    scene: Callable[..., Scene]
    """Takes the sliders' values, in order."""
    notice: tuple[str, ...]
