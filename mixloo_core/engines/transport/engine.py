"""The transport engine's chains: a rough sample, two rounds of adapting, and the draws."""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.backends.stan.stan_density import StanDensity
from mixloo_core.engines.base import ChainRequest, Engine
from mixloo_core.engines.draws import Chain
from mixloo_core.engines.nuts.embedded import EmbeddedStan
from mixloo_core.engines.nuts.on_density import DensityNuts
from mixloo_core.engines.transport.structure import Slopes, Structure
from mixloo_core.errors import SamplingError
from mixloo_core.execution.progress import Report
from mixloo_core.model.problem import Problem
from mixloo_core.model.stan_form import USUAL_ACCEPTANCE

_MOST_DIMENSIONS = 1000
"""A step factorises a curvature, which then takes about 10 ms."""
_MOST_SCALES = 20
"""They move together, and with more of them hardly any move is accepted."""
_ROUGH_DRAWS = 150


def _nuts(problem: Problem) -> Engine:
    return DensityNuts() if problem.density_model else EmbeddedStan()


class Transport(Engine):
    """Takes over where NUTS diverges or does not mix."""

    name = "transport"
    title = "Transport"

    def obstacle(self, model: Problem) -> str | None:
        if model.regression or not model.density:
            return "It serves Stan programs, PyMC models and densities that give their gradient."
        too_many = model.density.dimensions > _MOST_DIMENSIONS
        return f"It serves up to {_MOST_DIMENSIONS:,} unknowns." if too_many else None

    def suits(self, model: Problem) -> bool:
        return False

    def seconds_per_draw(self, model: Problem) -> float:
        assert model.density
        return _nuts(model).seconds_per_draw(model) / 2 + 5e-4 + 2e-8 * model.density.dimensions**2

    def prepare(self, model: Problem) -> None:
        _nuts(model).prepare(model)

    @np.errstate(all="ignore")
    def chain(self, problem: Problem, request: ChainRequest, report: Report) -> Chain:
        from mixloo_core.engines.transport.walker import Walker  # loads SciPy's LAPACK

        density = problem.density
        assert density
        slopes, rng = _slopes(problem, request), np.random.default_rng(request.seed + 1)
        if (points := request.near) is None:
            short = replace(
                request, draws=_ROUGH_DRAWS, warmup=_ROUGH_DRAWS, adapt_delta=USUAL_ACCEPTANCE
            )
            rough = _nuts(problem).chain(problem, short, lambda share: report(share / 4))
            points = density.points(rough.params)
        warm_up, angle = max(request.warmup or 0, _ROUGH_DRAWS), 0.5
        for number, length in enumerate([warm_up, warm_up, request.draws]):
            if number < 2:
                parts = _structure(slopes, points)
            walker = Walker(slopes, parts, points, rng)
            walker.angle, new = angle, np.empty((length, density.dimensions))
            for step in range(length):
                if len(parts.scales):
                    walker.move_scales()
                walker.move_latent(tuning=(number < 2) * (step + 4) ** -0.5)
                new[step] = walker.place.point
                if not step % 50:
                    report((1 + number + step / length) / 4)
            points, angle = (
                np.vstack([points[:: -max(1, len(points) // length)], new]),
                walker.angle,
            )
        return Chain(density.params(new), walker.divergences)


def _structure(slopes: Slopes, points: Array) -> Structure:
    parts = Structure.of(slopes, points)
    if (count := len(parts.scales)) > _MOST_SCALES:
        raise SamplingError(
            f"The transport engine serves up to {_MOST_SCALES} scales, and found {count}."
        )
    return parts


def _slopes(problem: Problem, request: ChainRequest) -> Slopes:
    assert problem.density
    if request.target.kind == "posterior":
        return problem.density.value_and_gradient
    if stan := problem.stan_model:
        bound = stan.mixture_program, stan.stan_data(request.target)
        return StanDensity(bound, None, stan.variable).value_and_gradient
    assert problem.density_model and problem.density_model.density
    one = problem.density_model.density.of_target(request.target)
    return lambda points: np.array([np.append(*one(point)) for point in points])
