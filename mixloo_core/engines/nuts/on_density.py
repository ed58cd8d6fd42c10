"""The no-U-turn sampler for a density that comes without a Stan program."""

import math
from random import Random

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.backends.density.supplied import LogDensity, SuppliedDensity
from mixloo_core.engines.base import ChainRequest, Engine
from mixloo_core.engines.draws import Chain
from mixloo_core.engines.nuts import metric
from mixloo_core.engines.nuts.base import MAX_DEPTH, REFRESH, warm_up_length
from mixloo_core.engines.nuts.trajectory import Place, Trajectory
from mixloo_core.errors import SamplingError
from mixloo_core.execution.progress import Report
from mixloo_core.model.problem import Problem
from mixloo_core.model.stan_form import FUNNEL_ACCEPTANCE, USUAL_ACCEPTANCE

_WINDOWS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
"""The shares of the warm-up after which the metric is fitted anew."""
_WARM_WINDOWS, _WARM_LENGTH = (0.2, 0.6), 300
"""For a chain that starts from another target's draws."""
_SHORTEST_WINDOW = 5
_EARLY_DEPTH = 7
"""Long paths under a metric that is about to be replaced are wasted."""


class _Walker:
    """A chain's present place, step and metric."""

    def __init__(self, density: LogDensity, dimensions: int, seed: int) -> None:
        self.density, self.normal, self.uniform = density, np.random.default_rng(seed), Random(seed)
        self.place, self.step = self._start(dimensions), 0.1
        self.metric = metric.diagonal((1 + np.abs(self.place.gradient)) ** -0.5)

    def _start(self, dimensions: int) -> Place:
        """Chains start apart, so that R-hat can tell. They close in where that is out of range."""
        for spread in 0.7 ** np.arange(60):
            point = spread * self.normal.uniform(-1, 1, dimensions)
            height, gradient = self.density(point)
            if np.isfinite(height) and np.isfinite(gradient).all():
                return Place(point, height, gradient)
        raise SamplingError("The density or its gradient is not finite near the starting point.")

    def move_to(self, near: Array) -> bool:
        """Start at the last of these draws, with their metric. False if they do not suit."""
        heights, gradients = map(np.array, zip(*map(self.density, near), strict=True))
        if not (np.isfinite(heights).all() and (found := metric.fitted(near, gradients))):
            return False
        self.place, self.metric = Place(near[-1], heights[-1], gradients[-1]), found
        return True

    def advance(self, depth: int = MAX_DEPTH) -> Trajectory:
        momentum = self.normal.standard_normal(len(self.place.point))
        path = Trajectory(self.density, self.metric, self.place, momentum, self.uniform)
        self.place = path.run(self.step, depth).chosen
        return path

    def tune(self, count: int, acceptance: float, depth: int) -> list[Place]:
        """Walk, and find the step by dual averaging (Hoffman and Gelman 2014, section 3.2)."""
        places, centre = [], math.log(self.step)
        shortfall, settled = 0.0, centre
        for done in range(1, count + 1):
            shortfall += (acceptance - self.advance(depth).acceptance - shortfall) / (done + 10)
            log_step = min(max(centre - 20 * math.sqrt(done) * shortfall, -100), 100)
            settled += (log_step - settled) * done**-0.75
            self.step = math.exp(log_step)
            places.append(self.place)
        self.step = math.exp(settled)
        return places

    def warm_up(
        self, length: int, windows: tuple[float, ...], acceptance: float, report: Report
    ) -> None:
        """Fit the metric in windows that grow, and then the step to the last metric."""
        done = 0
        for end in (round(share * length) for share in windows):
            if end - done < _SHORTEST_WINDOW:
                continue
            depth = _EARLY_DEPTH if end < length / 4 else MAX_DEPTH
            places = self.tune(end - done, min(acceptance, USUAL_ACCEPTANCE), depth)
            points, _, gradients = map(np.array, zip(*places, strict=True))
            if found := metric.fitted(points, gradients):
                self.metric, self.step = found, len(points[0]) ** -0.25 / 2
            report((done := end) / length)
        self.tune(length - done, acceptance, MAX_DEPTH)


def _density(problem: Problem) -> SuppliedDensity:
    assert problem.density_model and problem.density_model.density
    return problem.density_model.density


class DensityNuts(Engine):
    """Samples PyMC models and users' own densities."""

    name = "nuts"
    title = "NUTS"

    def obstacle(self, model: Problem) -> str | None:
        if not model.density_model:
            return "It serves PyMC models and your own densities. Use --engine stan."
        return None if model.can_refit else model.why_no_refit

    def seconds_per_draw(self, model: Problem) -> float:
        return 2 * 20 * (3e-5 + 5e-8 * _density(model).cost)

    def preparation(self, model: Problem) -> str | None:
        return _density(model).preparation

    def prepare(self, model: Problem) -> None:
        _density(model).prepare()

    @np.errstate(all="ignore")
    def chain(self, problem: Problem, request: ChainRequest, report: Report) -> Chain:
        density, warm_up = _density(problem), warm_up_length(request)
        walker = _Walker(density.of_target(request.target), density.dimensions, request.seed)
        windows: tuple[float, ...] = _WINDOWS
        if request.near is not None and not request.warmup and walker.move_to(request.near):
            windows, warm_up = _WARM_WINDOWS, _WARM_LENGTH
        total, acceptance = warm_up + request.draws, request.adapt_delta or FUNNEL_ACCEPTANCE
        walker.warm_up(warm_up, windows, acceptance, lambda share: report(share * warm_up / total))
        points: Array = np.empty((request.draws, density.dimensions))
        divergences = saturated = 0
        for draw in range(request.draws):
            path = walker.advance()
            points[draw] = walker.place.point
            divergences, saturated = divergences + path.diverged, saturated + path.saturated
            if not draw % REFRESH:
                report((warm_up + draw) / total)
        return Chain(density.params(points), divergences, saturated)
