"""A lesson on outliers that mask each other, and on conclusions that rest on a few rows."""

import numpy as np
import pandas as pd

from mixloo_core.analysis.analyse import analyse
from mixloo_core.conclusions.fragile.fragility import fragility
from mixloo_core.errors import counted
from mixloo_core.model.build import build_model
from mixloo_core.model.spec import ModelSpec
from mixloo_core.plots import conclusions, data
from mixloo_core.sampling.settings import Settings
from mixloo_core.teaching.lessons.lesson import Lesson, Scene, Slider

_BULK = 40


def masked_table(count: float, slope: float) -> pd.DataFrame:
    """Forty rows whose own least-squares slope is exactly `slope`, and a far cluster."""
    rng, x = np.random.default_rng(0), np.linspace(-2, 2, _BULK)
    noise, far = rng.standard_normal(_BULK), rng.normal(0, 0.1, (6, 2))[: int(count)] + 12
    y = slope * x + noise - np.polyval(np.polyfit(x, noise, 1), x)
    return pd.DataFrame({"x": np.append(x, far[:, 0]), "y": np.append(y, far[:, 1])})


def _masking(count: float, slope: float) -> Scene:
    model = build_model(masked_table(count, slope), ModelSpec(formula="y ~ x", family="gaussian"))
    run = analyse(model, Settings(methods=["best"]), workers=1)
    found = fragility(run, "x", workers=1)
    marked = next((one.positions for one in found.reversals.values()), ())
    interval = f"{found.lower:z.2f} to {found.upper:z.2f}"
    return Scene(
        [
            (data.against(run, "x", marked=marked), "The line is fitted to all the rows."),
            (conclusions.pulls(found, marked), conclusions.PULLS_READING),
        ],
        {
            "Slope, with its 90% interval": f"{found.mean:z.2f} ({interval})",
            "Largest pull of one row": f"{found.pulls['pull'].abs().max():.2f}",
            "Its sign rests on": counted(len(found.sign.rows), "row")
            if found.sign
            else "none found",
        },
    )


MASKING = Lesson(
    title="Masking and fragile conclusions",
    question="Can a conclusion rest on a few rows, when no single row moves it?",
    setting="Forty rows have a slope of their own. Add rows far away, one beside the other, and "
    "watch what leaving out one row at a time can see.",
    sliders=(
        Slider("Rows in the far cluster", tuple(range(7)), 4),
        Slider("Slope of the other rows", (-0.5, -0.1, 0.0, 0.5, 1.0), -0.5),
    ),
    scene=_masking,
    notice=(
        "One far row turns a falling line into a rising one, and its pull gives it away.",
        "With four far rows the slope is steeper still, yet no row pulls even a tenth as much. "
        "Each is **masked**: leave it out, and the others hold the line in place.",
        "The search for a set still finds them all, and a refit without them confirms that the "
        "sign changes.",
        "With no far rows and a slope of -0.1, a few ordinary rows change the sign too. That is "
        "innocent, because the interval already holds zero.",
        "With a slope of 1 the far rows agree with the rest, and no set is found. So a far row is "
        "not a wrong row, and its influence is no reason to drop it.",
    ),
)
