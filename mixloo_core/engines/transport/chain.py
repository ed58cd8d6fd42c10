"""The transport engine's chains: a start, some rounds of adapting, and the draws."""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.backends.stan.stan_density import StanDensity
from mixloo_core.engines.base import ChainRequest
from mixloo_core.engines.draws import Chain
from mixloo_core.engines.transport.engine import MOST_SCALES, nuts_for
from mixloo_core.engines.transport.landscape import OfDensity
from mixloo_core.engines.transport.regression import OfRegression
from mixloo_core.engines.transport.structure import Slopes
from mixloo_core.engines.transport.walkers import Walkers
from mixloo_core.errors import SamplingError
from mixloo_core.execution.progress import Report
from mixloo_core.model.problem import Problem
from mixloo_core.model.stan_form import USUAL_ACCEPTANCE

_ROUGH_DRAWS = 150
_WALKERS, _WARM_UP = (16, 8, 4), (10, 20, 40)
"""Of one chain, and the steps of each round of their warm-up: for a regression's posterior, where
they start; for its other targets; and for any other density, which needs the longest walks."""
_ROUNDS = 3


@np.errstate(all="ignore")
def chain(problem: Problem, request: ChainRequest, report: Report) -> Chain:
    """The walks of several walkers, laid end to end."""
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
        points = problem.density.points(
            nuts_for(problem).chain(problem, short, lambda _: None).params
        )
    slopes = guide = _slopes(problem, request)
    if request.target.kind == "mixture":  # its own curvature jumps from one component to the next
        guide = problem.density.value_and_gradient
    target = OfDensity(problem.density, slopes, guide, points)
    scales, latent = points[:, target.parts.scales], points[:, target.parts.latent]
    if (size := scales.shape[1]) > MOST_SCALES or not latent.size:
        raise SamplingError(f"The transport engine serves up to {MOST_SCALES} scales, not {size}.")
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
