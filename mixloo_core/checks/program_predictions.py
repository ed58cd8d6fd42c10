"""Leave-one-out predictions for a Stan program whose rows follow a built-in family."""

from contextlib import suppress

import numpy as np

from mixloo_core.arrays import Array, Index, blocks, normalise
from mixloo_core.checks.predictions import Particles, Predictions, effective_given
from mixloo_core.checks.stand_in import stand_in
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import SamplingError
from mixloo_core.estimators.importance import posterior_log_weights
from mixloo_core.estimators.local import walked
from mixloo_core.estimators.locality import Batch, locality
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.model.density import Density
from mixloo_core.model.regression import Model
from mixloo_core.sampling.sampler import Sampler

_VALUES = 8_000_000
"""Of one argument, over all rows and draws."""
_FEWEST_DRAWS, _FIRST_DRAWS, _LOCAL_DRAWS, _NODES = 300, 2000, (40, 160), 40
_ENOUGH = 150  # effective draws


class _Predictor:
    """Keeps for each row the best prediction that it is offered."""

    def __init__(
        self,
        model: Model,
        density: Density,
        arguments: Density,
        names: tuple[str, ...],
        pointwise: Array,
    ) -> None:
        self.model, self.density, self.pointwise = model, density, pointwise
        self._arguments, self._names = arguments, names
        self.result = Predictions.blank(model, np.zeros(model.p), np.ones(model.p))

    @property
    def wanting(self) -> Index:
        return np.flatnonzero(self.result.effective < _ENOUGH)

    def arguments(self, points: Array, rows: Index) -> Array:
        """Shape (names, rows, points). A log of 0 stays finite, so that it can have no weight."""
        values = self._arguments.log_lik(points).reshape(len(points), len(self._names), -1)
        return np.nan_to_num(values[..., rows], nan=1, posinf=700, neginf=-700).transpose(1, 2, 0)

    def offer(self, rows: Index, arguments: Array, weights: Array, effective: Array) -> None:
        better = np.flatnonzero(effective > self.result.effective[rows])
        for part in (better[part] for part in blocks(len(better), weights.shape[1])):
            params = dict(zip(self._names, arguments[:, part], strict=True))
            unmoved = np.zeros((len(part), self.model.p))
            found = Particles(weights[part], params.pop("eta"), params, unmoved, effective[part])
            self.result.record(self.model, rows[part], found)

    def reweight(self, points: Array, log_weights: Array, rows: Index) -> None:
        """`log_weights` turn the points into the posterior's."""
        weights, log_sums = normalise(log_weights - self.density.log_lik(points)[:, rows].T)
        gap = normalise(log_weights)[1] - log_sums - self.pointwise[rows]
        self.offer(rows, self.arguments(points, rows), weights, effective_given(weights, gap))

    def take(self, row: int, points: Array, weights: Array, effective: Array) -> None:
        """Weighted points of the fit without this row."""
        rows = np.array([row])
        self.offer(rows, self.arguments(points, rows), weights[None], effective)

    def integrate(self, points: Array, batch: Batch) -> None:
        """Each draw gives way to a lattice along the coordinate that the row has for itself."""
        places = np.flatnonzero(np.isin(batch.rows, self.wanting))
        rows, heights, arguments = batch.rows[places], [], []

        def visit(live: Index, moved: Array, values: Array) -> None:
            heights.append(np.full((len(rows), len(points)), -np.inf))
            arguments.append(np.ones((len(self._names), len(rows), len(points))))
            heights[-1][:, live] = values[0][:, places].T
            arguments[-1][..., live] = self.arguments(moved, rows)

        with_row = walked(self.density, batch, points, visit)[0, 1][:, places].T
        log_weights = np.nan_to_num(
            np.stack(heights, axis=1) - with_row[:, None], nan=-np.inf, neginf=-np.inf
        )
        weights, log_sums = normalise(log_weights.reshape(len(rows), -1))
        by_draw = weights.reshape(log_weights.shape).sum(axis=1)
        effective = effective_given(by_draw, np.log(len(points)) - log_sums - self.pointwise[rows])
        self.offer(rows, np.concatenate(arguments, axis=2), weights, effective)


def _evenly(size: int, count: float) -> Index:
    return np.unique(np.linspace(0, size - 1, int(count)).astype(np.intp))


def _points(density: Density, draws: Draws, kept: Index) -> Array:
    return density.points({name: values[kept] for name, values in draws.flat().items()})


@np.errstate(all="ignore")
def predict_program(sampler: Sampler, samples: list[Draws], pointwise: Array) -> Predictions | None:
    """The posterior's sample comes first, if there is one. `pointwise` is NaN where not trusted."""
    problem, program = sampler.model, sampler.model.stan_model
    if not (program and samples and (density := program.density) and (model := stand_in(problem))):
        return None
    assert program.derivation
    with suppress(SamplingError):
        found = _Predictor(model, density, program.arguments, program.derivation.names, pointwise)
        most = max(_VALUES / problem.n, _FEWEST_DRAWS)
        first = np.clip(most / 16, _FEWEST_DRAWS, _FIRST_DRAWS)  # these serve most rows
        for draws, count in [(samples[0], first), *((each, most) for each in samples)]:
            if len(rows := found.wanting):
                points = _points(density, draws, kept := _evenly(draws.size, count))
                found.reweight(
                    points, posterior_log_weights(LogLik.from_draws(problem, draws))[kept], rows
                )
        for draws in (each for each in sampler.refits if each.target.left_out[0] in found.wanting):
            points = _points(density, draws, _evenly(draws.size, most))
            even = np.full(len(points), 1 / len(points))
            found.take(draws.target.left_out[0], points, even, np.full(1, len(points) / 4))
        if samples[0].weights and (solution := sampler.direct):
            for row, (pool, each) in solution.ratios.own.items():
                some = pool.first(each).without_void()
                weights = normalise(some.log_weights)[0]
                points = density.points(solution.fit.params(some.points))
                found.take(row, points, weights, effective_given(weights[None], np.zeros(1)))
        if len(found.wanting) and samples[0].target.kind == "posterior":
            count = np.clip(_VALUES / _NODES / problem.n, *_LOCAL_DRAWS)
            local = locality(
                density, points := _points(density, samples[0], _evenly(samples[0].size, count))
            )
            for number in np.unique(local.batch[found.wanting]):
                if number >= 0 and np.isin(local.batches[number].rows, found.wanting).any():
                    found.integrate(points, local.batches[number])
        return found.result
    return None
