"""Gibbs sampling with Pólya-Gamma and scale-mixture latents.

A sweep draws the latents given beta, then all of beta at once. Its factorisation also gives each
row's likelihood with beta integrated out, which the integrated estimators then get for nothing.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, pick
from mixloo_core.engines.base import ONLY_ROWS, ChainRequest, Engine
from mixloo_core.engines.draws import Chain, storage
from mixloo_core.engines.gibbs.conditional import ByRows, Conditional
from mixloo_core.engines.gibbs.control import has_control
from mixloo_core.engines.gibbs.latents import (
    AugmentedModel,
    Cavity,
    Collapsed,
    Restored,
    collapsed_log_lik,
    collapsible,
)
from mixloo_core.engines.gibbs.scales import ScaleUpdates
from mixloo_core.errors import SamplingError
from mixloo_core.execution.progress import Report
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target

WARMUP = 100
RELAXATION = 0.75
"""Beta lands on the far side of its mean by this share (Adler 1981), which offsets the latents'
pull towards where it was."""
_INVERTIBLE = 1e-6  # a smaller pivot leaves an explicit inverse too rough to draw beta with
SHRINKAGE_SWEEPS = 2
"""Sweeps for each draw where every coefficient has its own scale: the two move only together."""


class Gibbs(Engine):
    """Samples the Gaussian, Student-t and logistic families, with every prior."""

    name = "gibbs"
    title = "Gibbs"
    fallback = "stan"

    def obstacle(self, model: Problem) -> str | None:
        if not model.rowwise:
            return ONLY_ROWS
        if model.scale_mixture:
            return None
        if model.rowwise.effects:
            return "It samples no group effects and no smooths. Use --engine stan."
        family = model.rowwise.family.title
        return f"Here the {family} family is no scale mixture of normals. Use --engine stan."

    def suits(self, model: Problem) -> bool:
        """On a small problem NUTS is as quick, and it mixes better."""
        return model.width > 15 or model.n * model.width > 2000

    def seconds_per_draw(self, model: Problem) -> float:
        assert model.rowwise
        short, long = sorted((model.n, model.width))
        sweep = 6e-4 + 5e-8 * long + short * long * 1e-9 + short**2 * (long + short) * 2.5e-11
        if model.rowwise.sampled:
            sweep *= 1.8  # moving a scale factorises once more
        elif model.rowwise.prior.conjugate and model.width > model.n:
            sweep *= 0.5  # with fixed prior variances, the rows' covariance is formed only once
        sweep *= 1.2 if has_control(model.rowwise) else 1
        return sweep * (SHRINKAGE_SWEEPS if model.rowwise.shrinkage_scales else 1)

    def prepare(self, model: Problem) -> None:
        """A few sweeps load the compiled loops, which forked workers then need not."""
        assert model.rowwise
        request = ChainRequest(Target.posterior(), 1, 0, 1)
        if has_control(model.rowwise):  # whose mixtures have loops of their own
            request = ChainRequest(Target.mixture(np.zeros(model.n)), 1, 0, 4)
        with suppress(SamplingError):  # the chains will report that
            self.chain(model, request, lambda share: None)

    def chain(self, problem: Problem, request: ChainRequest, report: Report) -> Chain:
        model = problem.scale_mixture
        assert model
        state = _State(model, request.target, np.random.default_rng(request.seed))
        sweeps = SHRINKAGE_SWEEPS if model.shrinkage_scales else 1
        warmup = request.warmup or WARMUP * (2 if model.sampled else 1)
        kept = {name: storage(request.draws, len(value)) for name, value in state.params.items()}
        cavities, scalars = [], {q.name: list[Array]() for q in model.family.sampled}
        try:
            for draw in range(-warmup, request.draws):
                if draw < 0:
                    state.scales.adapting = (5 + warmup + draw) ** -0.5
                elif draw == 0:
                    state.scales.settle()
                for _ in range(sweeps):
                    if (cavity := state.sweep(keep=draw >= 0)) and draw >= 0:
                        cavities.append(cavity)
                        for name, values in scalars.items():
                            values.append(state.params[name])
                if draw >= 0:
                    for name, value in state.params.items():
                        kept[name][draw] = value
                if draw % 10 == 0:
                    report((warmup + draw) / (warmup + request.draws))
        except np.linalg.LinAlgError as error:
            raise SamplingError(
                f"The Gibbs engine could not sample the {request.target}: {error}. "
                "Use a tighter prior, or --engine stan."
            ) from None
        at_sweeps = {name: np.array(values) for name, values in scalars.items()}
        collapsed = Collapsed.of_chain(model, cavities, at_sweeps, sweeps) if cavities else None
        return Chain(kept, collapsed=collapsed)


class _State:
    """One chain. In a mixture it also holds the component: the row that is now left out."""

    def __init__(self, model: Model, target: Target, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        self.augmented = AugmentedModel(model, in_chain=True)
        self.scales = ScaleUpdates(self.augmented, rng)
        self.params = model.starting_point(rng)
        self.refit = target.kind == "without"
        self.given: Conditional | None = None
        self.rows, self.log_alpha = target.components(model.n)
        self.power = np.ones(model.n) if len(self.rows) else target.row_weights(model.n)
        self.left_out = int(rng.choice(self.rows)) if len(self.rows) else None
        self.collapses = bool(collapsible(model)) and (self.power == 1).all()
        self.compiled = self.collapses and has_control(model) and not self.refit
        self.controlled = target != Target.mixture()  # the paper's estimator takes no control
        self._half = model.design.y - 0.5

    def sweep(self, keep: bool) -> Cavity | None:
        """Update everything once. Returns the rows' cavities where they were worked out."""
        model, params, rng = self.model, self.params, self.rng
        beta, power = params["beta"], self.power.copy()
        eta = self.given.times(beta) + model.offset if self.given else model.eta(beta)
        switches = len(self.rows) > 1
        if switches and not self.collapses:
            self._switch(model.log_lik_at(eta[self.rows], params, self.rows))
        if self.left_out is not None:
            power[self.left_out] = 0
        eta = self.scales.with_beta(params, eta, power)
        self.scales.given_beta(params, eta, power)
        latents = self.augmented.draw(params, eta, power, rng)
        self.scales.own_scales(params, latents, eta)
        given = self.given = self.scales.given_latents(params, latents, power)
        controlled = keep and self.controlled
        # After a move that integrated beta out, its old value is no draw from `given`.
        back = 0.0 if self.scales.marginal else RELAXATION
        if self.compiled and isinstance(given, ByRows) and given.least_pivot > _INVERTIBLE:
            return self._binary_sweep(given, back, controlled)
        params["beta"] = given.draw(rng, 1 + back, (1 - back**2) ** 0.5) - back * params["beta"]
        if not (self.collapses and (keep or switches)):
            return None
        if self.left_out is not None and self.refit:
            return self.augmented.own_cavity(given, self.left_out)
        cavity, restored = self.augmented.cavity(given, params, self.left_out, rng, controlled)
        if restored and switches:
            # Given beta, a row that fits badly would hold on to the chain for hundreds of sweeps.
            self._switch(collapsed_log_lik(model, cavity, params, self.rows))
            if self.left_out != restored.row:
                params["beta"] = self._exchanged(given, cavity, restored)
        return cavity

    def _binary_sweep(self, given: ByRows, back: float, controlled: bool) -> Cavity:
        """The rest of `sweep`, in compiled steps."""
        from mixloo_core.engines.gibbs import binary_sweep as steps
        from mixloo_core.model import compiled

        model, rng, old = self.model, self.rng, self.left_out
        x, variance = given.algebra.x, given.variance
        q, r, t = given.inverse_covariance().T, 1 / given.precision, given.value.copy()
        half, offset, normals = self._half, model.offset, rng.standard_normal(model.n + model.p + 3)
        beta = steps.draw_beta(x, q, variance, r, t, self.params["beta"], back, normals)
        self.params["beta"] = beta
        if old is None:
            mean, spread = steps.cavities(q, r, t)
        else:
            uniforms = rng.random(steps.UNIFORMS)
            weights, *own = steps.restore(
                x, q, variance, r, t, old, half[old], offset[old], normals[-1], uniforms
            )
            mean, spread = steps.cavities(q, r, t)
            mean[old], spread[old] = own
            new = self.left_out = steps.next_component(
                self.rows, self.log_alpha, half, offset, mean, spread, uniforms[3]
            )
            if new != old:  # as in `_exchanged`
                kept = r[old] / (r[old] + spread[old])
                centre = kept * mean[old] + (1 - kept) * t[old]
                eta = centre + (kept * spread[old]) ** 0.5 * normals[-2]
                steps.redraw(x, variance, beta, old, weights, eta)
                eta = mean[new] + spread[new] ** 0.5 * normals[-3]
                steps.redraw(x, variance, beta, new, q[new].astype(np.float64), eta)
        if not controlled:
            return Cavity(mean, spread)
        control: Any = compiled.stein_control(q, half, offset, r, mean, spread)
        return Cavity(mean, spread, control)

    def _switch(self, log_lik: Array) -> None:
        self.left_out = int(self.rows[pick(self.log_alpha - log_lik, self.rng)])

    def _exchanged(self, given: Conditional, cavity: Cavity, restored: Restored) -> Array:
        """beta with one row put back and another left out, without a new factorisation.

        A row bears on beta only through its own predictor. So each change is a new draw of that
        predictor, with beta following it along their covariance.
        """
        old, new, x = restored.row, self.left_out, self.model.x
        noise = self.rng.standard_normal(2)
        kept = 1 / (1 + restored.precision * cavity.variance[old])
        mean = kept * cavity.mean[old] + (1 - kept) * restored.value
        eta = mean + np.sqrt(kept * cavity.variance[old]) * noise[0]
        beta = _follow(self.params["beta"], x[old], restored.direction, eta)
        direction = given.covariance_with(x[new])
        direction -= restored.direction * (restored.precision * kept * (x[old] @ direction))
        eta = cavity.mean[new] + np.sqrt(cavity.variance[new]) * noise[1]
        return _follow(beta, x[new], direction, eta)


def _follow(beta: Array, x: Array, direction: Array, eta: Array) -> Array:
    rate = x @ direction
    return beta + direction * ((eta - x @ beta) / rate) if rate > 0 else beta
