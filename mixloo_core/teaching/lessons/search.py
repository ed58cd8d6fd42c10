"""A lesson on the best of many models, whose own score is too high."""

import numpy as np
import pandas as pd

from mixloo_core.analysis.analyse import analyse
from mixloo_core.comparison.search.options import KINDS, SearchOptions
from mixloo_core.comparison.search.validation import search
from mixloo_core.conclusions.new_rows import predict
from mixloo_core.model.spec import ModelSpec
from mixloo_core.plots import search as plots
from mixloo_core.plots.style import NEUTRAL
from mixloo_core.sampling.settings import Settings
from mixloo_core.teaching.lessons.lesson import Lesson, Scene, Slider

ROWS, _FRESH, _SIZE = 50, 500, 5


def _table(columns: float, slope: float) -> pd.DataFrame:
    values = np.random.default_rng(0).standard_normal((ROWS + _FRESH, 41))
    x = pd.DataFrame({f"x{k}": values[:, k] for k in range(1, int(columns) + 1)})
    return x.assign(y=slope * (x["x1"] - x["x2"]) + values[:, 0])


def _flattery(columns: float, slope: float) -> Scene:
    table, spec = _table(columns, slope), ModelSpec(response="y", family="gaussian")
    found = search(table[:ROWS], spec, SearchOptions(skip=KINDS, size=_SIZE), workers=1)
    sizes, fresh = [0, 2, _SIZE], []
    for size in sizes:
        run = analyse(found.model(size), Settings(methods=["best"]), workers=1)
        fresh.append(ROWS * predict(run, table[ROWS:])["log_density"].mean())
    first, last, figure = found.path[0], found.path[-1], plots.path(found.path)
    figure.add_scatter(
        x=sizes,
        y=first.elpd + np.subtract(fresh, fresh[0]),
        name="On fresh rows",
        mode="markers",
        marker={"color": NEUTRAL, "symbol": "square", "size": 10},
    )
    return Scene(
        [(figure, "The squares show what the same models gain on 500 fresh rows, for each 50.")],
        {
            "Naive gain of five terms": f"{last.naive_elpd - first.elpd:z.1f}",
            "Honest gain": f"{last.elpd - first.elpd:z.1f}",
            "Gain on fresh rows": f"{fresh[-1] - fresh[0]:z.1f}",
            "Terms proposed": f"{found.proposed.size}",
        },
    )


FLATTERY = Lesson(
    title="A search flatters itself",
    question="If every model is cross-validated, can the best of them still be fooled?",
    setting="Fifty rows have many columns, and at most two of them matter. A search adds the best "
    "column, five times over. The **naive** curve cross-validates the models that it found. The "
    "**honest** curve repeats the search without each fold, and then predicts that fold.",
    sliders=(
        Slider("Columns to choose from", (5, 10, 20, 40), 40),
        Slider("Slope of the two that matter", (0.0, 0.5, 1.0), 0.0),
    ),
    scene=_flattery,
    notice=(
        "With a slope of 0 all 40 columns are noise, yet the naive curve climbs. Each held-out row "
        "had already helped to choose the columns that predict it.",
        "The honest curve falls, and fresh rows agree with it: the five columns predict worse than "
        "none. So no term is proposed.",
        "With five columns to choose from, most of the flattery is gone. It grows with the choice.",
        "With a slope of 1, both curves rise together over the two real columns, because every "
        "fold finds those. They part where the search starts to fit noise.",
    ),
)
