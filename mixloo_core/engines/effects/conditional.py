"""The posterior of some blocks' effects given the other unknowns: its mode and its curvature."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixloo_core.arrays import Array, Index, Params
from mixloo_core.engines.effects import triangles
from mixloo_core.engines.effects.base import Integrator, prior_precision
from mixloo_core.engines.effects.layout import Stack
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families.base import named_etas
from mixloo_core.model.regression import Model

_MOST_STEPS = 80
_CONVERGED = 0.05  # the last step's squared length, in sds; the next would be about its square
_LONGEST_STEP = 2.0  # in the family's unit; Newton's method overshoots a logistic beyond 2.2
_LOWEST = -1e9
"""A term is taken out of its block's sum again, and a lower one would drown the others' digits."""
_STEEPEST = 1e10


@dataclass(frozen=True, eq=False)
class Normal:
    """A normal distribution of each block's effects."""

    centre: Array
    """Shape (blocks, size, points)."""
    lower: Array
    """The Cholesky factor of its precision, shape (blocks, size, size, points)."""

    def from_standard(self, standard: Array) -> Array:
        """Effects from standard values, of shape (..., blocks, size, points)."""
        return self.centre + triangles.backward(self.lower, standard)


@dataclass(frozen=True, eq=False)
class Conditional:
    """A stack at some points. The last axis of each array counts the points."""

    model: Model
    stack: Stack
    fixed: list[Array]
    """Each linear predictor without these effects, shape (blocks, rows, points)."""
    params: Params
    """The family's, which broadcast against `fixed`."""
    precision: Array
    """The prior's, shape (1 or blocks, size, size, points)."""

    @classmethod
    def of(cls, owner: Integrator, stack: Stack, params: Params) -> "Conditional":
        """Every block at every point."""
        model = owner.model
        etas = model.predictors(params, stack.rows.ravel(), owner.given)
        fixed = [np.ascontiguousarray(eta.T).reshape(*stack.rows.shape, -1) for eta in etas]
        own = {name: values.T for name, values in _of_family(model, params).items()}
        precision = _precision(stack, params).transpose(1, 2, 0)[None].copy()
        return cls(model, stack, fixed, own, precision)

    @classmethod
    def paired(cls, model: Model, stack: Stack, params: Params) -> "Conditional":
        """Each block at a point of its own. The stack must hold all of the model's terms."""
        terms = model.x[stack.rows] * params["beta"][:, None]
        fixed = [terms[..., places].sum(axis=2)[..., None] for places in model.feeds]
        fixed[0] += model.offset[stack.rows][..., None]
        own = {name: values[..., None] for name, values in _of_family(model, params).items()}
        return cls(model, stack, fixed, own, _precision(stack, params)[..., None])

    def at(self, points: Index) -> "Conditional":
        """At some of its points."""
        return replace(
            self,
            fixed=[eta[..., points] for eta in self.fixed],
            params={name: values[..., points] for name, values in self.params.items()},
            precision=self.precision[..., points],
        )

    @cached_property
    def _response(self) -> Response:
        return self.model.response[self.stack.rows[..., None]]

    @cached_property
    def _columns(self) -> list[Array]:
        z, outputs = self.stack.z, len(self.fixed)
        return [z] if outputs == 1 else [z * (self.stack.outputs == k) for k in range(outputs)]

    @cached_property
    def prior(self) -> Normal:
        """Of the effects."""
        return Normal(np.zeros((1, 1, 1)), triangles.cholesky(self.precision))

    def shifts(self, u: Array) -> list[Array]:
        """What effects of shape (..., blocks, size, points) add to each linear predictor."""
        return [z * u if z.shape[2] == 1 else z @ u for z in self._columns]

    def etas(self, u: Array) -> list[Array]:
        """Each linear predictor, shape (..., blocks, rows, points)."""
        shifts = self.shifts(u)
        return [np.add(a, b, out=a) for a, b in zip(shifts, self.fixed, strict=True)]

    def terms(self, etas: list[Array]) -> Array:
        """The rows' log-likelihoods, each times its power. It may overwrite `etas`."""
        values = self.model.family.coarse_log_lik(
            self._response, etas[0], self.params | named_etas(etas)
        )
        if not self.model.family.log_concave:  # its nodes also cover the prior's far range
            np.maximum(values, _LOWEST, out=values)
        if (self.stack.power != 1).any():
            values *= self.stack.power[..., None]
        return values

    def log_prior(self, u: Array) -> Array:
        """Shape (..., blocks, points), without the powers of 2π."""
        lower = self.prior.lower
        return triangles.log_volume(lower) - 0.5 * triangles.squared_length(lower, u)

    def _newton(self, u: Array) -> tuple[Array, Array]:
        """The curvature's factor, and the step in units of it."""
        scores, curvatures = self.model.family.slopes(self._response, self.etas(u), self.params)
        (count, length, size), power = self.stack.z.shape, self.stack.power[..., None]
        # A far row's exponential can round the others' curvature away. Scaled, it steps as far.
        if self.model.family.link == "log" and curvatures[0][0].max() > _STEEPEST:
            scale = _STEEPEST / np.maximum(curvatures[0][0], _STEEPEST)
            scores = [score * scale for score in scores]
            curvatures = [[weights * scale for weights in line] for line in curvatures]
        gradient, bend = -np.einsum("...jks,...ks->...js", self.precision, u), self.precision
        for z, score, line in zip(self._columns, scores, curvatures, strict=True):
            gradient = gradient + (power * z).mT @ score
            for other, weights in zip(self._columns, line, strict=True):
                pairs = ((power * z)[..., None] * other[:, :, None]).reshape(count, length, -1)
                bend = bend + (pairs.mT @ np.ascontiguousarray(weights)).reshape(
                    count, size, size, -1
                )
        lower = triangles.cholesky(bend)
        return lower, triangles.forward(lower, gradient)

    def laplace(self) -> Normal:
        """The normal distribution at the mode. For a Gaussian response it is the posterior."""
        family, points = self.model.family, self.fixed[0].shape[-1]
        centre = self.stack.start[..., None].repeat(points, axis=2)
        result = Normal(centre, np.empty((*centre.shape[:2], *centre.shape[1:])))
        going, some = np.arange(points), self
        for _ in range(_MOST_STEPS):
            lower, scaled = some._newton(centre[..., going])
            step = triangles.backward(lower, scaled)
            if not family.conjugate:
                shifts = zip(some.shifts(step), family.units, strict=True)
                longest = np.max([np.abs(s).max(axis=1) / unit for s, unit in shifts], axis=0)
                step /= np.maximum(1, longest[:, None] / _LONGEST_STEP)
            centre[..., going] += step
            result.lower[..., going] = lower
            far = ((scaled**2).sum(axis=1) > _CONVERGED).any(axis=0)
            if family.conjugate or not far.any():
                break
            if not far.all():
                going, some = going[far], some.at(np.flatnonzero(far))
        return result


def _of_family(model: Model, params: Params) -> Params:
    size, family = len(params["beta"]), model.family
    fixed = {name: np.full((size, 1), value) for name, value in family.fixed.items()}
    return fixed | {q.name: params[q.name] for q in family.sampled}


def _precision(stack: Stack, params: Params) -> Array:
    return prior_precision([(effects, some.shape[1]) for effects, some in stack.levels], params)
