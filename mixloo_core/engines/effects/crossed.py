"""The closed form for a Gaussian response whose effects are all linked, as crossed ones are.

The largest factor's effects are independent of each other given the rest. They are integrated out
level by level, which leaves one dense system for the rest alone: its Schur complement.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import scipy  # its subpackages load on first use

from mixloo_core.arrays import Array, Index, Params, blocks
from mixloo_core.engines.effects.base import Integrated, Integrator, at, prior_precision
from mixloo_core.model.laws import normal_log_density
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.effects import Effects
from mixloo_core.threads import mapped

_FLOPS_A_TERM = 40  # a product of dense matrices does this many in the time of one term


def split_largest(effects: Sequence[Effects]) -> tuple[list[Effects], list[Effects]]:
    """The terms of the factor with the most effects, and the others."""
    largest = max(effects, key=lambda term: term.size)
    first = [term for term in effects if np.array_equal(term.index, largest.index)]
    return first, [term for term in effects if term not in first]


class Crossed(Integrator):
    """`first` stands for the largest factor's effects, and `rest` for the others."""

    def __init__(self, model: Model, effects: Sequence[Effects], pieces: Index) -> None:
        super().__init__(model, effects, pieces)
        self.first, self.rest = split_largest(effects)
        self.index, self.levels = self.first[0].index, len(self.first[0].levels)
        self.z = np.hstack([term.columns for term in self.first])
        self.depth, self.size = self.z.shape[1], sum(term.size for term in self.rest)
        starts = np.cumsum([0, *(term.size for term in self.rest)])
        self.slots = np.hstack(
            [
                start + term.depth * term.index[:, None] + np.arange(term.depth)
                for term, start in zip(self.rest, starts, strict=False)
            ]
        )
        self.values = np.hstack([term.columns for term in self.rest])
        own = self.depth * self.index[:, None] + np.arange(self.depth)
        self.of_first = _by_rows(self.z, own, self.levels * self.depth)
        self.of_rest = _by_rows(self.values, self.slots, self.size)
        self.products = [
            _pairs(self.z, own, self.z, own % self.depth, self.levels * self.depth, self.depth),
            _pairs(self.z, own, self.values, self.slots, self.levels * self.depth, self.size),
            _pairs(self.values, self.slots, self.values, self.slots, self.size, self.size),
        ]
        self.cells = (self.levels * self.depth + self.size) * self.size
        self.cells += model.n * self.slots.shape[1] * (self.slots.shape[1] + self.depth)
        passes = 1 if self.count == model.n else self.count + 1
        self.cost = passes * (self.cells * (1 + self.size / _FLOPS_A_TERM) + 4 * model.n)

    @np.errstate(all="ignore")
    def log_total(self, params: Params, powers: Array, *, steady: bool = False) -> Array:
        parts = blocks(len(params["beta"]), self.cells)
        totals = mapped(lambda part: _Solution(self, at(params, part), powers[None]).total, parts)
        return np.concatenate(list(totals)) + powers @ self.model.design.log_jacobian

    @np.errstate(all="ignore")
    def integrated(self, params: Params, *, predict: bool = False) -> Integrated:
        result, ones = self.blank(len(params["beta"]), predict), np.ones(self.model.n)
        if self.count < self.model.n:
            result.total[:] = self.log_total(params, ones)
            for piece in range(self.count):
                result.log_lik[piece] = result.total - self.log_total(
                    params, ones * (self.pieces != piece)
                )
            return result

        def visit(part: slice) -> None:
            found = _Solution(self, at(params, part), ones[None])
            variance = found.variances()
            slack = np.maximum(1 - variance / found.sigma**2, 1e-15)
            error = found.residuals / slack
            result.total[part] += found.total
            log_lik = normal_log_density(error, found.sigma / np.sqrt(slack))
            result.log_lik[self.pieces, part] += log_lik.T
            if result.etas is not None and result.variance is not None:
                result.etas[0, :, part] = (self.model.design.y - error).T
                result.variance[:, part] = (variance / slack).T

        list(mapped(visit, blocks(len(result.total), self.cells)))
        return result

    @np.errstate(all="ignore")
    def draw(
        self,
        params: Params,
        picks: Index,
        powers: Array,
        left_out: Index | None,
        rng: np.random.Generator,
    ) -> Params:
        drawn, parts = self.room(params, picks, rng), list(blocks(len(picks), self.cells))

        def visit(task: tuple[slice, np.random.Generator]) -> None:
            part, own = task
            if left_out is None:
                points, which = np.unique(picks[part], return_inverse=True)
                found = _Solution(self, at(params, points), powers[None])
            else:
                kept, which = self.pieces != left_out[part, None], np.arange(len(picks[part]))
                found = _Solution(self, at(params, picks[part]), powers * kept)
            first, rest = found.draw(which, own)
            for term in self.first:
                values, first = np.split(first, [term.depth], axis=2)
                term.shaped(drawn[term.name])[part] = values.mT
            for term in self.rest:
                values, rest = np.split(rest, [term.size], axis=1)
                term.shaped(drawn[term.name])[part] = values.reshape(len(which), -1, term.depth).mT

        list(mapped(visit, zip(parts, rng.spawn(len(parts)), strict=True)))
        return drawn


class _Solution:
    """The effects' posterior at some points, which the first axis of each array counts."""

    def __init__(self, plan: Crossed, params: Params, powers: Array) -> None:
        """`powers` has shape (1 or points, rows)."""
        self.plan, model, count = plan, plan.model, len(params["beta"])
        self.sigma = np.broadcast_to(model.complete(params)["sigma"], (count, 1))
        unit, shape = self.sigma[..., None] ** -2, (count, plan.levels, plan.depth, -1)
        own, cross, rest = ((pairs @ powers.T).T * unit[:, 0] for pairs in plan.products)
        priors = [
            prior_precision([(term, 1) for term in plan.first], params)[:, None],
            prior_precision([(term, len(term.levels)) for term in plan.rest], params),
        ]
        self.first, volume = _inverse_root(own.reshape(shape) + priors[0])
        whitened = self.first @ cross.reshape(shape)
        self.gain = self.first.mT @ whitened
        flat = whitened.reshape(count, -1, plan.size)
        schur = rest.reshape(priors[1].shape) + priors[1] - flat.mT @ flat
        self.rest, rest_volume = _inverse_root(schur)
        errors = model.design.y - model.predictors(params, effects=plan.given)[0]
        pull = (errors * powers * unit[:, 0]).T
        of_first = self.first @ (plan.of_first.T @ pull).T.reshape(shape)
        of_rest = (plan.of_rest.T @ pull).T[..., None] - flat.mT @ of_first.reshape(count, -1, 1)
        self.rest_mean = self.rest.mT @ (self.rest @ of_rest)
        self.first_mean = self.first.mT @ of_first - self.gain @ self.rest_mean[:, None]
        fitted = plan.of_first @ self.first_mean.reshape(count, -1).T
        self.residuals = errors - (fitted + plan.of_rest @ self.rest_mean[..., 0].T).T
        squares = (self.first_mean * (priors[0] @ self.first_mean)).sum(axis=(1, 2, 3))
        squares += (self.rest_mean * (priors[1] @ self.rest_mean)).sum(axis=(1, 2))
        self.total = (powers * normal_log_density(self.residuals, self.sigma)).sum(axis=1)
        self.total -= squares / 2 + volume.sum(axis=1) + rest_volume
        self.total -= sum(term.log_volume(params) for term in plan.effects)

    def variances(self) -> Array:
        """Of each row's linear predictor, shape (points, rows)."""
        plan, covariance = self.plan, self.rest.mT @ self.rest
        z, index, slots, values = plan.z, plan.index, plan.slots, plan.values
        linked = (self.gain.reshape(len(covariance), -1, plan.size) @ covariance).reshape(
            self.gain.shape
        )
        own = self.first.mT @ self.first + linked @ self.gain.mT
        total = np.einsum("snjk,njk->sn", own[:, index], z[:, :, None] * z[:, None])
        cross = linked[:, index[:, None, None], np.arange(plan.depth)[:, None], slots[:, None]]
        total -= 2 * np.einsum("snjk,njk->sn", cross, z[:, :, None] * values[:, None])
        rest = covariance[:, slots[:, :, None], slots[:, None]]
        return total + np.einsum("snjk,njk->sn", rest, values[:, :, None] * values[:, None])

    def draw(self, points: Index, rng: np.random.Generator) -> tuple[Array, Array]:
        """At each of these points: shapes (draws, levels, depth) and (draws, size)."""
        rest = self.rest[points].mT @ rng.standard_normal(self.rest_mean[points].shape)
        first = self.first[points].mT @ rng.standard_normal(self.first_mean[points].shape)
        first += self.first_mean[points] - self.gain[points] @ rest[:, None]
        return first[..., 0], (self.rest_mean[points] + rest)[..., 0]


def _inverse_root(matrices: Array) -> tuple[Array, Array]:
    """The inverse of each Cholesky factor, and the factor's log determinant; NaN for none."""
    if matrices.shape[-1] == 1:
        return matrices**-0.5, 0.5 * np.log(matrices[..., 0, 0])
    inverse = np.full_like(matrices, np.nan)
    for point, matrix in enumerate(matrices):
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(matrix)
            several = lower.ndim > 2
            inverse[point] = (
                np.linalg.inv(lower) if several else scipy.linalg.lapack.dtrtri(lower, lower=1)[0]
            )
    return inverse, -np.log(np.einsum("...kk->...k", inverse)).sum(axis=-1)


def _by_rows(values: Array, slots: Index, size: int) -> scipy.sparse.csr_array:
    """The sparse matrix that has these values in these slots of each row."""
    starts = np.arange(len(values) + 1) * values.shape[1]
    return scipy.sparse.csr_array((values.ravel(), slots.ravel(), starts), (len(values), size))


def _pairs(
    a: Array, a_slots: Index, b: Array, b_slots: Index, height: int, width: int
) -> scipy.sparse.csc_array:
    """What turns the rows' weights into Aᵀ W B, laid out flat."""
    slots = (width * a_slots[:, :, None] + b_slots[:, None]).reshape(len(a), -1)
    return _by_rows((a[:, :, None] * b[:, None]).reshape(len(a), -1), slots, height * width).T
