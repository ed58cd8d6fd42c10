"""Three lessons on what many predictors do to the estimators."""

from functools import cache

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from mixloo_core.analysis.methods import METHODS
from mixloo_core.arrays import effective_draws, normalise
from mixloo_core.checks.leverage import leverage
from mixloo_core.errors import number
from mixloo_core.estimators.importance import posterior_log_weights
from mixloo_core.model.target import Target
from mixloo_core.plots import charts
from mixloo_core.plots.chart import Chart
from mixloo_core.plots.style import CHAIN_COLOURS, SELECTION, styled, threshold
from mixloo_core.teaching.lessons.lesson import Lesson, Scene, Slider
from mixloo_core.teaching.studies.gaussian import LEVERAGE_PRIORS, leverages
from mixloo_core.teaching.studies.replicate import (
    Replicate,
    kernel_truth,
    reweighted,
    smoothed,
    synthetic,
)

_WIDTHS = (2, 5, 10, 20, 30, 39, 60, 100, 200, 500)
_POWERS = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0)
_DATA_SETS = 16
"""With only a few, the luck of their draws would outweigh what the lessons are about."""


@cache
def _leverages(p: int) -> dict[str, np.ndarray]:
    return leverages(40, p, 0)


def _dimension(p: int) -> Scene:
    now, means = go.Figure(), go.Figure()
    for prior, colour in zip(LEVERAGE_PRIORS, CHAIN_COLOURS, strict=False):
        widths = [width for width in _WIDTHS if prior in _leverages(width)]
        curve = [_leverages(width)[prior].mean() for width in widths]
        means.add_scatter(x=widths, y=curve, mode="lines+markers", line_color=colour, name=prior)
        values = _leverages(p).get(prior, [None])
        now.add_box(
            y=values, name=prior, boxpoints="all", pointpos=0, marker_color=colour, showlegend=False
        )
    threshold(means, "limit for 10/p: 10/11", y=10 / 11)
    means.add_vline(p, line_color=SELECTION)
    for figure in (now, means):
        threshold(figure, "0.5", y=0.5)
        figure.update_yaxes(range=[0, 1.05])
    above = {prior: f"{(h >= 0.5).sum()} of 40" for prior, h in _leverages(p).items()}
    return Scene(
        [
            (styled(now, "Prior", "Leverage"), "Each point is one row, at the chosen p."),
            (
                styled(means, "p", "Mean leverage").update_xaxes(
                    type="log", tickvals=[2, 10, 40, 100, 500]
                ),
                "The pink line is the chosen p.",
            ),
        ],
        {f"Above 0.5: {prior}": above.get(prior, "improper") for prior in LEVERAGE_PRIORS},
    )


DIMENSION = Lesson(
    title="High dimension",
    question="Does it take an odd row to reach a leverage of 0.5?",
    setting="Forty perfectly ordinary rows have p independent normal predictors, and σ = 1.",
    sliders=(Slider("Predictors, p", _WIDTHS, 10),),
    scene=_dimension,
    notice=(
        "Under a flat prior the mean leverage is exactly p/n, so about half the rows have "
        "crossed 0.5 at p = n/2.",
        "A fixed prior variance hardly helps: as p grows, every leverage tends to 1.",
        "With a variance of c/p they tend to c/(1 + c). That is under 0.5 only if the prior says "
        "that the noise outweighs all the predictors together.",
    ),
)


@cache
def _errors(p: int) -> tuple[pd.DataFrame, float]:
    """Each method's error by its draws, and the share of leverages above 0.5."""
    lines, high = [], []
    for seed in range(_DATA_SETS):
        model = synthetic(20, p, 1.0, seed)
        sampler, truth = Replicate(model, seed, 8000).sampler, kernel_truth(model)
        high.append(np.mean(leverage(model, None) >= 0.5))
        for size in (125, 500, 2000, 8000):
            posterior, mixture = (
                sampler.log_lik(t).head(size) for t in (Target.posterior(), Target.mixture())
            )
            found = {
                "classical": reweighted(posterior),
                "psis": smoothed(posterior)[0],
                "mixture": reweighted(mixture),
            }
            lines += [(size, method, np.mean((v - truth) ** 2)) for method, v in found.items()]
    frame = pd.DataFrame(lines, columns=["Draws", "method", "Mean squared error"])
    # A geometric mean, since the classical error has so heavy a tail that one table would decide.
    typical = frame.groupby(["method", "Draws"]).agg(lambda errors: np.exp(np.log(errors).mean()))
    return typical.reset_index(), float(np.mean(high))


def _more_draws(p: int) -> Scene:
    frame, high = _errors(p)
    chart = Chart(title="", reading="", frame=frame, x="Draws", y="Mean squared error", log="xy")
    errors = frame.groupby("method")["Mean squared error"]
    gains = (errors.first() / errors.last()).items()
    return Scene(
        [
            (
                charts.draw(chart),
                "From left to right the draws grow 64-fold. At the usual rate, the error falls "
                "as much.",
            )
        ],
        {"Leverages above 0.5": f"{high:.0%}"}
        | {f"Error falls, {METHODS[method].title}": f"{gain:.0f}-fold" for method, gain in gains},
    )


MORE_DRAWS = Lesson(
    title="When more draws hardly help",
    question="If the estimate is noisy, why not just sample for longer?",
    setting=f"The exact answers are known for these {_DATA_SETS} simulated tables of 20 rows, so "
    "each estimator's error on a typical table can be measured as its draws accumulate.",
    sliders=(Slider("Predictors, p", (2, 4, 8, 12, 20, 40), 20),),
    scene=_more_draws,
    notice=(
        "From p = 20 nearly every leverage is above 0.5, and the classical line is almost flat: "
        "the draws that matter are so rare that even a long run has not met them.",
        "PSIS does no better. It smooths the weights that it has seen, and cannot supply those "
        "that it has not.",
        "The mixture's error falls at about the usual rate, whatever p is. At p = 2 all three "
        "fall about that fast.",
    ),
)


@cache
def _tempered(
    seed: int,
) -> tuple[np.ndarray, dict[float, np.ndarray], np.ndarray, dict[float, float]]:
    """The truth, each power's estimates, the mixture's, and each power's effective draws."""
    fit = Replicate(model := synthetic(25, 25, 1.0, seed), seed, 2000)
    log_liks = {power: fit.sampler.log_lik(Target.tempered(power)) for power in _POWERS}
    kept = {
        k: float(effective_draws(normalise(posterior_log_weights(v))[0]))
        for k, v in log_liks.items()
    }
    return (
        kernel_truth(model),
        {k: reweighted(v) for k, v in log_liks.items()},
        fit.mixture(),
        kept,
    )


def _tempering(power: float) -> Scene:
    runs = [_tempered(seed) for seed in range(_DATA_SETS)]
    curve = [np.mean([(found[each] - truth) ** 2 for truth, found, *_ in runs]) for each in _POWERS]
    level = np.mean([(mixture - truth) ** 2 for truth, _, mixture, _ in runs])
    (truth, found, mixture, kept), rows, errors = runs[0], go.Figure(), go.Figure()
    for method, values, line in (
        ("tempered", found[power], curve),
        ("mixture", mixture, [level] * len(curve)),
    ):
        look = {"marker_color": METHODS[method].colour, "name": METHODS[method].title}
        rows.add_scatter(x=np.arange(1, len(truth) + 1), y=values - truth, mode="markers", **look)
        errors.add_scatter(x=_POWERS, y=line, mode="lines+markers", **look)
    threshold(rows, "")
    errors.add_vline(power, line_color=SELECTION)
    return Scene(
        [
            (
                styled(rows, "Row", "Estimate minus truth"),
                "The rows of one table. Points above the line are too optimistic.",
            ),
            (
                styled(errors, "Power", "Mean squared error").update_yaxes(type="log", dtick=1),
                f"The mean of {_DATA_SETS} tables. A power of 1 is the classical estimator.",
            ),
        ],
        {
            "Error, tempered": number(curve[_POWERS.index(power)], 2),
            "Error, classical": number(curve[-1], 2),
            "Error, mixture": number(level, 2),
            "Draws that still describe the posterior": f"{kept[power]:,.0f} of 2,000",
        },
    )


TEMPERING = Lesson(
    title="Why tempering is not enough",
    question="The posterior is too narrow. Why not sample a wider one?",
    setting="Raising the likelihood to a power below 1 widens the posterior. Here n = p = 25.",
    sliders=(Slider("Power", _POWERS, 0.65),),
    scene=_tempering,
    notice=(
        "A power from 0.5 to 0.8 helps a little, but none comes near the mixture. At 0.2 and "
        "below, tempering is worse than none.",
        "Leaving out a row widens the posterior in **one** direction. Tempering widens it in all "
        "25, so at low powers nearly every draw lands where no leave-one-out posterior would go.",
        "Each of the mixture's draws is widened in just one row's direction.",
    ),
)
