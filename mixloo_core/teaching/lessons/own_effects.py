"""A lesson on why an effect for each row defeats importance sampling."""

import numpy as np
import plotly.graph_objects as go
from scipy.special import gammaln

from mixloo_core.analysis.methods import METHODS, estimate
from mixloo_core.arrays import normalise
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.model.target import Target
from mixloo_core.plots.style import ACCENT, NEUTRAL, styled, threshold
from mixloo_core.teaching.lessons.lesson import Lesson, Scene, Slider

_ROWS, _MEAN = 60, 3.0
_GRID = np.linspace(-6, 6, 6001)


def _scene(sd: float, draws: float) -> Scene:
    """With the sd known, the rows are independent, and one grid gives each posterior exactly."""
    rng, eta = np.random.default_rng(0), _MEAN + sd * _GRID
    y = np.sort(rng.poisson(np.exp(_MEAN + sd * rng.standard_normal(_ROWS))))[:, None]
    log_lik, prior = y * eta - np.exp(eta) - gammaln(y + 1), normalise(-(_GRID**2) / 2)[0]
    posterior, truth = normalise(log_lik + np.log(prior))
    drawn = [
        row[rng.choice(len(eta), int(draws), p=p)]
        for row, p in zip(log_lik, posterior, strict=True)
    ]
    psis = estimate("psis", LogLik.from_array(np.transpose(drawn), Target.posterior()))

    row, shown = 3 * _ROWS // 4, np.abs(_GRID) < 3.5
    effect = go.Figure()
    for name, mass, colour in (
        ("Without its count", prior, NEUTRAL),
        ("With it", posterior[row], ACCENT),
    ):
        height = mass[shown] / (eta[1] - eta[0])
        effect.add_scatter(
            x=sd * _GRID[shown], y=height, fill="tozeroy", line_color=colour, name=name
        )
    errors, colour = go.Figure(), METHODS["psis"].colour
    for name, rows, symbol in (
        ("Passed", ~psis.flagged, "circle"),
        ("Flagged", psis.flagged, "diamond-open"),
    ):
        marker = {"color": colour, "symbol": symbol}
        errors.add_scatter(
            x=y[rows, 0] + 1,
            y=(psis.pointwise - truth)[rows],
            mode="markers",
            marker=marker,
            name=name,
        )
    threshold(errors, "")
    return Scene(
        [
            (
                styled(effect, "One row's effect", "Density"),
                "Posterior draws come from the blue curve, and must stand in for the grey one.",
            ),
            (
                styled(errors, "Count + 1", "PSIS minus the truth").update_xaxes(type="log"),
                "Each point is a row. Above the line, PSIS is too optimistic.",
            ),
        ],
        {
            "True elpd": f"{truth.sum():.0f}",
            "By PSIS": f"{psis.elpd:.0f}",
            "Rows flagged": f"{psis.flagged.sum()} of {_ROWS}",
        },
    )


OWN_EFFECTS = Lesson(
    title="An effect for each row",
    question="What if every row has a parameter to itself?",
    setting="Sixty counts each have their own effect, as the cockroach flats do. Without its "
    "count, a row's effect could be anything that the prior allows. Change the effects' size.",
    sliders=(
        Slider("The effects' sd", (0.05, 0.1, 0.2, 0.5, 1, 2), 1),
        Slider("Draws", (500, 2000, 8000), 2000),
    ),
    scene=_scene,
    notice=(
        "From an sd of 0.5, the count pins its effect down, so no draw visits much of the grey "
        "curve. Weights cannot make up for draws that do not exist.",
        "The draws that are missing are those that predict the count badly. So most rows then err "
        "to the same side, and their errors **add up**. More draws hardly help.",
        "Rows that **pass** PSIS's check can be wrong too: the check sees only the draws.",
        "With an sd of 0.1 or less, the two curves overlap well, and PSIS is right.",
        "The cure is to **integrate** each effect out, which is a sum in one dimension. That gave "
        "the truth here, and is what Best does for group effects.",
    ),
)
