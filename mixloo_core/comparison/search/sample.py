"""Some of a search's rows: all that one fold may learn from, or all that it must predict."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Index, Params
from mixloo_core.comparison.search.columns import crossed
from mixloo_core.comparison.search.space import Space
from mixloo_core.comparison.search.terms import Term
from mixloo_core.errors import InputError
from mixloo_core.formula.outcome import Response
from mixloo_core.model.families import FAMILIES, adapted
from mixloo_core.model.families.base import Family, named_etas
from mixloo_core.model.parameter import values_of


class Sample:
    """The rows at these places in the space's design."""

    def __init__(self, space: Space, rows: Index) -> None:
        self.space, self.rows, self.design = space, rows, space.design.only(rows)
        self.response, self.n = self.design.outcome, len(rows)
        self._columns: dict[Term, Array] = {}

    def family(self, name: str) -> Family:
        """With the default priors that these rows give; or all rows, if these never vary."""
        spec, kind = self.space.spec, FAMILIES[name]
        with suppress(InputError):
            return adapted(kind(spec, self.design), spec.link, self.design.parts)
        return adapted(kind(spec, self.space.design), spec.link, self.design.parts)

    def is_blocked(self, term: Term) -> bool:
        """Whether its effects are held for each level, and not as a column for each."""
        return bool(term.group) and term.group == self.space.blocked

    def columns(self, term: Term) -> Array:
        """Shape (rows, width)."""
        if term not in self._columns:
            x = self.space.columns.of(term)[self.rows]
            if term.group and not self.is_blocked(term):
                x = crossed(self.members(term.group).T.toarray(), x)
            self._columns[term] = x
        return self._columns[term]

    def matrix(self, terms: Sequence[Term]) -> Array:
        """Their columns side by side."""
        return np.concatenate([np.empty((self.n, 0)), *map(self.columns, terms)], axis=1)

    def members(self, group: tuple[str, ...]) -> Any:
        """A sparse matrix of shape (groups, rows). It has the groups that these rows lack, too."""
        from scipy.sparse import csr_array

        level = self.space.columns.levels(group)
        places = level[self.rows], np.arange(self.n)
        return csr_array((np.ones(self.n), places), (level.max() + 1, self.n))

    @cached_property
    def level(self) -> Index:
        """Each row's group, of the blocked ones."""
        return self.space.columns.levels(self.space.blocked)[self.rows]

    @cached_property
    def _blocks(self) -> Any:
        return self.members(self.space.blocked)

    def by_level(self, values: Array) -> Array:
        """Sums over the rows of each blocked group, along the first axis."""
        sums = self._blocks @ values.reshape(self.n, values[0].size)
        return np.asarray(sums).reshape(len(sums), *values.shape[1:])

    def offset(self, family: Family) -> Array:
        """The known part of the linear predictors, shape (rows, predictors)."""
        known = np.zeros((self.n, family.outputs))
        known[:, 0] = family.location + (0 if self.design.offset is None else self.design.offset)
        return known


def parameters(family: Family, free: Array) -> Params:
    """The family's own, from their free coordinates along the last axis."""
    fixed = {name: np.array([value]) for name, value in family.fixed.items()}
    return fixed | values_of(family.sampled, [free[..., k, None] for k in range(free.shape[-1])])


def log_lik(family: Family, response: Response, eta: Array, params: Params) -> Array:
    """`eta` has shape (..., rows, predictors)."""
    etas = [eta[..., k] for k in range(eta.shape[-1])]
    return family.log_lik(response, etas[0], params | named_etas(etas))


def slopes(family: Family, response: Response, eta: Array, params: Params) -> tuple[Array, Array]:
    """Each row's gradient in its m predictors; and R, shape (rows, m, m), with curvature RᵀR."""
    if family.outputs == 1:
        score, curvature = family.slope(response, eta[:, 0], params)
        if (nu := params.get("nu")) is not None:
            # Student's t gives weights whose mean is 1 / σ². This makes it Fisher's information.
            curvature = curvature * (nu + 1) / (nu + 3)
        return score[:, None], np.sqrt(curvature)[:, None, None]
    scores, curvatures = family.slopes(response, list(eta.T), params)
    matrices = np.array(curvatures).T + 1e-12 * np.eye(family.outputs)
    return np.array(scores).T, np.linalg.cholesky(matrices).mT
