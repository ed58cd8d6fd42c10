"""A penalised spline, s(x): what a curve adds to its straight line."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Mask, Params
from mixloo_core.model.laws import Gamma
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.terms.base import StanCode
from mixloo_core.model.terms.effects import Effects

_SPREAD = 2.5
"""The prior mean of the curve's size, in the family's unit: as for all the slopes together."""
_GRID = 101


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

    @classmethod
    def of(
        cls, factor: str, x: Array, knots: int, unit: float, number: int, output: int, of: str
    ) -> "Smooth":
        """`unit` is the family's, and `of` names the class that the curve is for, if any."""
        distinct, grid = np.unique(x), np.linspace(x.min(), x.max(), _GRID)
        at = np.quantile(distinct, np.linspace(0, 1, min(knots, len(distinct))))
        at, both = ((v - x.min()) / np.ptp(x) for v in (at, np.append(x, grid)))
        # Sums of |x − knot|³ are natural splines if their weights are orthogonal to 1 and x.
        free = np.linalg.qr(np.vander(at, 2), mode="complete")[0][:, 2:]
        penalties, axes = np.linalg.eigh(free.T @ np.abs(at[:, None] - at) ** 3 @ free)
        kept = penalties > 1e-13 * penalties[-1]
        basis = np.abs(both[:, None] - at) ** 3 @ (free @ axes[:, kept] / np.sqrt(penalties[kept]))
        line, n = np.vander(both, 2), len(x)
        basis -= line @ np.linalg.lstsq(line[:n], basis[:n])[0]
        basis /= np.sqrt((basis[:n] ** 2).sum() / n)
        sd = Parameter(
            f"sd{number}_1",
            rf"\tau_{{{number}}}",
            Gamma(1, 1 / (_SPREAD * unit)),
            unit / 2,
            label=f"sd(s({factor})){of}",
        )
        return cls(
            number=number,
            factor=factor,
            levels=("",),
            index=np.zeros(n, np.intp),
            columns=basis[:n],
            parameters=(sd,),
            output=output,
            values=x,
            grid=grid,
            basis=basis[n:],
        )

    def only(self, kept: Mask) -> "Smooth":
        return replace(super().only(kept), values=self.values[kept])

    @property
    def title(self) -> str:
        return f"a smooth of {self.factor}"

    @property
    def written(self) -> str:
        return f"s({self.factor})"

    def root(self, params: Params) -> Array:
        return params[self.parameters[0].name][..., None] * np.eye(self.depth)

    def latex(self) -> tuple[str, list[str]]:
        n = self.number
        return rf"b_{{{n}i}} \cdot u_{{{n}}}", [
            rf"u_{{{n},k}} &\sim \text{{Normal}}(0,\ \tau_{{{n}}})"
        ]

    def explanation(self) -> str:
        return f"b{self.number} holds {self.depth} columns of a spline, which bend {self.factor}."

    def stan_code(self) -> StanCode:
        n = self.number
        return StanCode(
            variable=self.name,
            data=(f"int<lower=1> K{n};", f"matrix[n, K{n}] B{n};"),
            parameters=(f"vector[K{n}] z{n};",),
            eta=f"B{n} * (sd{n}_1 * z{n})",
            log_prior=f"std_normal_lpdf(z{n})",
        )

    def stan_data(self, kept: Mask) -> dict[str, Any]:
        return {f"K{self.number}": self.depth, f"B{self.number}": self.columns[kept]}

    def stan_values(self, standard: Array) -> dict[str, Any]:
        return {f"z{self.number}": standard}
