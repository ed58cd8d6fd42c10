"""Small sets of rows that a guide expects to change a conclusion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.conclusions.fragile.guide import Estimate, Forecast, Guide

Gap = Callable[[Forecast | Estimate], Array | float]
"""How far a conclusion is from changing. It has changed where this is negative."""
_BEAM_CELLS, _WIDEST = 3000, 100
_ONE_BY_ONE = 6
"""Beyond so many rows, a set grows by several at a time."""


@dataclass(frozen=True, eq=False)
class Proposer:
    """It aims to overshoot by `margin`."""

    guide: Guide
    gap: Gap
    margin: float

    def _gaps(self, sets: Mask) -> tuple[Array, Array]:
        own, toggled = (np.asarray(self.gap(f)) + self.margin for f in self.guide.forecast(sets))
        return np.where(np.isnan(own), np.inf, own), np.where(np.isnan(toggled), np.inf, toggled)

    def propose(self, room: int) -> tuple[Mask, float]:
        """The smallest set found and its gap; or else the nearest miss among sets of `room`."""
        found, gap = self._trimmed(*self._grown(self.guide.out, room))
        if (size := int(found.sum())) > 1:  # the first rows were chosen in ignorance of the last
            costs = self._gaps(found[None])[1][0]
            kept = found.copy()
            kept[np.argsort(np.where(found, costs, np.inf))[: max(2, size // 4)]] = False
            again = self._trimmed(*self._grown(kept, min(size - (gap < 0), room)))
            if again[1] < max(gap, 0) or size > room:
                return again
        return found, gap

    def _grown(self, start: Mask, room: int) -> tuple[Mask, float]:
        """A beam search. From nothing, each size also tries the head of each suspect order."""
        width = int(np.clip(_BEAM_CELLS // len(start), 1, _WIDEST))
        suspects = [] if start.any() else self.guide.suspects
        beam, size = start[None], int(start.sum())
        while True:
            own, toggled = self._gaps(beam)
            best = int(own.argmin())
            if (own[best] < 0 and size) or size >= room:
                return beam[best], float(own[best])
            with np.errstate(invalid="ignore"):
                steps = np.nan_to_num(np.where(beam, np.inf, toggled - own[:, None]), nan=np.inf)
            needed = int(
                (np.sort(steps[best])[: room - size].clip(max=0).cumsum() > -own[best]).sum()
            )
            count = max(1, min(needed, size) // 2) if size >= _ONE_BY_ONE else 1
            if len(children := _children(beam, own, steps, count, width)) == 0:
                return beam[best], float(own[best])
            size += count
            beam = np.vstack([children, *(_first(order, size) for order in suspects)])
            suspects = suspects if size < 10 * _ONE_BY_ONE else []

    def _trimmed(self, found: Mask, gap: float) -> tuple[Mask, float]:
        """Give back the rows that it can do without."""
        while gap < 0 and found.sum() > 1:
            costs = np.where(found, self._gaps(found[None])[1][0] - gap, np.inf)
            order = np.argsort(costs)[: found.sum() - 1]
            count = int((costs[order].clip(min=0).cumsum() < -gap).sum())
            while count:
                fewer = found & ~_first(order, count, len(found))
                if (after := float(self._gaps(fewer[None])[0][0])) < 0:
                    break
                count //= 2
            if not count:
                break
            found, gap = fewer, after
        return found, gap

    def ordered(self, found: Mask) -> Index:
        """Its units, each the one that does the most after those before it."""
        order, gone = list[int](), np.zeros_like(found)
        while len(left := np.flatnonzero(found & ~gone)):
            ranked = left[np.argsort(self._gaps(gone[None])[1][0, left], kind="stable")]
            order += ranked[: 1 if len(order) < 2 * _ONE_BY_ONE else len(order)].tolist()
            gone[order] = True
        return np.array(order, np.intp)


def _first(order: Index, count: int, length: int | None = None) -> Mask:
    chosen = np.zeros(length or len(order), bool)
    chosen[order[:count]] = True
    return chosen


def _children(beam: Mask, own: Array, steps: Array, count: int, width: int) -> Mask:
    """The most promising distinct sets that have `count` units more."""
    if count == 1:
        scores = (own[:, None] + steps).ravel()
        best = np.argsort(scores)[: 3 * width]
        parents, added = np.divmod(best[scores[best] < 1e300], beam.shape[1])
        added = added[:, None]
    else:
        added = np.argpartition(steps, count, axis=1)[:, :count]
        parents = np.argsort(own + np.take_along_axis(steps.clip(max=1e300), added, 1).sum(axis=1))
        added = added[parents]
    children = beam[parents]
    np.put_along_axis(children, added, True, axis=1)
    distinct = list({child.tobytes(): child for child in children}.values())
    return np.array(distinct[:width]).reshape(-1, beam.shape[1])
