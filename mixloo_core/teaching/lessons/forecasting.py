"""A lesson on why leaving one out flatters a forecast."""

import numpy as np
import plotly.graph_objects as go

from mixloo_core.arrays import Array
from mixloo_core.model.laws import normal_log_density
from mixloo_core.plots.style import ACCENT, FIT, NEUTRAL, styled
from mixloo_core.teaching.lessons.lesson import Lesson, Scene, Slider

_ROWS, _SHOWN = 1000, 40


def series(rho: float) -> Array:
    """AR(1), with an sd of 1 at every ρ."""
    y = np.random.default_rng(0).standard_normal(_ROWS + 2)
    for t in range(1, len(y)):
        y[t] = rho * y[t - 1] + np.sqrt(1 - rho**2) * y[t]
    return y


def _scene(rho: float) -> Scene:
    """ρ and σ are known, so both predictions are exact, and only the neighbours count."""
    whole, sigma = series(rho), np.sqrt(1 - rho**2)
    before, y, after = whole[:-2], whole[1:-1], whole[2:]
    ways = {
        "Leaving one out": (
            rho * (before + after) / (1 + rho**2),
            sigma / np.hypot(1, rho),
            ACCENT,
        ),
        "Forecasting": (rho * before, sigma, FIT),
    }
    time, path, totals = np.arange(1, _ROWS + 1), go.Figure(), go.Figure()
    path.add_scatter(
        x=time[:_SHOWN], y=y[:_SHOWN], mode="markers", marker_color=NEUTRAL, name="Seen"
    )
    numbers = {}
    for name, (mean, sd, colour) in ways.items():
        terms = normal_log_density(y - mean, np.array(sd))
        path.add_scatter(x=time[:_SHOWN], y=mean[:_SHOWN], line_color=colour, name=name)
        gain = terms - normal_log_density(y, np.ones(1))
        totals.add_scatter(x=time, y=gain.cumsum(), line_color=colour, name=name)
        numbers[f"{name}: error"] = f"{np.abs(y - mean).mean():.2f}"
        numbers[f"{name}: elpd"] = f"{terms.sum():,.0f}"
    return Scene(
        [
            (
                styled(path, "Time", "Value"),
                f"The first {_SHOWN} values, each with its two predictions.",
            ),
            (
                styled(totals, "Time", "Gain in elpd so far"),
                "The gain is over a model that takes the values as independent.",
            ),
        ],
        numbers,
    )


FORECASTING = Lesson(
    title="Leaving out the future",
    question="Why does leaving one out flatter a forecast?",
    setting=f"In a series of {_ROWS:,} values, each is a share ρ of the last, and new noise. One "
    "correct model predicts every value twice: from all the others, and from the earlier ones "
    "alone. Change ρ.",
    sliders=(Slider("The correlation ρ of neighbours", (0, 0.3, 0.6, 0.8, 0.9, 0.99), 0.9),),
    scene=_scene,
    notice=(
        "With ρ at 0, the two predictions are the same.",
        "Leaving one out sees the **next** value too, so it turns when the series turns. The "
        "forecast follows **one step late**.",
        "As ρ nears 1, leaving one out shows errors about 30% smaller than a forecast can have.",
        "Its lead **keeps growing**, so a longer series does not cure it.",
        "Both numbers are right, for different questions: to fill a gap, leave one out; to "
        "forecast, **leave the future out**, on the Forecasts page.",
    ),
)
