"""The transport engine's chains: a start, some rounds of adapting, and the draws."""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.backends.stan.stan_density import StanDensity
from mixloo_core.engines.base import ChainRequest, Engine
from mixloo_core.engines.draws import Chain
from mixloo_core.engines.nuts.embedded import EmbeddedStan
from mixloo_core.engines.nuts.on_density import DensityNuts
from mixloo_core.engines.transport.landscape import OfDensity
from mixloo_core.engines.transport.regression import OfRegression
from mixloo_core.engines.transport.structure import Slopes
from mixloo_core.engines.transport.walkers import Walkers
from mixloo_core.errors import SamplingError
from mixloo_core.execution.progress import Report
from mixloo_core.model.problem import Problem
from mixloo_core.model.stan_form import USUAL_ACCEPTANCE

_MOST_DIMENSIONS = 1000
"""A step factorises a curvature, which then takes about 10 ms."""
_FASTER_UP_TO, _FEW_COEFFICIENTS = 300, 20
"""In a regression with more unknowns, the factorisations cost what NUTS does. With fewer
coefficients and no effects, NUTS is quick."""
_MOST_CELLS = 30_000_000
"""Of a regression's design, with a column for each effect."""
_MOST_SCALES = 20
"""They move together, and with more of them hardly any move is accepted."""
_ROUGH_DRAWS = 150
_WALKERS, _WARM_UP = (16, 8, 4), (10, 20, 40)
"""Of one chain, and the steps of each round of their warm-up: for a regression's posterior, where
they start; for its other targets; and for any other density, which needs the longest walks."""
_ROUNDS = 3


def _nuts(problem: Problem) -> Engine:
    return DensityNuts() if problem.density_model else EmbeddedStan()


class Transport(Engine):
    """A chain is the walks of several walkers, laid end to end."""

    name = "transport"
    title = "Transport"
    fallback = "stan"

    def obstacle(self, model: Problem) -> str | None:
        if not model.density:
            return "It needs the model's density at any point, which this one does not give."
        if model.density.dimensions > _MOST_DIMENSIONS:
            return f"It serves up to {_MOST_DIMENSIONS:,} unknowns."
        if not (own := model.regression):
            return None
        if own.serial or not own.prior.conjugate or not own.width:
            return "It needs coefficients with a normal or flat prior, and independent errors."
        large = own.n * own.width * own.family.outputs > _MOST_CELLS
        return "The table is too long for so many unknowns." if large else None

    def suits(self, model: Problem) -> bool:
        """Programs and densities come to it only where NUTS has struggled."""
        own = model.regression
        if not own or own.width > _FASTER_UP_TO or len(own.sampled) > _MOST_SCALES / 2:
            return False
        return bool(own.effects) or own.p > _FEW_COEFFICIENTS

    def seconds_per_draw(self, model: Problem) -> float:
        assert model.density
        if own := model.regression:
            return 1.5e-4 + 3e-7 * own.n * own.family.outputs + 2e-8 * own.width**2
        return _nuts(model).seconds_per_draw(model) / 2 + 3e-4 + 2e-8 * model.density.dimensions**2

    def prepare(self, model: Problem) -> None:
        if not model.regression:
            _nuts(model).prepare(model)

    @np.errstate(all="ignore")
    def chain(self, problem: Problem, request: ChainRequest, report: Report) -> Chain:
        kind = int(request.target.kind != "posterior") if problem.regression else 2
        count, rng = _WALKERS[kind], np.random.default_rng(request.seed + 1)
        steps = max(_WARM_UP[kind], (request.warmup or 0) // (_ROUNDS * count))
        lengths = [steps] * _ROUNDS + [-(-request.draws // count)]
        try:
            start = _at_the_mode if problem.regression else _from_a_sample
            walkers = start(problem, request, count, rng)
            for number, length in enumerate(lengths):
                walkers.divergences, tuning = 0, (number < _ROUNDS) / (1 + number)
                scales, latent = _walk(walkers, length, tuning)
                report(sum(lengths[: number + 1]) / sum(lengths))
                if number < _ROUNDS - 1:  # the last round suits the step to what was adapted
                    walkers.adapt(scales, latent)
        except np.linalg.LinAlgError as error:
            raise SamplingError(f"The transport engine found no approximation ({error}).") from None
        if not np.isfinite(walkers.height).all():
            raise SamplingError("The transport engine found no place to start. Use --engine stan.")
        params = walkers.target.params(scales[: request.draws], latent[: request.draws])
        groups = problem.grouping
        return Chain(groups.with_log_lik(params) if groups else params, walkers.divergences)


def _walk(walkers: Walkers, length: int, tuning: float) -> tuple[Array, Array]:
    """The scales and the latent coordinates at every step, walker after walker."""
    scales, latent = (np.empty((len(a), length, a.shape[1])) for a in (walkers.scales, walkers.z))
    for step in range(length):
        if walkers.scales.size:
            walkers.move_scales()
        walkers.move_latent(tuning)
        scales[:, step], latent[:, step] = walkers.scales, walkers.latent
    return np.concatenate(scales), np.concatenate(latent)


def _at_the_mode(
    problem: Problem, request: ChainRequest, count: int, rng: np.random.Generator
) -> Walkers:
    target = OfRegression(problem, request.target)
    mean, root = target.start(rng)
    scales = mean + rng.standard_normal((count, len(mean))) @ root.T / 2
    normals, walkers = target.normals(scales), Walkers(target, mean, root, rng)
    walkers.place(scales, normals.latent(rng.standard_normal(normals.centres.shape) / 2))
    return walkers


def _from_a_sample(
    problem: Problem, request: ChainRequest, count: int, rng: np.random.Generator
) -> Walkers:
    """A warm start, or else a short run of NUTS."""
    assert problem.density
    if (points := request.near) is None:
        short = replace(
            request, draws=_ROUGH_DRAWS, warmup=_ROUGH_DRAWS, adapt_delta=USUAL_ACCEPTANCE
        )
        points = problem.density.points(_nuts(problem).chain(problem, short, lambda _: None).params)
    slopes = guide = _slopes(problem, request)
    if request.target.kind == "mixture":  # its own curvature jumps from one component to the next
        guide = problem.density.value_and_gradient
    target = OfDensity(problem.density, slopes, guide, points)
    scales, latent = points[:, target.parts.scales], points[:, target.parts.latent]
    if (size := scales.shape[1]) > _MOST_SCALES or not latent.size:
        raise SamplingError(f"The transport engine serves up to {_MOST_SCALES} scales, not {size}.")
    offsets = scales - scales.mean(axis=0)
    root = np.linalg.cholesky(offsets.T @ offsets / len(points) + 1e-12 * np.eye(size))
    walkers = Walkers(target, scales.mean(axis=0), root, rng)
    walkers.place(scales[-count:], latent[-count:])
    return walkers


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
