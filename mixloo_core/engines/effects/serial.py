"""The closed form for effects beside AR(1) errors.

Taking from each row what the one before it predicts leaves independent errors, and so a plain
Gaussian model. A block holds whole series, and all the effects that they touch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks
from mixloo_core.engines.effects.base import Integrated, Integrator, at, prior_precision
from mixloo_core.engines.effects.layout import Stack, find_blocks, stacks
from mixloo_core.formula.outcome import CLOCK
from mixloo_core.formula.time import series_of
from mixloo_core.model.families.autoregressive import Neighbours
from mixloo_core.model.laws import normal_log_density
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.effects import Effects

_FLOPS_A_TERM = 40


@dataclass(frozen=True, eq=False)
class _Solution:
    """The effects' posterior. Each array begins with the axes (points, blocks)."""

    total: Array
    mean: Array
    root: Array
    """Of the covariance."""
    lines: Array
    """Each row's columns, and last its error without the effects."""


class SerialBlocks(Integrator):
    """`block` numbers the block that each row is in. A piece is one row, or whole series."""

    def __init__(
        self, model: Model, effects: Sequence[Effects], pieces: Index, block: Index
    ) -> None:
        super().__init__(model, effects, pieces)
        self.clock = model.design.parts[CLOCK]
        self.stacks = list(stacks(effects, block, pieces))
        self.place = np.empty(model.n, np.intp)
        """Of each row among its stack's, laid end to end."""
        for stack in self.stacks:
            self.place[stack.rows[stack.power > 0]] = np.flatnonzero(stack.power)
        cut = len(np.unique(block * self.count + pieces)) / (block.max() + 1)
        self.cost = (2 if self.count == model.n else 1 + cut) * sum(
            s.rows.size * (3 + s.z.shape[2] * (1 + s.z.shape[2] / _FLOPS_A_TERM))
            for s in self.stacks
        )

    @classmethod
    def of(
        cls, model: Model, effects: Sequence[Effects], pieces: Index, most: int
    ) -> "SerialBlocks | None":
        """None if a block would hold more than `most` effects."""
        series = series_of(model.design.parts[CLOCK])
        levels, none = ("",) * (series.max() + 1), np.empty((model.n, 0))
        links = replace(effects[0], index=series, levels=levels, columns=none)
        block = find_blocks([*effects, links], most)
        return None if block is None else cls(model, effects, pieces, block)

    def _parts(self, stack: Stack, points: int) -> Iterator[slice]:
        count, length, size = stack.z.shape
        return blocks(points, count * (length + size) * (size + 1))

    def _filtered(
        self, stack: Stack, lines: Array, near: Neighbours, params: Params
    ) -> tuple[Array, Array]:
        """`lines` less what the rows' neighbours predict of them; and the sd of what is left."""
        own, flat = near[stack.rows.ravel()], lines.reshape(len(lines), -1, lines.shape[-1])
        *weights, sd = own.weights(self.model.complete(params))
        rest = flat.copy()
        for weight, places, gaps in zip(weights, own.places, own.gaps, strict=True):
            if gaps.any():
                rest -= weight[..., None] * flat[:, self.place[places] * (gaps > 0)]
        return rest.reshape(lines.shape), sd.reshape(lines.shape[:-1])

    @np.errstate(all="ignore")
    def _solved(self, stack: Stack, params: Params, powers: Array) -> _Solution:
        """A row of power zero is a gap."""
        model, rows, kept = self.model, stack.rows, np.flatnonzero(powers)
        near = Neighbours.of(self.clock, self.clock[kept]).earlier
        errors = (
            model.design.y[rows.ravel()] - model.predictors(params, rows.ravel(), self.given)[0]
        )
        lines = np.empty((len(errors), *rows.shape, stack.z.shape[2] + 1))
        lines[..., :-1], lines[..., -1] = stack.z, errors.reshape(-1, *rows.shape)
        white, sd = self._filtered(stack, lines, replace(near, places=kept[near.places]), params)
        power = stack.power * powers[rows]
        white *= (np.sqrt(power) / sd)[..., None]
        products = white.mT @ white
        parts = [(term, some.shape[1]) for term, some in stack.levels]
        precision = products[..., :-1, :-1] + prior_precision(parts, params)[:, None]
        void = ~np.isfinite(precision.sum(axis=(-2, -1)))
        precision[void] = np.eye(precision.shape[-1])
        # Against rounding, where a huge sd leaves a direction almost free.
        precision *= 1 + 1e-13 * np.eye(precision.shape[-1])
        root = np.linalg.inv(np.linalg.cholesky(precision)).mT
        pull = np.vecmat(products[..., :-1, -1], root)
        total = (np.vecdot(pull, pull) - products[..., -1, -1]) / 2
        total += np.log(root.diagonal(0, -2, -1)).sum(axis=-1)
        total -= (power * np.log(np.sqrt(2 * np.pi) * sd)).sum(axis=-1)
        for term, count in parts:
            total -= term.log_volume(params)[:, None] * count / len(term.levels)
        return _Solution(np.where(void, np.nan, total), np.matvec(root, pull), root, lines)

    def _total(self, some: Sequence[Stack], params: Params, powers: Array) -> Array:
        total = np.zeros(len(params["beta"]))
        for stack in some:
            for part in self._parts(stack, len(total)):
                total[part] += self._solved(stack, at(params, part), powers).total.sum(axis=1)
        return total

    def log_total(self, params: Params, powers: Array, *, steady: bool = False) -> Array:
        return self._total(self.stacks, params, powers) + powers @ self.model.design.log_jacobian

    def _touched_by(self, piece: int) -> list[Stack]:
        hits = ((s, (self.pieces[s.rows] == piece).any(axis=1)) for s in self.stacks)
        return [stack for stack, hit in hits if hit.any()]

    @np.errstate(all="ignore")
    def integrated(self, params: Params, *, predict: bool = False) -> Integrated:
        model, result = self.model, self.blank(len(params["beta"]), False)
        if predict:
            etas, variance = np.empty((2, 1, *result.log_lik.shape), result.log_lik.dtype)
            result = replace(result, etas=etas, variance=variance[0])
        for stack in self.stacks:
            for part in self._parts(stack, len(result.total)):
                found = self._solved(stack, some := at(params, part), np.ones(model.n))
                result.total[part] += found.total.sum(axis=1)
                if self.count == model.n:
                    self._record_rows(stack, some, found, result, part)
                else:
                    self._record_series(stack, some, found, result.log_lik[:, part])
        return result

    def _record_rows(
        self, stack: Stack, params: Params, found: _Solution, result: Integrated, part: slice
    ) -> None:
        """From each row's residual and leverage, once its neighbours' shares are taken out."""
        rest, sd = self._filtered(stack, found.lines, self.model.neighbours, params)
        spread = rest[..., :-1] @ found.root
        slack = np.maximum(1 - np.vecdot(spread, spread) / sd**2, 1e-15)
        error = (rest[..., -1] - np.matvec(rest[..., :-1], found.mean)) / slack
        real = stack.power > 0
        error, sd, rows = error[:, real], (sd / np.sqrt(slack))[:, real], stack.rows[real]
        result.log_lik[self.pieces[rows], part] += normal_log_density(error, sd).T
        if result.etas is not None and result.variance is not None:
            result.etas[0, rows, part] = (self.model.design.y[rows] - error).T
            result.variance[rows, part] = (sd**2 - self.model.complete(params)["sigma"] ** 2).T

    def _record_series(
        self, stack: Stack, params: Params, found: _Solution, log_lik: Array
    ) -> None:
        """Every block without its first piece, then without its second, and so on."""
        own = self.pieces[stack.rows]
        turns = (np.diff(own, axis=1, prepend=own[:, :1]) != 0).cumsum(axis=1)
        for turn in range(turns.max() + 1):
            fewer = replace(stack, power=stack.power * (turns != turn))
            gains = found.total - self._solved(fewer, params, np.ones(self.model.n)).total
            has = turns[:, -1] >= turn
            np.add.at(log_lik, own[has, (turns == turn).argmax(axis=1)[has]], gains[:, has].T)

    def draw(
        self,
        params: Params,
        picks: Index,
        powers: Array,
        left_out: Index | None,
        rng: np.random.Generator,
    ) -> Params:
        drawn = self.room(params, picks, rng)

        def fill(some: Sequence[Stack], draws: Index, powers: Array) -> None:
            for stack, part in ((s, part) for s in some for part in self._parts(s, len(draws))):
                points, which = np.unique(picks[draws[part]], return_inverse=True)
                found = self._solved(stack, at(params, points), powers)
                u = found.mean[which]
                u += np.matvec(found.root[which], rng.standard_normal(u.shape))
                for term, slots, places in stack.places():
                    drawn[term.name][draws[part, None, None], places] = u[..., slots]

        fill(self.stacks, np.arange(len(picks)), powers)
        for piece in () if left_out is None else np.unique(left_out):
            draws = np.flatnonzero(left_out == piece)
            fill(self._touched_by(piece), draws, powers * (self.pieces != piece))
        return drawn
