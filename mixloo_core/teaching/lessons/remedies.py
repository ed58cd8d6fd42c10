"""A lesson on where the paper's mixture fails."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mixloo_core.analysis.methods import METHODS
from mixloo_core.checks.shares import mixture_shares
from mixloo_core.engines.exact.engine import loo_log_density
from mixloo_core.plots.scale import compress
from mixloo_core.plots.style import styled, threshold
from mixloo_core.teaching.lessons.lesson import Lesson, Scene, Slider
from mixloo_core.teaching.studies.replicate import Replicate, array_model

_ROWS = 20


def _outlier(size: float) -> Scene:
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(_ROWS), rng.standard_normal((_ROWS, 2))])
    x[0, 1:] = 2, -1.5
    y = x @ [0, 1, -1] + np.append(size, rng.standard_normal(_ROWS - 1))
    model = array_model(x, y, family="gaussian", sigma=1.0, prior_scale=5)
    fit, truth, rows = Replicate(model, 0, 2000), loo_log_density(model), np.arange(1, _ROWS + 1)
    shares = go.Figure(
        go.Bar(x=rows, y=mixture_shares(truth), marker_color=METHODS["mixture"].colour, name="π")
    )
    threshold(shares, "balanced", y=1 / _ROWS)
    errors, lines = go.Figure(), []
    for method in (METHODS[name] for name in ("psis", "mixture", "balanced", "integrated")):
        error = fit.method(method.name).pointwise - truth
        errors.add_scatter(
            x=rows, y=error, mode="markers", marker_color=method.colour, name=method.title
        )
        lines.append((method.title, abs(error[0]), np.abs(error[1:]).max()))
    threshold(errors, "")
    return Scene(
        [
            (
                styled(shares, "Row", "Share π of the mixture").update_yaxes(range=[0, 1]),
                "The share of the mixture's draws that leave each row out.",
            ),
            (
                compress(styled(errors, "Row", "Estimate minus truth"), y=[-0.3, 0.3]),
                "Every method has 2,000 draws of each distribution that it samples.",
            ),
        ],
        {"Row 1's share": f"{mixture_shares(truth)[0]:.0%}"}
        | {f"Largest error, {title}": f"{max(sizes):.2f}" for title, *sizes in lines},
        pd.DataFrame(lines, columns=["method", "error on row 1", "largest on the others"]).round(3),
    )


OUTLIER = Lesson(
    title="Where the mixture fails",
    question="What if one row is so surprising that it takes all of the mixture's draws?",
    setting="The paper's mixture gives each row a share in proportion to one over its predictive "
    "density. Move row 1 towards the other nineteen, or away.",
    sliders=(Slider("Row 1's error, in sds", tuple(range(0, 13)), 10),),
    scene=_outlier,
    notice=(
        "From about 6 sds, nearly every draw leaves out row 1. The mixture is then just that one "
        "posterior, and far out it serves the **other** rows much worse than PSIS does.",
        "From 10 sds, both PSIS and the mixture fail on row 1 itself: each has draws from only one "
        "of the fits with and without that row.",
        "**Balancing** gives every row the same share again, from a pilot estimate. Here the pilot "
        "is exact, and the error stays small however far row 1 goes.",
        "**Integration** replaces the draws along the row's own direction by an integral, so no "
        "draw has to reach the other fit. In this model that is exact.",
    ),
)
