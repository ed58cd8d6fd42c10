"""Effects that fall into small blocks: in closed form if Gaussian, and otherwise by quadrature."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from mixloo_core.arrays import Array, Index, Mask, Params, blocks
from mixloo_core.engines.effects import quadrature, triangles
from mixloo_core.engines.effects.base import Integrated, Integrator, at
from mixloo_core.engines.effects.conditional import Conditional
from mixloo_core.engines.effects.layout import Stack, stacks
from mixloo_core.model.families.base import even_normals
from mixloo_core.model.laws import normal_log_density
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.effects import Effects
from mixloo_core.threads import keep_freed_memory, mapped

T = TypeVar("T")
_CELLS = 200_000
_FEWEST_THREADED = 16  # with fewer tasks, threads spend more on taking turns than they gain
_NEWTON_TERMS = 8  # what finding a block's mode costs, in evaluations of its rows
_TOTAL_NOISE, _BLOCK_NOISE = 0.15, 0.03
"""Noise of 0.15 in log L costs 2% of the effective points. Noise of 0.03 in a ratio biases it by
0.001, where draws come from a chain and no weight corrects for it."""
_SPARE_ROWS = 20_000
"""Blocks are integrated again without a piece, up to the table's length and this many rows."""
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class _Cuts:
    """A stack's rows, cut wherever the block or the piece changes. Each array counts the cuts."""

    stack: Stack
    start: Index
    """Among the stack's rows, laid end to end."""
    block: Index
    piece: Index
    length: Array
    again: Mask
    """Whether its block is integrated again without it. Otherwise its nodes are reweighted."""

    @classmethod
    def of(cls, stack: Stack, pieces: Index, gaussian: bool) -> "_Cuts":
        own = pieces[stack.rows]
        start = np.flatnonzero(np.diff(own, axis=1, prepend=-1))
        length = np.add.reduceat(stack.power.ravel(), start)
        cuts = cls(stack, start, start // own.shape[1], own.ravel()[start], length, length < 0)
        return replace(cuts, again=gaussian & (length > 1) & ~cuts.whole)

    def of_blocks(self, which: Index) -> "_Cuts":
        """Those of some blocks, in ascending order."""
        kept, width = np.isin(self.block, which), self.stack.rows.shape[1]
        block = which.searchsorted(self.block[kept])
        start = block * width + self.start[kept] % width
        return _Cuts(
            self.stack.take(which),
            start,
            block,
            self.piece[kept],
            self.length[kept],
            self.again[kept],
        )

    @cached_property
    def whole(self) -> Mask:
        """Whether it is all of its block, whose effects are then left with their prior."""
        return self.length == self.stack.power.sum(axis=1)[self.block]


@dataclass(frozen=True, eq=False)
class _Pass:
    """The last axis counts the points."""

    total: Array
    """For each block."""
    log_lik: Array
    """For each cut."""
    etas: Array | None = None
    variance: Array | None = None


class SmallBlocks(Integrator):
    """`block` numbers the block that each row is in."""

    def __init__(
        self, model: Model, effects: Sequence[Effects], pieces: Index, block: Index
    ) -> None:
        super().__init__(model, effects, pieces)
        keep_freed_memory()
        self.gaussian = model.family.conjugate
        self.cuts = [_Cuts.of(s, pieces, self.gaussian) for s in stacks(effects, block, pieces)]
        self.size = max(cuts.stack.z.shape[2] for cuts in self.cuts)
        self.nodes = 1 if self.gaussian else quadrature.SIZES[min(2 * self.size - 2, 4)]
        self._price()

    def beware(self, pieces: Index) -> None:
        if not self.gaussian:
            self.cuts = [
                replace(c, again=c.again | np.isin(c.piece, pieces) & ~c.whole) for c in self.cuts
            ]

    def around(self, row: int) -> "SmallBlocks":
        near, piece = copy(self), self.pieces[row]
        near.cuts = [
            cuts.of_blocks(np.unique(cuts.block[cuts.piece == piece]))
            for cuts in self.cuts
            if piece in cuts.piece
        ]
        return near

    def _price(self) -> None:
        rows = sum((len(c.stack.rows) + c.again.sum()) * c.stack.rows.shape[1] for c in self.cuts)
        doubled = 1 + (not self.model.family.log_concave)
        self.cost = float(rows * (doubled * self.nodes + _NEWTON_TERMS) * (1 + self.size / 10))

    def _parts(self, stack: Stack, points: int) -> Iterator[slice]:
        count, length, size = stack.z.shape
        return blocks(points, count * max(length * max(4, self.nodes), size * size), _CELLS)

    def _over(
        self, work: Callable[[_Cuts, Params, np.random.Generator], T], params: Params, salt: int
    ) -> Iterator[tuple[_Cuts, slice, T]]:
        """Each stack at a few points at a time. The points and `salt` decide the shifts."""

        def task(which: tuple[int, slice]) -> tuple[_Cuts, slice, T]:
            (number, part), some = which, at(params, which[1])
            content = zlib.crc32(np.hstack([v[:, :1] for v in some.values()]).tobytes())
            rng = np.random.default_rng([number, salt, content if salt else 0])
            with np.errstate(all="ignore"):
                return self.cuts[number], part, work(self.cuts[number], some, rng)

        size = len(params["beta"])
        tasks = [(k, part) for k, c in enumerate(self.cuts) for part in self._parts(c.stack, size)]
        return mapped(task, tasks, fewest=_FEWEST_THREADED)

    def _totals(self, given: Conditional, rng: np.random.Generator, steady: bool = False) -> Array:
        if self.gaussian:
            return _closed_form(given)[0]
        return quadrature.summed(quadrature.nodes(given, self.nodes, rng, steady).log_weights)[0]

    def log_total(self, params: Params, powers: Array, *, steady: bool = False) -> Array:
        def work(cuts: _Cuts, some: Params, rng: np.random.Generator) -> Array:
            stack = replace(cuts.stack, power=cuts.stack.power * powers[cuts.stack.rows])
            return self._totals(Conditional.of(self, stack, some), rng, steady).sum(axis=0)

        total = np.full(len(params["beta"]), powers @ self.model.design.log_jacobian)
        for _, part, values in self._over(work, params, int(not steady)):
            total[part] += values
        return total

    def integrated(self, params: Params, *, predict: bool = False) -> Integrated:
        def work(cuts: _Cuts, some: Params, rng: np.random.Generator) -> _Pass:
            return self._pass(cuts, some, rng, predict)

        result = self.blank(len(params["beta"]), predict)
        for cuts, part, found in self._over(work, params, 1):
            result.total[part] += found.total.sum(axis=0)
            if self.count == self.model.n:
                result.log_lik[cuts.piece, part] += found.log_lik
            else:  # a piece may reach into several blocks
                np.add.at(result.log_lik[:, part], cuts.piece, found.log_lik)
            if result.etas is not None:
                result.etas[:, cuts.piece, part] = found.etas
            if result.variance is not None:
                result.variance[cuts.piece, part] = found.variance
        return result

    def _pass(self, cuts: _Cuts, params: Params, rng: np.random.Generator, predict: bool) -> _Pass:
        given = Conditional.of(self, cuts.stack, params)
        found = (
            _gaussian(given, cuts) if self.gaussian else self._reweighted(given, cuts, rng, predict)
        )
        found.log_lik[cuts.whole] = found.total[cuts.block[cuts.whole]]
        again, (count, length) = np.flatnonzero(cuts.again), cuts.stack.rows.shape
        for which in (again[part] for part in blocks(len(again), 1, 2 * count)):
            stack = cuts.stack.take(cuts.block[which]).without(self.pieces, cuts.piece[which])
            copies = Conditional.of(self, stack, params)
            if self.gaussian:
                without = self._totals(copies, rng)
            else:
                nodes = quadrature.nodes(copies, self.nodes, rng)
                without, weights = quadrature.summed(nodes.log_weights)
                if found.etas is not None:
                    places = length * np.arange(len(which)) + cuts.start[which] % length
                    found.etas[:, which] = _predictors(nodes, places, weights, rng)
            found.log_lik[which] = found.total[cuts.block[which]] - without
        return found

    def _reweighted(
        self, given: Conditional, cuts: _Cuts, rng: np.random.Generator, predict: bool
    ) -> _Pass:
        nodes = quadrature.nodes(given, self.nodes, rng)
        total, points = quadrature.summed(nodes.log_weights)[0], nodes.terms.shape[-1]
        if cuts.whole.all():
            found = _Pass(total, total.copy())
        else:
            terms = nodes.terms.reshape(len(nodes.terms), -1, points)
            single = (cuts.length == 1).all()
            own = terms[:, cuts.start] if single else np.add.reduceat(terms, cuts.start, axis=1)
            without, weights = quadrature.summed(nodes.log_weights[:, cuts.block] - own)
            found = _Pass(total, total[cuts.block] - without)
        if not predict:
            return found
        etas = np.empty((len(given.fixed), len(cuts.start), points))
        if not cuts.whole.all():
            etas[:] = _predictors(nodes, cuts.start, weights, rng)
        if cuts.whole.any():
            standard = even_normals(nodes.u.shape[1:], rng)
            alone = np.array(given.etas(given.prior.from_standard(standard)))
            etas[:, cuts.whole] = alone[:, cuts.block[cuts.whole], 0]
        return replace(found, etas=etas)

    def calibrate(self, params: Params) -> None:
        """Two passes with different shifts measure the noise of each block and of each cut."""
        if self.gaussian:
            return
        with np.errstate(all="ignore"):
            middle = {name: np.median(values, axis=0)[None] for name, values in params.items()}
            self.cuts = [replace(c, stack=self._started(c.stack, middle)) for c in self.cuts]
        for count in quadrature.SIZES[quadrature.SIZES.index(self.nodes) :]:
            self.nodes = count
            of_blocks, of_cuts = self._noise(params)
            self.noise = float(np.sqrt(sum(noise @ noise for noise in of_blocks)))
            self.piece_noise = max(float(noise.max()) for noise in of_blocks)
            if self.noise <= _TOTAL_NOISE and self.piece_noise <= _BLOCK_NOISE * self.size**0.5:
                break
        gains = [
            noise * (~cuts.whole & (noise > np.maximum(_BLOCK_NOISE, 2 * own[cuts.block])))
            for cuts, own, noise in zip(self.cuts, of_blocks, of_cuts, strict=True)
        ]
        rows = np.concatenate([np.full(len(c.start), c.stack.rows.shape[1]) for c in self.cuts])
        order = np.argsort(-(every := np.concatenate(gains)))
        beyond = order[rows[order].cumsum() > self.model.n + _SPARE_ROWS]
        least = every[beyond].max(initial=0)
        self.cuts = [replace(c, again=g > least) for c, g in zip(self.cuts, gains, strict=True)]
        self.piece_noise = max(self.piece_noise, float(least))
        self._price()

    def _started(self, stack: Stack, point: Params) -> Stack:
        centre = Conditional.of(self, stack, point).laplace().centre[..., 0]
        return replace(stack, start=np.nan_to_num(centre))

    def _noise(self, params: Params) -> tuple[list[Array], list[Array]]:
        def work(cuts: _Cuts, some: Params, rng: np.random.Generator) -> Array:
            given = Conditional.of(self, cuts.stack, some)
            a, b = (self._reweighted(given, cuts, rng, False) for _ in range(2))
            gaps = np.vstack([a.total - b.total, a.log_lik - b.log_lik])
            return np.fmin(gaps * gaps, 1e6).sum(axis=1) / (2 * len(params["beta"]))

        squares: dict[_Cuts, Array] = {}
        for cuts, _, values in self._over(work, params, 2):
            squares[cuts] = squares.get(cuts, 0) + values
        pairs = [np.split(np.sqrt(squares[c]), [len(c.stack.rows)]) for c in self.cuts]
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]

    def draw(
        self,
        params: Params,
        picks: Index,
        powers: Array,
        left_out: Index | None,
        rng: np.random.Generator,
    ) -> Params:
        drawn, size = self.room(params, picks, rng), len(params["beta"])

        def work(task: tuple[Stack, slice, np.random.Generator]) -> None:
            stack, part, own = task
            stack = replace(stack, power=stack.power * powers[stack.rows])
            given = Conditional.of(self, stack, at(params, part))
            span = slice(*picks.searchsorted([part.start, part.stop]))
            u = self._drawn(given, picks[span] - part.start, own)
            for effects, slots, places in stack.places():
                drawn[effects.name][span, places] = u[:, slots].transpose(2, 0, 1)

        tasks = [(c.stack, part) for c in self.cuts for part in self._parts(c.stack, size)]
        list(
            mapped(
                work,
                [(*t, r) for t, r in zip(tasks, rng.spawn(len(tasks)), strict=True)],
                fewest=_FEWEST_THREADED,
            )
        )
        if left_out is not None:
            self._redraw(drawn, params, picks, left_out, rng)
        return drawn

    def _redraw(
        self, drawn: Params, params: Params, picks: Index, left_out: Index, rng: np.random.Generator
    ) -> None:
        """The blocks that each draw's piece reaches into, without that piece."""
        for cuts in self.cuts:
            draws, which = np.nonzero(left_out[:, None] == cuts.piece)
            for part in blocks(len(draws), cuts.stack.z[0].size * max(4, self.nodes), _CELLS):
                some = draws[part]
                stack = cuts.stack.take(cuts.block[which[part]])
                stack = stack.without(self.pieces, left_out[some])
                given = Conditional.paired(self.model, stack, at(params, picks[some]))
                u = self._drawn(given, np.zeros(1, np.intp), rng)
                for effects, slots, places in stack.places():
                    drawn[effects.name][some[:, None], places] = u[:, slots, 0]

    def _drawn(self, given: Conditional, picks: Index, rng: np.random.Generator) -> Array:
        """Shape (blocks, size, draws)."""
        count, _, size = given.stack.z.shape
        if self.gaussian:
            fit, noise = given.laplace(), rng.standard_normal((count, size, len(picks)))
            return fit.centre[..., picks] + triangles.backward(fit.lower[..., picks], noise)
        nodes = quadrature.nodes(given, self.nodes, rng)
        weights = quadrature.summed(nodes.log_weights)[1][..., picks]
        node = quadrature.picked(weights, rng.random((count, len(picks))))
        return nodes.u[node, np.arange(count)[:, None], :, picks].transpose(0, 2, 1)


def _closed_form(given: Conditional) -> tuple[Array, Array, Array]:
    """Each block's log integral, the linear predictor at the mode, and the curvature's factor."""
    fit = given.laplace()
    etas = given.etas(fit.centre)
    height = given.terms([eta.copy() for eta in etas]).sum(axis=1) + given.log_prior(fit.centre)
    return height - triangles.log_volume(fit.lower), etas[0], fit.lower


def _gaussian(given: Conditional, cuts: _Cuts) -> _Pass:
    """For the cuts of one row, from its residual and its leverage."""
    (total, eta, lower), z = _closed_form(given), given.stack.z
    size, points = lower.shape[2:]
    inverse = triangles.forward(lower, np.eye(size)[:, None, :, None])
    covariance = np.einsum("jbks,lbks->bjls", inverse, inverse).reshape(len(z), -1, points)
    variance = (z[..., None] * z[:, :, None]).reshape(*z.shape[:2], -1) @ covariance
    eta, variance = (values.reshape(-1, points)[cuts.start] for values in (eta, variance))
    y, sigma = (
        given.model.design.y[given.stack.rows.ravel()[cuts.start], None],
        given.params["sigma"],
    )
    slack = np.maximum(1 - variance / sigma**2, 1e-15)
    error = (y - eta) / slack
    log_lik = normal_log_density(error, sigma / np.sqrt(slack))
    return _Pass(total, log_lik, (y - error)[None], variance / slack)


def _predictors(
    nodes: quadrature.Nodes, places: Index, weights: Array, rng: np.random.Generator
) -> Array:
    """One draw of these rows' linear predictors at each point, spread evenly over the points."""
    count, points = weights.shape[1:]
    node = quadrature.picked(weights, (rng.random((count, 1)) + _GOLDEN * np.arange(points)) % 1)
    flat = (eta.reshape(len(eta), -1, points) for eta in nodes.given.etas(nodes.u))
    return np.array([eta[node, places[:, None], np.arange(points)] for eta in flat])
