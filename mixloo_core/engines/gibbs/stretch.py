"""Moves of a horseshoe's shared scales under a logistic likelihood, compiled by Numba.

A wide table is nearly separable, so its likelihood says little about the size of beta. The latents
say much more, and given them that size can only creep. These moves have the latents integrated out.
Each is a slice step along one direction, on the log scale. Callers import this module on first use.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mixloo_core.arrays import Array, Params
from mixloo_core.model.compiled import compiler
from mixloo_core.model.regression import Model

_compiled = compiler({"reassoc", "contract"})

# What each direction moves. All else stays, and z is a shrunk coefficient over its prior sd.
_TAU_AND_BETA, _TAU_GIVEN_Z, _ALL_GIVEN_Z, _TAU_AGAINST_LAMBDA, _SLAB = range(5)
_DIRECTIONS = 5
_WIDTH, _TRIES = 1.5, 20


class _Rows(NamedTuple):
    columns: Array
    """Shape (coefficients, rows)."""
    successes: Array
    trials: Array
    eta: Array


class _Shrinkage(NamedTuple):
    beta: Array
    local: Array
    tau: Array
    slab: Array
    first: int
    """The place in beta of the first shrunk coefficient. An intercept may stand before it."""
    unit: float
    """The global scale at which τ is 1."""
    slab_shape: float
    slab_scale: float
    intercept_sd: float


class Stretch:
    """The moves of one chain."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        self._count = model.p - sum(term.size for term in model.added_terms)
        self._columns = np.ascontiguousarray(model.x[:, : self._count].T)
        slab = next(q.law.arguments for q in model.prior.sampled if q.name == "c2")
        constants = model.prior.scale, slab["shape"], slab["scale"], model.intercept_sd or np.inf
        self._constants = model.first, *map(float, constants)

    def move(self, params: Params, eta: Array, power: Array) -> Array:
        """Update `params` in place, with each row's likelihood to its power. Returns eta."""
        scales = {name: params[name].copy() for name in ("lambda", "tau", "c2")}
        params |= scales
        rows = self._columns, power * self._model.design.y, power * self._model.trials, eta.copy()
        shrinkage = params["beta"][: self._count], *scales.values(), *self._constants
        _slice_steps(rows, shrinkage, self._rng.random((_DIRECTIONS, _TRIES + 2)))
        return rows[-1]


@_compiled
def _slice_steps(of_rows: tuple[Any, ...], of_scales: tuple[Any, ...], uniforms: Array) -> None:
    """Plain tuples, since Numba is slow to recognise named ones at a call."""
    rows, now = _Rows(*of_rows), _Shrinkage(*of_scales)
    part = _times(rows.columns, now.beta)
    rest = rows.eta - part
    for direction in range(_DIRECTIONS):
        level = _log_density(direction, 0.0, rows, now, rest, part)
        level += math.log1p(-uniforms[direction, 0])
        low = -_WIDTH * uniforms[direction, 1]
        high = low + _WIDTH
        for uniform in uniforms[direction, 2:]:
            step = low + uniform * (high - low)
            if _log_density(direction, step, rows, now, rest, part) > level:
                part = _take(direction, step, rows, now, part)
                break
            low, high = (step, high) if step < 0 else (low, step)
    rows.eta[:] = rest + part


@_compiled
def _log_density(
    direction: int, step: float, rows: _Rows, now: _Shrinkage, rest: Array, part: Array
) -> float:
    """Of the posterior, with the move's Jacobian. `part` is the share of eta that beta makes."""
    growth = math.exp(step)
    if direction == _SLAB:
        return _slab_prior(now, growth) + _coefficients_prior(now, 1 / growth)
    total = step - math.log1p((now.tau[0] * growth) ** 2)
    if direction == _TAU_AGAINST_LAMBDA:
        for local in now.local:
            total -= math.log(growth / local + local / growth)
        return total
    if direction == _TAU_GIVEN_Z:
        return total + _log_lik(rows, rest, _times(rows.columns, _given_z(now, growth)), 1.0)
    total += _log_lik(rows, rest, part, growth)
    for intercept in now.beta[: now.first]:
        total += step - (growth * intercept / now.intercept_sd) ** 2 / 2
    if direction == _ALL_GIVEN_Z:
        return total + _slab_prior(now, growth**2)
    return total + _coefficients_prior(now, growth**2)


@_compiled
def _take(direction: int, step: float, rows: _Rows, now: _Shrinkage, part: Array) -> Array:
    """Make the step, in place. Returns the new `part`."""
    growth = math.exp(step)
    if direction == _SLAB:
        now.slab[0] *= growth
        return part
    if direction == _TAU_AGAINST_LAMBDA:
        now.local[:] /= growth
    elif direction == _TAU_GIVEN_Z:
        now.beta[:] = _given_z(now, growth)
        part = _times(rows.columns, now.beta)
    else:
        now.beta[:] *= growth
        part = part * growth
    now.tau[0] *= growth
    if direction == _ALL_GIVEN_Z:
        now.slab[0] *= growth**2
    return part


@_compiled
def _slab_prior(now: _Shrinkage, growth: float) -> float:
    return -now.slab_shape * math.log(growth) - now.slab_scale / (now.slab[0] * growth)


@_compiled
def _coefficients_prior(now: _Shrinkage, tightening: float) -> float:
    """The terms of beta's prior that change when the slab's precision is multiplied by this."""
    total, precision, shared = 0.0, tightening / now.slab[0], now.unit * now.tau[0]
    for k, beta in enumerate(now.beta[now.first :]):
        total += math.log(1 / (shared * now.local[k]) ** 2 + precision) - precision * beta**2
    return total / 2


@_compiled
def _given_z(now: _Shrinkage, growth: float) -> Array:
    """beta, were τ multiplied by this."""
    result, shared = now.beta.copy(), now.unit * now.tau[0]
    shrunk = result[now.first :]
    for k in range(len(shrunk)):
        capped = (shared * now.local[k]) ** 2 / now.slab[0]
        shrunk[k] *= growth * math.sqrt((1 + capped) / (1 + capped * growth**2))
    return result


@_compiled
def _times(columns: Array, beta: Array) -> Array:
    result = np.zeros(columns.shape[1])
    for k in range(len(beta)):
        for row in range(len(result)):
            result[row] += beta[k] * columns[k, row]
    return result


@_compiled
def _log_lik(rows: _Rows, rest: Array, part: Array, growth: float) -> float:
    total = 0.0
    for row in range(len(rest)):
        eta = rest[row] + growth * part[row]
        softplus = max(eta, 0.0) + math.log1p(math.exp(-abs(eta)))
        total += rows.successes[row] * eta - rows.trials[row] * softplus
    return total
