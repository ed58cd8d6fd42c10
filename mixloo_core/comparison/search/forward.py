"""One search: the best model that it finds of each size, from one sample's rows alone.

It adds the term that raises the evidence most, and takes an earlier one out whenever that gives
the best model so far of the smaller size (Pudil, Novovičová and Kittler 1994).
"""

import math
import time
from collections.abc import Iterable, Sequence

import numpy as np

from mixloo_core.arrays import Mask
from mixloo_core.comparison.search.laplace import Fit, fit
from mixloo_core.comparison.search.sample import Sample
from mixloo_core.comparison.search.screen import Shelf, Working, losses
from mixloo_core.comparison.search.terms import Term, lower, product
from mixloo_core.errors import SamplingError

_OTHER_TERM, _OTHER_FAMILY = 1.0, 2.0
"""Log odds against any term but a plain column, and against any family but the first."""
_PATIENCE = 4
"""A path goes on while its best model is among this many last. An interaction may need three."""
_SHORTLIST = 3
_BETTER = 0.2  # than the rounding of a quick fit's evidence


class Forward:
    """`path` holds a fit of each size, where forced terms do not count."""

    def __init__(self, sample: Sample, seconds: float = math.inf) -> None:
        self.sample, self.space = sample, sample.space
        self.deadline = time.perf_counter() + seconds
        self.shelves: list[Shelf] = []
        self.places: dict[Term, int] = {}
        self.needs, self.costs = np.empty((0, 3), np.intp), np.empty(0)
        """For each term on offer: its own place and its lower terms', or −1; and its log odds."""
        self._seen, self._plain = set[Term](), set(map(product, self.space.predictors))
        self._offer(self.space.first_terms)
        self.latest: dict[str, Fit] = {}
        for name in self.space.families:
            if self.latest and time.perf_counter() > self.deadline:
                break
            if start := fit(sample, self.space.forced, sample.family(name), None):
                self.latest[name] = start
        if not self.latest:
            raise SamplingError("The search cannot fit even its smallest model to these rows.")
        self.path = [max(self.latest.values(), key=self.score)]
        self.behind = {n: self.score(self.path[0]) - self.score(f) for n, f in self.latest.items()}
        self.tried = len(self.latest)
        """How many models were scored."""
        self.exhausted = False

    def _cost(self, term: Term) -> float:
        return 0.0 if term in self._plain else _OTHER_TERM * (1 + (term in self.space.codes))

    def score(self, candidate: Fit) -> float:
        """Its log posterior probability among models of its size, up to a constant."""
        other = _OTHER_FAMILY if candidate.family.name != self.space.families[0] else 0.0
        return candidate.evidence - other - sum(map(self._cost, candidate.terms))

    def grow(self, most: int, *, patient: bool) -> bool:
        """To `most` terms; or unless `patient`, until they stop helping. False if time ran out."""
        size = 0
        while size < len(self.path) - 1 or (size < most and (patient or self._is_promising())):
            if time.perf_counter() > self.deadline:
                return False
            if not (larger := self._with_one_more(self.path[size])):
                self.exhausted = True
                break
            larger = self._in_best_family(larger, larger.evidence - self.path[size].evidence)
            size += 1
            if size == len(self.path):
                self.path.append(larger)
            elif self.score(larger) > self.score(self.path[size]):
                self.path[size] = larger
            while size > 1 and (smaller := self._with_one_less(size)):
                size -= 1
                self.path[size] = smaller
        return True

    def _is_promising(self) -> bool:
        """There are more models of a larger size, so its best must do better to count."""
        count, crowd, worths = len(self.space.predictors), 0.0, []
        for size, each in enumerate(self.path):
            worths.append(self.score(each) - crowd)
            crowd += math.log(max((count - size) / (size + 1), 1))
        return max(worths[-_PATIENCE:]) == max(worths)

    def _offer(self, terms: Sequence[Term]) -> None:
        self._seen.update(terms)
        kinds: dict[tuple[bool, bool], list[Term]] = {}
        for term in terms:
            kinds.setdefault((term.bend, bool(term.group)), []).append(term)
        self.shelves += [Shelf(self.sample, some) for some in kinds.values()]
        new = [term for some in kinds.values() for term in some]
        self.places |= {term: place for place, term in enumerate(new, len(self.places))}
        needs = [[self.places.get(each, -1) for each in (t, *lower(t), t, t)][:3] for t in new]
        self.needs = np.vstack([self.needs, needs]) if new else self.needs
        self.needs[:, 1:][self.needs[:, 1:] == self.needs[:, :1]] = -1
        self.costs = np.append(self.costs, list(map(self._cost, new)))

    def _among(self, terms: Iterable[Term]) -> Mask:
        """Which entries of `needs` are one of these."""
        found = np.zeros(len(self.places) + 1, bool)
        found[[self.places[term] for term in terms if term in self.places]] = True
        return found[self.needs]

    def _with_one_more(self, current: Fit) -> Fit | None:
        """A term that lacks lower ones competes by the mean gain of all that it needs.

        A number's group effects count twice, as its smooth does. Else they would stand in for it.
        """
        if new := list(self.space.further_terms(current.terms, self._seen)):
            self._offer(list(filter(self.space.allows, new)))
            self._seen.update(new)
        needed, terms = (self.needs >= 0) & ~self._among(current.terms), list(self.places)
        closed = needed & self._among(
            t for own in current.terms for t in self.space.twins(own, terms)
        )
        if not (offered := needed[:, 0] & ~closed.any(axis=1)).any():
            return None
        working = Working(self.sample, current)
        steps = needed.sum(axis=1) + (needed & self._among(self.space.codes)).sum(axis=1)
        gains = np.hstack([working.gains(shelf) for shelf in self.shelves]) - self.costs
        gains = np.where(needed, np.fmax(gains, -1e9)[self.needs], 0)
        merits = np.where(offered, gains.sum(axis=1) / steps, -np.inf)
        self.tried += int(offered.sum())
        best, best_merit, done = None, -np.inf, set()
        for move in np.argsort(-merits)[:_SHORTLIST]:
            if merits[move] <= best_merit + _BETTER:
                break
            first = max(np.flatnonzero(needed[move])[1:], key=gains[move].__getitem__, default=0)
            if (term := terms[self.needs[move, first]]) in done:
                continue
            done.add(term)
            if larger := fit(self.sample, (*current.terms, term), current.family, current):
                surprise = self.score(larger) - self.score(current) - gains[move, first]
                merit = merits[move] + surprise / steps[move]
                best, best_merit = (larger, merit) if merit > best_merit else (best, best_merit)
        return best

    def _in_best_family(self, current: Fit, gain: float) -> Fit:
        """A family that is far behind is fitted again only once it could have caught up."""
        found = {current.family.name: current}
        for name, earlier in self.latest.items():
            self.behind[name] -= abs(gain)
            due = name not in found and self.behind[name] < 0
            if due and (rival := fit(self.sample, current.terms, earlier.family, earlier)):
                found[name] = rival
        best = max(found.values(), key=self.score)
        self.latest |= found
        self.behind |= {name: self.score(best) - self.score(each) for name, each in found.items()}
        self.tried += len(found) - 1
        return best

    def _with_one_less(self, size: int) -> Fit | None:
        """If it beats the path's model of that size."""
        current, smaller = self.path[size], self.path[size - 1]
        held = {*self.space.forced, *(each for term in current.terms for each in lower(term))}
        loose = [
            t for t in current.terms if t not in held and {*current.terms} - {t} != {*smaller.terms}
        ]
        if not loose:
            return None
        lost = [loss - self._cost(t) for t, loss in zip(loose, losses(current, loose), strict=True)]
        if self.score(current) - min(lost) < self.score(smaller):
            return None
        rest = without(current.terms, [loose[int(np.argmin(lost))]])
        found = fit(self.sample, rest, current.family, current)
        return found if found and self.score(found) > self.score(smaller) + _BETTER else None


def without(terms: Sequence[Term], gone: Iterable[Term]) -> tuple[Term, ...]:
    """The others, in their order."""
    unwanted = set(gone)
    return tuple(term for term in terms if term not in unwanted)
