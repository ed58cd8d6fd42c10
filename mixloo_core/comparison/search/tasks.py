"""The pieces of a validation that a worker can do by itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.comparison.search.folds import Folds, Key
from mixloo_core.comparison.search.forward import Forward, without
from mixloo_core.comparison.search.held_out import log_densities
from mixloo_core.comparison.search.laplace import Fit, fit
from mixloo_core.comparison.search.sample import Sample
from mixloo_core.comparison.search.space import Space
from mixloo_core.comparison.search.terms import Term
from mixloo_core.errors import SamplingError
from mixloo_core.execution.progress import Report
from mixloo_core.threads import keep_freed_memory

_MOST_TERMS, _ROWS_PER_TERM = 40, 3


class Candidate(NamedTuple):
    """One model of a path."""

    terms: tuple[Term, ...]
    family: str


class Searched(NamedTuple):
    """What one search found. Densities have shape (sizes, the units that it predicts)."""

    path: list[Candidate]
    densities: Array
    naive: Array
    """Of the models that the search of all rows found, fitted to this one's rows."""
    tried: int
    finished: bool
    """Whether it ended before its time was up."""
    exhausted: bool
    """Whether it ended because no term was left."""


class Validation(NamedTuple):
    """What all the searches share."""

    space: Space
    folds: Folds
    size: int | None
    seconds: float
    """For each search."""

    def search(self, key: Key, of_all: Sequence[Candidate], report: Report) -> Searched:
        """Without the folds of the key. With none, it is the search of all rows."""
        keep_freed_memory()
        rows = self.folds.training(key) if key else np.arange(len(self.folds.unit))
        most = self.size or min(_MOST_TERMS, len(rows) // _ROWS_PER_TERM)
        with np.errstate(all="ignore"):
            forward = Forward(sample := Sample(self.space, rows), self.seconds)
            finished = forward.grow(most, patient=bool(self.size))
            densities = self._predicted(key, forward.path) if key else np.empty(0)
            naive = self._predicted(key, _refitted(sample, of_all))
        path = [Candidate(each.terms, each.family.name) for each in forward.path]
        return Searched(path, densities, naive, forward.tried, finished, forward.exhausted)

    def losses(self, fold: int, chosen: Candidate, report: Report) -> dict[str, Array]:
        """For each column of the fold's model: the log densities that a refit without it loses."""
        sources = {term: self.space.sources(term) for term in chosen.terms}
        names = sorted({name for some in sources.values() for name in some})
        others = (without(chosen.terms, (t for t in sources if n in sources[t])) for n in names)
        candidates = [chosen, *(Candidate(terms, chosen.family) for terms in others)]
        with np.errstate(all="ignore"):
            fits = _refitted(Sample(self.space, self.folds.training((fold,))), candidates)
            whole, *lesser = self._predicted((fold,), fits)
        return {name: whole - each for name, each in zip(names, lesser, strict=True)}

    def _predicted(self, key: Key, fits: Sequence[Fit]) -> Array:
        if not fits:
            return np.empty(0)
        sample = Sample(self.space, rows := self.folds.held_out(key))
        return np.array([log_densities(each, sample, self.folds.unit[rows]) for each in fits])


def _refitted(sample: Sample, candidates: Sequence[Candidate]) -> list[Fit]:
    """Each starts from the one before it in its family."""
    fits, latest = [], dict[str, Fit]()
    for terms, name in candidates:
        start = latest.get(name)
        family = start.family if start else sample.family(name)
        if not (found := fit(sample, terms, family, start) or fit(sample, terms, family, None)):
            raise SamplingError(f"The search cannot fit the {name} family to one of its folds.")
        latest[name] = found
        fits.append(found)
    return fits
