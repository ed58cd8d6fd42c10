"""A lesson on what the reported numbers mean."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mixloo_core.plots.style import ACCENT, styled, threshold
from mixloo_core.teaching.lessons.lesson import Lesson, Scene, Slider
from mixloo_core.teaching.studies.replicate import Replicate, array_model


def _reading(effect: float, n: int, draws: int) -> Scene:
    x, noise = np.split(np.random.default_rng(1).standard_normal((n, 12)), [11], axis=1)
    x[:, 0] = 1
    y = effect * x[:, 1] + noise[:, 0]
    widths = {"Intercept alone": 1, "With x": 2, "With x and 9 of noise": 11}
    found = {
        name: Replicate(
            array_model(x[:, :p], y, family="gaussian", sigma=1.0, prior_scale=2), 0, draws
        ).method("psis")
        for name, p in widths.items()
    }
    differences = np.array([e.pointwise - found["With x"].pointwise for e in found.values()])
    total, se = differences.sum(axis=1), np.sqrt(n * differences.var(axis=1, ddof=1))
    table = pd.DataFrame(
        {"model": name, "coefficients": widths[name], "elpd": e.elpd, "SE": e.se, "MCSE": e.mcse}
        | {"p_loo": e.p_loo, "Pareto k": np.max(e.pareto_k if e.pareto_k is not None else np.nan)}
        for name, e in found.items()
    ).assign(elpd_diff=total, se_diff=se)
    bars = {"array": 2 * se, "color": ACCENT, "width": 0}
    points = go.Scatter(
        x=total, y=list(found), mode="markers", marker={"color": ACCENT, "size": 11}, error_x=bars
    )
    figure = styled(go.Figure(points), "elpd minus that of the model with x", "Model", 260)
    threshold(figure, "", x=0)
    return Scene(
        [(figure, "Bars reach two standard errors of the difference each way.")],
        {"Gain from x": f"{-total[0]:z.1f}", "In standard errors": f"{-total[0] / se[0]:z.1f}"},
        table,
    )


READING = Lesson(
    title="Reading the results",
    question="Is this predictor worth having, and how sure can you be?",
    setting="Three models are scored by PSIS on one simulated table. The table shows each one's "
    "largest Pareto k.",
    sliders=(
        Slider("True effect of x", (0, 0.1, 0.2, 0.3, 0.5, 1), 0.5),
        Slider("Rows", (15, 30, 100, 200), 100),
        Slider("Draws", (100, 400, 1600), 400),
    ),
    scene=_reading,
    notice=(
        "**elpd** means little alone: it falls as rows are added. Compare models by their "
        "**difference**: both face the same rows, so for models that predict alike, its standard "
        "error is far smaller than their own.",
        "More draws shrink the **Monte Carlo error** and leave the **SE** alone. Only more rows "
        "can make a small effect clear. Treat a difference under 4 as a tie, however many "
        "standard errors it is.",
        "With 100 rows or more, **p_loo** is near the number of coefficients. A useless one then "
        "costs about half a point of elpd on average, though one table can stray far from that.",
        "With 15 rows and 11 coefficients **k** passes its threshold, and the Monte Carlo error is "
        "blank. That is trouble with the computation, and no reason to drop a row.",
    ),
)
