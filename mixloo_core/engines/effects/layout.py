"""Which effects must be integrated together, and the rows that they touch.

A block is a set of effects that shares no row with any other: one group's, or one school's with
those of its classes. Blocks of one shape are stacked, so that NumPy treats them all at once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixloo_core.arrays import Array, Index, blocks
from mixloo_core.model.terms.effects import Effects

_STACK_ROWS = 500
_LONGEST_CHAIN = 30  # of groups that are linked through shared rows; a longer one is no small block


@dataclass(frozen=True, eq=False)
class Stack:
    """Blocks with as many levels of each term. The first axis of each array counts the blocks."""

    rows: Index
    """Shape (blocks, rows), piece after piece. A short block repeats its last row."""
    power: Array
    """1, and 0 for such a repeat."""
    z: Array
    """Shape (blocks, rows, size): what multiplies each of the block's effects."""
    start: Array
    """Shape (blocks, size): where the search for the effects' mode begins."""
    levels: tuple[tuple[Effects, Index], ...]
    """Each term, with its levels in each block. Their effects lie in this order."""

    def take(self, which: Index) -> "Stack":
        """Some of the blocks, any of them several times."""
        levels = tuple((effects, some[which]) for effects, some in self.levels)
        return Stack(self.rows[which], self.power[which], self.z[which], self.start[which], levels)

    def without(self, pieces: Index, left_out: Index) -> "Stack":
        """Each block without the rows of one piece."""
        return replace(self, power=self.power * (pieces[self.rows] != left_out[:, None]))

    @cached_property
    def outputs(self) -> Index:
        """The linear predictor that each of a block's effects adds to."""
        return np.concatenate([[e.output] * e.depth * some.shape[1] for e, some in self.levels])

    def places(self) -> Iterator[tuple[Effects, slice, Index]]:
        """Each term, its span among a block's effects, and their places among its own values."""
        start = 0
        for effects, some in self.levels:
            places = some[:, :, None] + len(effects.levels) * np.arange(effects.depth)
            yield effects, slice(start, start + places[0].size), places.reshape(len(some), -1)
            start += places[0].size


def find_blocks(effects: Sequence[Effects], most: int) -> Index | None:
    """Each row's block, from 0; None if a block would hold more than `most` effects."""
    block = effects[0].index
    for _ in range(_LONGEST_CHAIN):
        before = block
        for term in effects:
            lowest = np.full(len(term.levels), block.max())
            np.minimum.at(lowest, term.index, block)
            block = lowest[term.index]
        if (block == before).all():
            block = np.unique(block, return_inverse=True)[1]
            sizes = sum(term.depth * _ranked(term, block)[1] for term in effects)
            return block if np.max(sizes) <= most else None
    return None


def _ranked(term: Effects, block: Index) -> tuple[Index, Index]:
    """The term's levels that have rows, block after block; and how many each block has."""
    levels, first = np.unique(term.index, return_index=True)
    return levels[np.argsort(block[first], kind="stable")], np.bincount(block[first])


def stacks(effects: Sequence[Effects], block: Index, pieces: Index) -> Iterator[Stack]:
    """All blocks. Those of a stack are alike in length, so little of it is padding."""
    order, lengths = np.lexsort((pieces, block)), np.bincount(block)
    ranked = [_ranked(term, block) for term in effects]
    alike = lengths.max() * len(lengths) <= 1.3 * len(block)
    sizes = np.ceil(np.log(lengths) / np.log(1.4)) * (not alike)
    shapes = np.column_stack([sizes, *(counts for _, counts in ranked)])
    kinds = np.unique(shapes, axis=0, return_inverse=True)[1]
    for kind in range(kinds.max() + 1):
        members = np.flatnonzero(kinds == kind)
        steps = np.arange(lengths[members].max())
        for part in blocks(len(members), len(steps), _STACK_ROWS):
            some = members[part]
            length = lengths[some, None]
            rows = order[lengths.cumsum()[some, None] - length + np.minimum(steps, length - 1)]
            levels = tuple(
                (term, own[(counts.cumsum() - counts)[some, None] + np.arange(counts[some[0]])])
                for term, (own, counts) in zip(effects, ranked, strict=True)
            )
            z = np.concatenate([_columns(term, rows, own) for term, own in levels], axis=2)
            yield Stack(
                rows, (steps < length).astype(np.float64), z, np.zeros(z[:, 0].shape), levels
            )


def _columns(term: Effects, rows: Index, levels: Index) -> Array:
    inside = term.index[rows][:, :, None] == levels[:, None, :]
    return (inside[..., None] * term.columns[rows][:, :, None]).reshape(*rows.shape, -1)
