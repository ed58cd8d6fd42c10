"""A penalised spline, s(x): what a curve adds to its straight line."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Index, Mask, Params
from mixloo_core.formula.coding import Coding
from mixloo_core.formula.design import Smoothed
from mixloo_core.formula.encoder import Encoded
from mixloo_core.model.laws import Gamma
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.terms.base import StanCode
from mixloo_core.model.terms.effects import Effects

_SPREAD = 2.5
"""The prior mean of the curve's size, in the family's unit: as for all the slopes together."""
_GRID = 101


def knots_of(x: Array, count: int) -> Array:
    """At the quantiles of its distinct values, as shares of its range."""
    distinct = np.unique(x)
    return (np.quantile(distinct, np.linspace(0, 1, min(count, len(distinct)))) - x.min()) / np.ptp(
        x
    )


def pieces(x: Array, knots: Array) -> Array:
    """|x − knot|³ for each knot, then x, and then 1."""
    return np.hstack([np.abs(x[:, None] - knots) ** 3, np.vander(x, 2)])


def _where(by: Coding) -> str:
    return "".join(f" where {name} is {level}" for name, level in by)


@dataclass(frozen=True, eq=False, kw_only=True)
class Smooth(Effects):
    """A natural cubic spline with knots at quantiles of x.

    Its columns are such that the sum of the squared coefficients is the integral of the squared
    second derivative, so one sd for them all decides how smooth the curve is.
    """

    values: Array
    """x, in each row."""
    grid: Array
    """Even steps over the range of x."""
    basis: Array
    """The columns at `grid`."""
    knots: Array | None = None
    """As shares of the range of x. None in a run file of format 2."""
    weights: Array | None = None
    """What makes the columns from those of `pieces`."""
    by: Coding = ()
    """The level whose rows it bends; or nothing, for all rows."""

    @classmethod
    def of(cls, given: Smoothed, unit: float, number: int, output: int, of: str) -> "Smooth":
        """`unit` is the family's, and `of` names the class that the curve is for, if any."""
        factor, x, knots, by, within = given
        at, grid = knots_of(x, knots), np.linspace(x.min(), x.max(), _GRID)
        both = (np.append(x, grid) - x.min()) / np.ptp(x)
        # Sums of |x − knot|³ are natural splines if their weights are orthogonal to 1 and x.
        free = np.linalg.qr(np.vander(at, 2), mode="complete")[0][:, 2:]
        penalties, axes = np.linalg.eigh(free.T @ np.abs(at[:, None] - at) ** 3 @ free)
        kept = penalties > 1e-13 * penalties[-1]
        cubes, n = free @ axes[:, kept] / np.sqrt(penalties[kept]), len(x)
        raw = pieces(both, at)
        line = np.linalg.lstsq(raw[:n, -2:], raw[:n, :-2] @ cubes)[0]
        basis = raw @ (weights := np.vstack([cubes, -line]))
        size = np.sqrt((basis[:n] ** 2).sum() / n)
        basis /= size
        sd = Parameter(
            f"sd{number}_1",
            rf"\tau_{{{number}}}",
            Gamma(1, 1 / (_SPREAD * unit)),
            unit / 2,
            label=f"sd(s({factor}){_where(by)}){of}",
        )
        return cls(
            number=number,
            factor=factor,
            levels=("",),
            index=np.zeros(n, np.intp),
            columns=basis[:n] * within[:, None],
            by=by,
            parameters=(sd,),
            output=output,
            values=x,
            grid=grid,
            basis=basis[n:],
            knots=at,
            weights=weights / size,
        )

    def on(self, rows: Encoded) -> "Smooth":
        """Beyond the range of x, the curve goes on as a straight line."""
        assert self.knots is not None and self.weights is not None
        x = rows.numbers(self.factor)
        columns = pieces((x - self.grid[0]) / np.ptp(self.grid), self.knots) @ self.weights
        columns *= rows.matrix([self.by])
        return replace(self, values=x, index=np.zeros(len(x), np.intp), columns=columns)

    def only(self, kept: Mask | Index) -> "Smooth":
        return replace(super().only(kept), values=self.values[kept])

    @property
    def title(self) -> str:
        return f"a smooth of {self.factor}" + "".join(f" for each {name}" for name, _ in self.by)

    @property
    def written(self) -> str:
        return f"s({self.factor}{''.join(f', by={name}' for name, _ in self.by)})"

    def root(self, params: Params) -> Array:
        return params[self.parameters[0].name][..., None] * np.eye(self.depth)

    def latex(self) -> tuple[str, list[str]]:
        n = self.number
        return rf"b_{{{n}i}} \cdot u_{{{n}}}", [
            rf"u_{{{n},k}} &\sim \text{{Normal}}(0,\ \tau_{{{n}}})"
        ]

    def explanation(self) -> str:
        bent = f"{self.factor}{_where(self.by)}"
        return f"b{self.number} holds {self.depth} columns of a spline, which bend {bent}."

    def stan_code(self) -> StanCode:
        n = self.number
        return StanCode(
            variables=(f"z{n}",),
            data=(f"int<lower=1> K{n};", f"matrix[n, K{n}] B{n};"),
            parameters=(f"vector[K{n}] z{n};",),
            eta=f"B{n} * (sd{n}_1 * z{n})",
            log_prior=f"std_normal_lpdf(z{n})",
        )

    def stan_data(self, kept: Mask, units: Array) -> dict[str, Any]:
        return {f"K{self.number}": self.depth, f"B{self.number}": self.columns[kept]}
