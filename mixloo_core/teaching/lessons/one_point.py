"""Two lessons on a straight line through eight points, one of which moves."""

import numpy as np
import plotly.graph_objects as go
from scipy.stats import norm

from mixloo_core.analysis.methods import METHODS
from mixloo_core.arrays import Array, effective_draws, normalise
from mixloo_core.checks.leverage import leverage
from mixloo_core.engines.exact.engine import loo_log_density, solve
from mixloo_core.estimators.importance import posterior_log_weights
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.plots.style import ACCENT, NEUTRAL, SELECTION, styled
from mixloo_core.teaching.lessons.lesson import Lesson, Scene, Slider
from mixloo_core.teaching.studies.replicate import Replicate, array_model

MOVED = 7
_X = (-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5)
_Y = (-1.1, -0.2, -0.9, 0.5, 0.1, 1.2, 0.6)
_ONE = np.ones(1)
_WITHOUT = "#E69F00"


def line_model(x: float, y: float) -> Model:
    """An intercept and a slope, with σ = 1 and a wide prior."""
    design = np.column_stack([np.ones(MOVED + 1), [*_X, x]])
    return array_model(design, np.array([*_Y, y]), family="gaussian", sigma=1.0, prior_scale=5)


def _normal(model: Model, target: Target) -> tuple[Array, Array]:
    """The mean of the coefficients, and a square root of their covariance."""
    fit, _ = solve(model, target)
    mean = (fit.gain(_ONE)[0] * fit.projected) @ fit.vt * fit.sd
    return mean, fit.vt * fit.sd / np.sqrt(fit.s**2 + fit.ridge(_ONE)).T


def _meaning(x: float, y: float) -> Scene:
    model, grid = line_model(x, y), np.linspace(-2.5, 7.5, 60)
    along, heights = np.column_stack([np.ones(60), grid]), np.linspace(-8, 14, 300)
    fits, densities, scores = go.Figure(), go.Figure(), {}
    for name, target, colour in (
        ("With the point", Target.posterior(), ACCENT),
        ("Without it", Target.without([MOVED]), _WITHOUT),
    ):
        mean, root = _normal(model, target)
        centre, reach = along @ mean, 1.96 * np.linalg.norm(along @ root.T, axis=1)
        band = {
            "x": np.append(grid, grid[::-1]),
            "y": np.append(centre - reach, (centre + reach)[::-1]),
        }
        fits.add_scatter(
            **band, mode="none", fill="toself", fillcolor=colour, opacity=0.2, showlegend=False
        )
        fits.add_scatter(x=grid, y=centre, mode="lines", line_color=colour, name=name)
        law = norm(model.x[MOVED] @ mean, np.hypot(1, np.linalg.norm(root @ model.x[MOVED])))
        densities.add_scatter(
            x=heights, y=law.pdf(heights), mode="lines", line_color=colour, name=name
        )
        scores[f"Log density, {name.lower()}"] = f"{law.logpdf(y):z.2f}"
    fits.add_scatter(
        x=_X, y=_Y, mode="markers", marker={"color": NEUTRAL, "size": 9}, showlegend=False
    )
    fits.add_scatter(
        x=[x], y=[y], mode="markers", marker={"color": SELECTION, "size": 14}, name="The point"
    )
    densities.add_vline(y, line_color=SELECTION)
    return Scene(
        [
            (
                styled(fits, "x", "y").update_yaxes(range=[-6, 10]),
                "Each band holds the line with 95% probability.",
            ),
            (
                styled(densities, "y, at the point's x", "Predictive density"),
                "Each fit's score is the height of its curve at the pink line.",
            ),
        ],
        scores
        | {
            "elpd, over all eight points": f"{loo_log_density(model).sum():.2f}",
            "The point's leverage": f"{leverage(model, None)[MOVED]:.2f}",
        },
    )


MEANING = Lesson(
    title="What leaving one out means",
    question="How well would the model have predicted this point, had it never seen it?",
    setting="A straight line is fitted twice: to all eight points, and to the seven grey ones.",
    sliders=(
        Slider("The point's x", tuple(np.arange(-2, 7.1, 0.5).tolist()), 4.0),
        Slider("The point's y", tuple(np.arange(-5, 9.1, 0.5).tolist()), -1.0),
    ),
    scene=_meaning,
    notice=(
        "The orange fit never moves, because it has not seen the point. Its density there is the "
        "point's **leave-one-out** score, and **elpd** adds up that score over every point.",
        "The blue fit chases the point, so it always scores higher. That is flattery.",
        "At x = 0 the point pulls the line an eighth of the way towards itself, wherever y is. At "
        "x = 7 it pulls it almost nine tenths of the way. That share is its **leverage**.",
    ),
)


def _weights(x: float) -> Scene:
    model = line_model(x, 0.55 * x - 1.5)
    sampler = Replicate(model, 0, 2000).sampler
    turn = np.linspace(0, 2 * np.pi, 60)
    circle = 2.45 * np.column_stack([np.cos(turn), np.sin(turn)])
    shapes, spikes, numbers = go.Figure(), go.Figure(), {}
    beta = sampler.draws(Target.mixture()).beta[0, :500]
    dots = {"color": METHODS["mixture"].colour, "size": 4, "opacity": 0.5}
    shapes.add_scatter(
        x=beta[:, 1], y=beta[:, 0], mode="markers", marker=dots, name="Mixture draws"
    )
    outlines = [(Target.without([row]), "Without another", NEUTRAL, 0.7) for row in range(MOVED)]
    outlines += [(Target.without([MOVED]), "Without the point", _WITHOUT, 3)]
    for place, (target, name, colour, width) in enumerate(
        [*outlines, (Target.posterior(), "Posterior", "#9B72CF", 3)]
    ):
        mean, root = _normal(model, target)
        intercept, slope = (mean + circle @ root).T
        line = {"color": colour, "width": width}
        shapes.add_scatter(
            x=slope, y=intercept, mode="lines", line=line, name=name, showlegend=place >= MOVED - 1
        )
    for method, target in (("classical", Target.posterior()), ("mixture", Target.mixture())):
        log_lik = sampler.log_lik(target)
        weights = normalise(posterior_log_weights(log_lik) - log_lik.fetch(np.array([MOVED]))[0])[0]
        line = {"color": METHODS[method].colour, "width": 1}
        spikes.add_scatter(
            y=weights * len(weights), mode="lines", line=line, name=METHODS[method].title
        )
        numbers[f"Effective draws, {method}"] = f"{effective_draws(weights):,.0f}"
    h = leverage(model, None)[MOVED]
    return Scene(
        [
            (
                styled(shapes, "Slope", "Intercept").update_xaxes(
                    autorangeoptions_include=[-0.6, 1.7]
                ),
                "Each outline holds 95% of one posterior.",
            ),
            (
                styled(spikes, "Draw", "Weight, over the mean weight"),
                "A spike is one draw that must stand in for a whole region.",
            ),
        ],
        {"Leverage": f"{h:.2f}", "Classical variance": "finite" if h < 0.5 else "infinite"}
        | numbers,
    )


WEIGHTS = Lesson(
    title="Why the weights explode",
    question="Can draws from the full posterior stand in for a posterior that lacks one point?",
    setting="Refitting for every point is slow, so the classical estimator reuses the posterior's "
    "draws, each weighted by one over the point's likelihood. The mixture draws from all eight "
    "leave-one-out posteriors at once.",
    sliders=(Slider("The point's x", (0, 1, 1.5, 2, 2.5, 3, 4, 5, 7), 3),),
    scene=_weights,
    notice=(
        "As the point moves out, it squeezes the posterior, while the orange outline stays as it "
        "is. Posterior draws then seldom visit the orange ends, and the few that do get huge "
        "weights.",
        "At a leverage of **0.5** the orange posterior has twice the purple one's variance along "
        "one direction. From there on, the weights have infinite variance.",
        "The mixture has draws inside every outline, so its weights stay **bounded**.",
    ),
)
