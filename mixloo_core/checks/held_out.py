"""Finds each row's leave-one-out posterior in whichever of a run's samples covers it best."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks, normalise
from mixloo_core.best.policy import LINE_DIMENSIONS
from mixloo_core.checks.effect_predictions import record_integrated
from mixloo_core.checks.influence import DivergenceTally
from mixloo_core.checks.predictions import (
    Particles,
    Predictions,
    effective_given,
    particle_inputs,
)
from mixloo_core.engines.draws import Draws
from mixloo_core.engines.effects.base import at
from mixloo_core.engines.effects.choice import ways_to_integrate
from mixloo_core.engines.exact.engine import solve
from mixloo_core.estimators.importance import posterior_log_weights
from mixloo_core.estimators.line_directions import RegressionLines
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.threads import mapped

_ENOUGH = 0.15  # effective draws for each actual draw
_LINE_TERMS = 100_000_000
_LINE_DRAWS = (100, 800)
_INTEGRATED_DRAWS = 1000


@np.errstate(all="ignore")
def predict(
    model: Model,
    samples: Sequence[Draws],
    refits: Sequence[Draws],
    pointwise: Array,
    tally: DivergenceTally | None = None,
) -> Predictions:
    """The posterior's sample must come first, if there is one.

    `tally` is for the first sample, and is filled on the way. `pointwise` holds trusted
    leave-one-out values, or NaN. Weights that fail to reproduce such a value have missed part of
    the row's posterior, however many draws they seem to spread over.
    """
    if model.is_conjugate:
        return _closed_form(model)
    sources = [_Weighted(model, samples[0], tally), *(_Weighted(model, d) for d in samples[1:])]
    result = Predictions.blank(model, *sources[0].coefficient_moments())
    enough = _ENOUGH * sources[0].log_lik.size

    def offer(source: _Weighted, rows: Index) -> None:
        weights, implied = source.weights(rows)
        effective = effective_given(weights, implied - pointwise[rows])
        if (better := effective > result.effective[rows]).any():
            rows, centre = rows[better], result.coefficient_mean
            result.record(
                model, rows, source.particles(rows, weights[better], effective[better], centre)
            )

    for source in sources:
        wanting = np.flatnonzero(result.effective < 3 * enough)
        parts = [wanting[part] for part in blocks(len(wanting), source.log_lik.size)]
        list(mapped(partial(offer, source), parts))
    for draws in refits:
        if result.effective[draws.target.left_out[0]] < enough:
            take_refit(model, result, draws)
    if model.effects and (result.effective < min(enough, _INTEGRATED_DRAWS)).any():
        _with_effects_integrated(model, sources[0], result, pointwise)
    elif (
        model.plain
        and model.p
        and samples[0].target.kind == "posterior"
        and not sources[0].collapsed
    ):
        _along_lines(model, samples[0].flat(), result, pointwise, enough)
    return result


def take_refit(model: Model, result: Predictions, draws: Draws) -> None:
    """Use the draws of a fit without one row for that row. A quarter count as effective."""
    (row,), size = draws.target.left_out, int(np.prod(draws.shape))
    _record(model, result, row, draws.flat(), np.full((1, size), 1 / size), np.full(1, size / 4))


def _with_effects_integrated(
    model: Model, source: "_Weighted", result: Predictions, pointwise: Array
) -> None:
    """Each way of integrating serves the rows that it covers better than any before."""
    kept = slice(None, None, max(1, source.log_lik.size // _INTEGRATED_DRAWS))
    params = at(source.params, kept)
    for way in ways_to_integrate(model, params):
        found = way.integrated(params, predict=True)
        record_integrated(model, result, params, source.log_weights[kept], found, pointwise)


def _record(
    model: Model, result: Predictions, row: int, draws: Params, weights: Array, effective: Array
) -> None:
    rows = np.array([row])
    shift = weights @ draws["beta"] - result.coefficient_mean
    result.record(
        model, rows, Particles(weights, *particle_inputs(model, draws, rows), shift, effective)
    )


class _Weighted:
    """One sample. With many coefficients it is used in its collapsed form, where it has one."""

    def __init__(self, model: Model, draws: Draws, tally: DivergenceTally | None = None) -> None:
        self.model, self.draws, self.params = model, draws, draws.flat()
        self.collapsed = (
            draws.collapsed.at_draws if draws.collapsed and model.p > LINE_DIMENSIONS else None
        )
        self.plain = tally.log_lik if tally else LogLik.from_draws(model, draws)
        self.log_lik = (
            LogLik.collapsed(replace(draws, collapsed=self.collapsed))
            if self.collapsed
            else self.plain
        )
        self.tally = None if self.collapsed else tally

    @cached_property
    def log_weights(self) -> Array:
        return posterior_log_weights(self.log_lik)

    @cached_property
    def plain_weights(self) -> Array:
        """Those that turn the coefficients' own draws into the posterior's."""
        return normalise(posterior_log_weights(self.plain))[0]

    def coefficient_moments(self) -> tuple[Array, Array]:
        beta, (mean, sd) = self.params["beta"], np.empty((2, self.model.p))
        for part in blocks(self.model.p, len(beta)):
            mean[part] = self.plain_weights @ beta[:, part]
            sd[part] = np.sqrt(self.plain_weights @ (beta[:, part] - mean[part]) ** 2)
        return mean, sd

    def weights(self, rows: Index) -> tuple[Array, Array]:
        """Leave-one-out weights, and the estimates that they imply."""
        weights, log_sums = normalise(self.log_weights - (block := self.log_lik.fetch(rows)))
        if self.tally:
            self.tally.add(rows, block, weights, log_sums)
        return weights, normalise(self.log_weights)[1] - log_sums

    def particles(self, rows: Index, weights: Array, effective: Array, centre: Array) -> Particles:
        model, beta = self.model, self.params["beta"]
        eta, params = particle_inputs(model, self.params, rows)
        if not self.collapsed:
            return Particles(
                weights, eta, params, weights.astype(beta.dtype) @ beta - centre, effective
            )
        mean = self.collapsed.mean[..., rows].reshape(-1, len(rows)).T + model.offset[rows, None]
        variance = self.collapsed.variance[..., rows].reshape(-1, len(rows)).T
        # To first order, the coefficients follow the row's predictor along their regression on it.
        fitted = eta @ self.plain_weights
        centred = (eta - fitted[:, None]) * self.plain_weights
        moved = ((weights * mean).sum(axis=1) - fitted) / (centred * eta).sum(axis=1)
        shift = moved[:, None] * (centred.astype(beta.dtype) @ beta)
        eta, params = model.family.blurred(mean, variance, params, np.random.default_rng(rows[0]))
        return Particles(weights, eta, params, shift, effective)


def _along_lines(
    model: Model, draws: Params, result: Predictions, pointwise: Array, enough: float
) -> None:
    """For the rows that are covered worst, as far as a fixed budget reaches."""
    rows = np.argsort(result.effective)[: (result.effective < enough).sum()]

    def move(row: int) -> None:
        log_lik, moved = lines.walk(row, kept, np.random.default_rng(row))
        weights, log_sum = normalise(-log_lik[None])
        effective = effective_given(weights, np.log(len(kept)) - log_sum - pointwise[row])
        if effective[0] > result.effective[row]:
            _record(model, result, row, moved, weights, effective)

    if len(rows):
        with suppress(np.linalg.LinAlgError):
            lines, size = RegressionLines(model, draws), len(draws["beta"])
            count = min(size, int(np.clip(_LINE_TERMS / lines.cost(len(rows)), *_LINE_DRAWS)))
            kept = np.arange(count) * size // count
            list(mapped(move, rows[: max(3, int(_LINE_TERMS / lines.cost(count)))].tolist()))


def _closed_form(model: Model) -> Predictions:
    """Without a row, the mean is that of a fit to the row's prediction in place of its response."""
    fit, grid = solve(model, Target.posterior())
    mass, gain = np.exp(grid.log_mass), fit.gain(grid.sigma)
    result = Predictions.blank(model, *fit.coefficient_moments(grid.sigma, mass))

    def record(part: slice) -> None:
        rows = np.arange(model.n)[part]
        weights = normalise(grid.log_mass - fit.loo_log_density(grid.sigma, rows).T)[0]
        errors, sd = fit.loo_errors(grid.sigma, rows)
        change = (weights - mass) @ gain * fit.projected - (weights * errors.T) @ gain * fit.u[rows]
        eta, exact = model.design.y[rows, None] - errors.T, np.full(len(rows), np.inf)
        found = Particles(weights, eta, {"sigma": sd.T}, change @ fit.vt * fit.sd, exact)
        result.record(model, rows, found)

    list(mapped(record, blocks(model.n, max(1000, len(mass)))))
    return result
