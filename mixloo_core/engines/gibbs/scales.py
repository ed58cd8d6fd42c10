"""Updates of the positive parameters within a Gibbs sweep, all on the scale of their logs."""

from collections.abc import Callable

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.engines.gibbs.conditional import Conditional
from mixloo_core.engines.gibbs.latents import AugmentedModel, Latents
from mixloo_core.model.families.binomial import Logistic
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.priors.base import PseudoData
from mixloo_core.model.priors.horseshoe import Horseshoe
from mixloo_core.model.regression import Model

_WANTED_ACCEPTANCE = 0.6


def slice_step(
    log_density: Callable[[float], float], start: float, width: float, rng: np.random.Generator
) -> float:
    """Neal's (2003) slice sampler, shrinking from an interval of fixed width."""
    level = log_density(start) - rng.standard_exponential()
    low = start - width * rng.random()
    high = low + width
    for _ in range(100):
        point = rng.uniform(low, high)
        if log_density(point) > level:
            return point
        low, high = (point, high) if point < start else (low, point)
    return start


def _is_wide(model: Model) -> bool:
    return model.p > model.n / 4


def stretches(model: Model) -> bool:
    """Whether the moves of stretch.py serve the prior's shared scales."""
    suited = isinstance(model.family, Logistic) and isinstance(model.prior, Horseshoe)
    return suited and _is_wide(model)


class ScaleUpdates:
    """One chain's updates. Step sizes adapt while `adapting` is above zero."""

    def __init__(self, augmented: AugmentedModel, rng: np.random.Generator) -> None:
        self.augmented, self.model, self.rng = augmented, augmented.model, rng
        self.adapting = 0.0
        scalars = [q for q in self.model.sampled if not q.per_coefficient]
        self._widths = {q.name: 4.0 for q in scalars}
        # Given many coefficients, the scale that they were drawn with is pinned down, and so is
        # a noise scale that they can imitate. Such scales also move with beta integrated out.
        wide = _is_wide(self.model)
        self.marginal = [
            q for q in scalars if q.is_scale and (wide or q in self.model.shrinkage_scales)
        ]
        self._stretch = None
        if stretches(self.model):
            from mixloo_core.engines.gibbs.stretch import Stretch

            self._stretch = Stretch(self.model, rng)
            del self._widths["tau"], self._widths["c2"]
            self.marginal = [q for q in self.marginal if q.name != "c2"]  # it would not repay
        self._columns = [
            np.ascontiguousarray(term.columns.T)
            if any(q.per_coefficient for q in term.parameters)
            else None
            for term, _ in self.model.terms
        ]
        self._steps = {q.name: 0.5 for q in self.marginal}
        self._headings = {q.name: 1 for q in self.marginal}

    def settle(self) -> None:
        """End the adaptation, and drop each move that it has shown to add little to the other."""
        self.adapting = 0.0
        for q in [q for q in self.marginal if q.name in self._widths]:
            # The sds of the two conditionals, from the step sizes that they led to.
            gain = self._steps[q.name] / (self._widths[q.name] / 11)
            if gain < 1.8:
                self.marginal.remove(q)
            elif gain > 3 and q in self.model.shrinkage_scales:
                del self._widths[q.name]

    def with_beta(self, params: Params, eta: Array, power: Array) -> Array:
        """Move scales and beta together, in place and without the latents. Returns the new eta."""
        if not self._stretch:
            return eta
        moved = self._stretch.move(params, eta, power)
        self.augmented.follow(eta, moved)
        return moved

    def given_beta(self, params: Params, eta: Array, power: Array) -> None:
        """Update each in place, with the latents integrated out."""
        for q in self.model.sampled:
            if q.name in self._widths:
                self._scalar(q, params, eta, power)

    def _scalar(self, q: Parameter, params: Params, eta: Array, power: Array) -> None:
        model, start = self.model, params[q.name]
        in_likelihood = q in model.family.sampled

        def log_density(step: float) -> float:
            moved = params | {q.name: q.moved(start, step)}
            total = q.log_density_of_log(moved[q.name])[0]
            if in_likelihood:
                total += model.log_lik_at(eta, moved) @ power
            if model.spec.scale_by_sigma or not in_likelihood:
                total += model.coefficient_log_prior(moved)
            return float(total)

        step = slice_step(log_density, 0.0, self._widths[q.name], self.rng)
        params[q.name] = q.moved(start, step)
        self._widths[q.name] += self.adapting * (min(10 * abs(step), 10) - self._widths[q.name]) / 4

    def own_scales(self, params: Params, latents: Latents, eta: Array) -> None:
        """Update in place the scales that single coefficients have to themselves, and beta."""
        model = self.model
        for (term, span), columns in zip(model.terms, self._columns, strict=True):
            if columns is not None:
                full = model.complete(params)
                precision = latents.precision * self.augmented.family.precision(full)
                data = PseudoData(columns, precision, latents.value - eta + model.offset)
                params |= term.own_scales(params["beta"][span], full, data, self.rng)
                eta = latents.value + model.offset - data.residual

    def given_latents(self, params: Params, latents: Latents, power: Array) -> Conditional:
        """Metropolis steps in place, with beta integrated out. Returns the posterior of beta."""

        def log_density(q: Parameter, values: Params, given: Conditional) -> float:
            unit = self.augmented.family.precision(self.model.complete(values))
            own = q.log_density_of_log(values[q.name]) + 0.5 * power.sum() * np.log(unit)
            return given.log_evidence() + float(own[0])

        given = self.augmented.conditional(latents, params)
        for q in self.marginal:
            step = self._steps[q.name] * self._headings[q.name] * self.rng.uniform(0.7, 1.3)
            moved = params | {q.name: q.moved(params[q.name], step)}
            try:
                proposed = self.augmented.conditional(latents, moved)
                gain = log_density(q, moved, proposed) - log_density(q, params, given)
            except np.linalg.LinAlgError:
                gain = -np.inf
            if accept := gain > -self.rng.standard_exponential():
                params[q.name], given = moved[q.name], proposed
            else:  # going on until refused covers more ground than wandering (Gustafson 1998)
                self._headings[q.name] *= -1
            change = np.exp(self.adapting * (accept - _WANTED_ACCEPTANCE))
            self._steps[q.name] = min(3.0, self._steps[q.name] * change)
        return given
