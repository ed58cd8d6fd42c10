"""The columns of any term, prepared as `build_model` prepares them. They never see the response."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from mixloo_core.arrays import Array, Index, root_mean_square
from mixloo_core.comparison.search.terms import Term, lower, sources_of
from mixloo_core.formula.design import Smoothed
from mixloo_core.formula.expressions import evaluate
from mixloo_core.formula.groups import labels_of, number_groups
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.terms import DEFAULT_KNOTS
from mixloo_core.model.terms.smooth import Smooth

_ROUNDING = 1e-8


@dataclass(eq=False)
class Columns:
    """Each term's are made on first use."""

    scope: Scope
    rows: Index
    """Positions in the table."""
    _made: dict[Term, Array] = field(default_factory=dict)
    _sources: dict[Term, set[str]] = field(default_factory=dict)
    _levels: dict[tuple[str, ...], Index] = field(default_factory=dict)

    def of(self, term: Term) -> Array:
        """Shape (rows, width). For a group term, what each group's effects multiply.

        The prior is the same in every direction, so they are turned until they are orthogonal.
        """
        if term not in self._made:
            if not term.variables:
                x = np.ones((len(self.rows), 1))
            elif term.group:
                x = self.of(Term(term.variables))
            else:
                x = self._bend(*term.variables) if term.bend else self._product(term)
            if x.shape[1] > 1:
                left, sizes, _ = np.linalg.svd(x, full_matrices=False)
                x = (left * sizes)[:, sizes > _ROUNDING * sizes[0]]
            self._made[term] = x
        return self._made[term]

    def sources(self, term: Term) -> set[str]:
        """The table's columns that it uses."""
        if term not in self._sources:
            self._sources[term] = sources_of(term, self.scope)
        return self._sources[term]

    def levels(self, group: tuple[str, ...]) -> Index:
        """Each row's group, from 0."""
        if group not in self._levels:
            labels = [labels_of(name, self.scope).cells[self.rows] for name in group]
            self._levels[group] = number_groups(labels)[0]
        return self._levels[group]

    def _variable(self, name: str) -> Array:
        value = evaluate(name, self.scope)
        x = value.numbers[self.rows].reshape(len(self.rows), -1)
        if value.has_levels:
            return (x == np.unique(x)[1:]).astype(np.float64)
        return (x - x[0]) / np.maximum(np.ptp(x, axis=0), 1e-300)

    def _product(self, term: Term) -> Array:
        """Less what it shares with its lower terms, and with a size of one."""
        x = reduce(crossed, map(self._variable, term.variables))
        x = x - x.mean(axis=0)
        if below := [self.of(each) for each in lower(term)]:
            x -= (known := np.hstack(below)) @ np.linalg.lstsq(known, x)[0]
        sizes = root_mean_square(x)
        return x[:, sizes > _ROUNDING] / sizes[sizes > _ROUNDING]

    def _bend(self, name: str) -> Array:
        x = evaluate(name, self.scope).numbers[self.rows]
        return Smooth.of(Smoothed(name, x, DEFAULT_KNOTS, (), np.ones(len(x))), 1, 1, 0, "").columns


def crossed(a: Array, b: Array) -> Array:
    """Each column of one times each column of the other."""
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1])
