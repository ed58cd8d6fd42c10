"""Which columns of a design are lower terms of which.

A column is below another if it uses only that one's variables, to a lower degree: x is below x²,
and both x and g are below x:g. Adding a constant to x changes a column only by its lower ones.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from mixloo_core.arrays import Array, Index, root_mean_square
from mixloo_core.formula.coding import Coding
from mixloo_core.formula.expressions import column_of, node_of, sources
from mixloo_core.formula.functions import SUMMARIES
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.tree import Call, Constant, Name, Node, Sum, bare, children, walk
from mixloo_core.io.table import Table

Layers = list[tuple[Index, Index]]
"""Columns of one degree, and those below them; the lowest first. The intercept is in none."""
_LINEAR = ("(", "I", "scale", "center", "as.numeric", "as.double", "poly")
_ROUNDING = 1e-13


def layers(columns: Sequence[Coding], x: Array, table: Table) -> Layers:
    """Without an intercept, a category that keeps all its levels is below all the rest."""
    scope, found = Scope(table), dict[frozenset[str], dict[float, list[int]]]()

    @cache
    def about(name: str) -> tuple[tuple[str, ...], float, bool]:
        node = node_of(name, scope)
        is_basis = any(isinstance(n, Call) and n.function == "poly" for n in walk(node))
        return sources(name, scope), _degree(node, scope), is_basis

    for place, coding in enumerate(columns):
        used, degree = set[str](), 0.0
        for name, level in coding:
            own, power, is_basis = about(name)
            used.update(own)
            degree += power * (int(level) if is_basis and level and level.isdecimal() else 1)
        if coding:
            found.setdefault(frozenset(used), {}).setdefault(degree, []).append(place)
    level_means, result = set() if () in columns else _level_means(columns, x), []
    for names, degrees in found.items():
        if 2 ** len(names) < len(found):
            within = [
                frozenset(some) for k in range(len(names)) for some in combinations(names, k + 1)
            ]
        else:
            within = [other for other in found if other <= names]
        for degree, places in degrees.items():
            lower = (some for s in within for d, some in found.get(s, {}).items() if d < degree)
            below, places = level_means.union(*lower), sorted(set(places) - level_means)
            if places and (below or len(columns[places[0]]) > 1):
                result.append((degree, places, sorted(below)))
    return [(np.array(places), np.array(below, np.intp)) for _, places, below in sorted(result)]


def _level_means(columns: Sequence[Coding], x: Array) -> set[int]:
    """The indicators of one category, if they add up to an intercept."""
    alone = [(k, c[0][0]) for k, c in enumerate(columns) if len(c) == 1 and c[0][1] is not None]
    for name in dict.fromkeys(name for _, name in alone):
        places = [place for place, other in alone if other == name]
        if (x[:, places].sum(axis=1) == 1).all():
            return set(places)
    return set()


def _degree(node: Node, scope: Scope) -> float:
    """As a polynomial's. Any other function of a column, such as its log, ranks just above it."""
    inner = [_degree(child, scope) for child in children(node)]
    match node:
        case Name():
            return float(bool(column_of(node, scope)))
        case Sum():
            return max(inner)
        case Call(name) if name in SUMMARIES or not any(inner):
            return 0
        case Call(name) if name in _LINEAR or (name == "/" and not inner[1]):
            return inner[0]
        case Call("*"):
            return sum(inner)
        case Call("^", (_, power)) if isinstance(
            whole := bare(power), Constant
        ) and whole.value in range(1, 100):
            return inner[0] * float(whole.value)
        case Call():
            return max(inner) + 0.5
    return 0


def redundant(x: Array, found: Layers, intercept: bool) -> list[int]:
    """The columns that add nothing to the lower ones, and to the earlier ones of their layer."""
    idle = list[int]()
    for places, below in found:
        known = np.setdiff1d(below, idle)
        both = x[:, np.append(known, places)]
        both = both / np.maximum(np.abs(both).max(axis=0), 1e-300)
        sizes = root_mean_square(both) * np.sqrt(len(x))
        rest, basis = both - both.mean(axis=0) * intercept, np.empty((both.shape[1], len(x)))
        count = 0
        for place, column, size in zip([*known, *places], rest.T, sizes, strict=True):
            for _ in range(2):  # once more, for the digits that the first pass has lost
                column = column - (basis[:count] @ column) @ basis[:count]
            if (length := np.linalg.norm(column)) > _ROUNDING * size:
                basis[count], count = column / length, count + 1
            elif place in places:
                idle.append(int(place))
    return sorted(idle)
