"""Propose, refit, and propose again from the refit. Only what a refit confirms is reported."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixloo_core.arrays import Index, Mask
from mixloo_core.conclusions.fragile.guide import Estimate, Forecast, Guide
from mixloo_core.conclusions.fragile.proposals import Gap, Proposer
from mixloo_core.errors import MixLOOError
from mixloo_core.execution.progress import Listener, ProgressTracker

SIGN, INTERVAL = "sign", "interval"
CONFIRMING_ERRORS = 2.5
"""A refit must cross by so many of its Monte Carlo errors."""
_AIMED_ERRORS = 4.0
_REFITS_A_GOAL = 4
_WORTH_A_REFIT = 0.05
"""Of a confirmed set's size: less than that is not worth saving."""
_STEPS_SHOWN = 40


@dataclass(frozen=True, eq=False)
class Fit:
    """A real fit, without some units."""

    out: Mask
    estimate: Estimate
    problems: tuple[str, ...]
    """What is wrong with it. A fit that has any confirms nothing."""
    make_guide: Callable[[], Guide]

    @cached_property
    def guide(self) -> Guide:
        """Around this fit."""
        return self.make_guide()


Refit = Callable[[Mask, Listener], Fit]


@dataclass(frozen=True, eq=False)
class Goal:
    """One way in which a conclusion can change."""

    kind: str
    routes: tuple[Gap, ...]

    @classmethod
    def of(cls, kind: str, whole: Estimate) -> "Goal":
        """An interval that holds zero can leave it on either side."""
        if kind == SIGN:
            return cls(kind, ((lambda e: e.mean) if whole.mean > 0 else (lambda e: -e.mean),))
        if not holds_zero(whole):
            return cls(kind, (lambda e: np.maximum(e.lower, -e.upper),))
        routes: tuple[Gap, ...] = (lambda e: -e.lower, lambda e: e.upper)
        return cls(kind, routes if whole.mean > 0 else routes[::-1])

    def error(self, estimate: Estimate) -> float:
        """The Monte Carlo error of its gap."""
        return estimate.mcse if self.kind == SIGN else estimate.end_mcse

    def gap(self, estimate: Estimate) -> float:
        """By the nearest route."""
        return min(float(route(estimate)) for route in self.routes)

    def reached(self, fit: Fit) -> bool:
        """Clearly, whether or not the fit is sound."""
        return self.gap(fit.estimate) < -CONFIRMING_ERRORS * self.error(fit.estimate)


def holds_zero(estimate: Estimate) -> bool:
    """Of its interval."""
    return estimate.lower <= 0 <= estimate.upper


class Search:
    """For sets of at most `most` units. The goals share their refits."""

    def __init__(self, whole: Fit, refit: Refit, most: int, progress: Listener | None) -> None:
        self.whole, self.refit, self.most = whole, refit, most
        self.fits: dict[bytes, Fit | None] = {}
        self.failures: list[str] = []
        self.goals = {kind: Goal.of(kind, whole.estimate) for kind in (INTERVAL, SIGN)}
        tracker = self.tracker = ProgressTracker(progress, 1 + 2 * (_REFITS_A_GOAL - 1))
        tracker.stage("Finding each row's pull", 1)
        for goal in self.goals.values():
            self._pursue(goal)
        tracker.finish()

    def smallest(self, kind: str, *, sound: bool = True) -> Fit | None:
        """Of the refits that reach the goal."""
        fits = (f for f in self.fits.values() if f and bool(f.problems) != sound)
        return min(filter(self.goals[kind].reached, fits), key=lambda f: f.out.sum(), default=None)

    def _pursue(self, goal: Goal) -> None:
        """Even a near miss is refitted once, since rows that are gone can unmask others."""
        anchor, caution = self.whole, 0.0
        for attempt in range(_REFITS_A_GOAL):
            found = self.smallest(goal.kind)
            size = int(found.out.sum()) if found else self.most + 1
            room = size - max(1, int(_WORTH_A_REFIT * size) if found else 1)
            if room < 1:
                return
            out, gap = self._proposal(anchor, goal, room, caution)
            if found and found is not anchor and gap >= caution:
                out, gap = self._proposal(anchor := found, goal, room, caution)
            if not out.any() or (gap >= caution and (found or attempt)):
                return
            if not (fit := self._fit(out)) or fit is anchor:
                return
            if attempt and not found:  # the next try must not fall short again
                caution += max(goal.gap(fit.estimate) - gap, 0)
            anchor, caution = fit, 0.0 if goal.reached(fit) else caution

    def _proposal(self, anchor: Fit, goal: Goal, room: int, caution: float) -> tuple[Mask, float]:
        margin, tried = _AIMED_ERRORS * goal.error(anchor.estimate) + caution, []
        for route in goal.routes:
            out, gap = Proposer(anchor.guide, route, margin).propose(room)
            if out.sum() <= room:
                tried.append((out, gap))
                room = int(out.sum()) - 1 if gap < 0 else room
            if room < 1:
                break
        return min(reversed(tried), key=lambda p: max(p[1], 0), default=(self.whole.out, np.inf))

    def _fit(self, out: Mask) -> Fit | None:
        if (key := out.tobytes()) not in self.fits:
            report = self.tracker.stage(f"Refit {len(self.fits) + 1}, without {out.sum():,}", 1)
            try:
                self.fits[key] = self.refit(out, lambda inner: report(inner.fraction))
            except MixLOOError as error:
                self.fits[key] = None
                self.failures.append(str(error))
        return self.fits[key]

    def path(self, kind: str, end: Fit) -> tuple[Index, Index, Forecast]:
        """The units in order; some counts of them; and the estimate without so many.

        Between the two real fits it is the guide's forecast, bent to meet the refit.
        """
        goal = self.goals[kind]
        route = min(goal.routes, key=lambda gap: float(gap(end.estimate)))
        order = Proposer(self.whole.guide, route, 0).ordered(end.out)
        counts = np.unique(np.linspace(0, len(order), _STEPS_SHOWN).round().astype(np.intp))
        rank = np.full(len(end.out), len(order))
        rank[order] = np.arange(len(order))
        ahead = np.array([self.whole.guide.forecast(rank[None] < k)[0] for k in counts])[..., 0].T
        last = np.array([end.estimate.mean, end.estimate.lower, end.estimate.upper])
        ahead += np.nan_to_num(last - ahead[:, -1])[:, None] * (counts / len(order)) ** 2
        ahead[:, -1] = last
        return order, counts, Forecast(*ahead)
