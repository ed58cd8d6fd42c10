"""Intercepts and slopes that vary between groups, as in (1 + x | g)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixloo_core.arrays import Array, Mask, Params, root_mean_square
from mixloo_core.errors import listing
from mixloo_core.formula.coding import Coding
from mixloo_core.formula.encoder import Encoded
from mixloo_core.formula.expressions import EACH_ROW
from mixloo_core.formula.groups import GroupColumns
from mixloo_core.formula.hierarchy import Layers
from mixloo_core.formula.terms import INTERCEPT
from mixloo_core.model.laws import Gamma, SymmetricBeta
from mixloo_core.model.parameter import Parameter
from mixloo_core.model.scaling import Scaling
from mixloo_core.model.spec import ModelSpec
from mixloo_core.model.terms.base import StanCode
from mixloo_core.model.terms.effects import Effects

LKJ_SHAPE = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupEffects(Effects):
    """The correlations are held as partial ones, each given the earlier effects.

    Those are independent and beta-distributed exactly when the matrix is LKJ (Lewandowski,
    Kurowicka and Joe 2009). With two effects, the partial correlation is the plain one.
    """

    names: tuple[str, ...]
    scaling: Scaling
    """What turned the user's columns into `columns`."""
    factors: tuple[str, ...] = ()
    """The variables whose labels make a group."""
    codings: tuple[Coding, ...] = ()

    @classmethod
    def of(
        cls,
        given: GroupColumns,
        layers: Layers,
        spec: ModelSpec,
        unit: float,
        number: int,
        output: int,
        of: str,
    ) -> "GroupEffects":
        """`unit` is the family's, and `of` names the class that the effects are for, if any.

        Slopes are centred only beside an intercept that they correlate with. Elsewhere centring
        would change the model.
        """
        intercept, depth = given.names[0] == INTERCEPT, len(given.names)
        centred = spec.standardize and given.correlated
        scaling = Scaling.of(
            given.columns,
            intercept=intercept,
            centred=centred,
            scaled=spec.standardize,
            layers=layers,
        )
        columns = scaling.apply(given.columns)
        means = [spec.group_scale or unit / size for size in root_mean_square(columns).tolist()]
        parameters = [
            Parameter(
                f"sd{number}_{k + 1}",
                rf"\tau_{{{number}{k + 1}}}",
                Gamma(1, 1 / mean),
                min(mean, unit / float(root_mean_square(columns)[k])) / 2,
                label=f"sd({given.names[k]} | {given.factor}){of}",
            )
            for k, mean in enumerate(means)
        ]
        parameters += [
            Parameter(
                f"cor{number}_{k + 1}_{j + 1}",
                rf"\rho_{{{number}{j + 1}{k + 1}}}",
                SymmetricBeta(LKJ_SHAPE + (depth - 2 - j) / 2),
                0.5,
                lower=-1,
                upper=1,
                label=f"{'partial ' * bool(j)}cor({given.names[j]}, {given.names[k]} | "
                f"{given.factor}){of}",
            )
            for k in range(depth * given.correlated)
            for j in range(k)
        ]
        return cls(
            number=number,
            factor=given.factor,
            levels=given.levels,
            index=given.index,
            columns=columns,
            parameters=tuple(parameters),
            output=output,
            names=given.names,
            scaling=scaling,
            factors=given.factors,
            codings=given.codings,
        )

    def on(self, rows: Encoded) -> "GroupEffects":
        fitted = () if EACH_ROW in self.factors else np.unique(self.index).tolist()
        places = {self.levels[place]: place for place in fitted}
        index = np.array([places.get(name, -1) for name in rows.group_names(self.factors)], np.intp)
        return replace(self, index=index, columns=self.scaling.apply(rows.matrix(self.codings)))

    def _partials(self, k: int) -> list[str]:
        """The names of effect k's correlations with the earlier ones."""
        start = self.depth + k * (k - 1) // 2
        return [q.name for q in self.parameters[start : start + k]]

    @property
    def title(self) -> str:
        return f"effects for {len(self.levels):,} groups of {self.factor}"

    @property
    def written(self) -> str:
        slopes = ["1" if name == INTERCEPT else name for name in self.names]
        bar = "||" if len(self.parameters) == self.depth > 1 else "|"
        return f"({' + '.join(['0'] * (slopes[0] != '1') + slopes)} {bar} {self.factor})"

    def root(self, params: Params) -> Array:
        sds = [params[q.name][..., 0] for q in self.parameters[: self.depth]]
        root = np.zeros((*sds[0].shape, self.depth, self.depth))
        for k, rest in enumerate(sds):
            for j, name in enumerate(self._partials(k)):
                partial = params[name][..., 0]
                root[..., k, j], rest = rest * partial, rest * np.sqrt(1 - partial**2)
            root[..., k, k] = rest
        return root

    def latex(self) -> tuple[str, list[str]]:
        n = self.number
        if self.names == (INTERCEPT,):
            return rf"u_{{{n},g(i)}}", [rf"u_{{{n},g}} &\sim \text{{Normal}}(0,\ \tau_{{{n}1}})"]
        sds = r",\ ".join(q.symbol for q in self.parameters[: self.depth])
        law = rf"\text{{Normal}}(0,\ \text{{sds }} {sds}"
        if len(self.parameters) > self.depth:
            law += rf",\ R_{{{n}}}),\quad R_{{{n}}} \sim \text{{LKJ}}({LKJ_SHAPE:g}"
        return rf"z_{{{n}i}} \cdot u_{{{n},g(i)}}", [rf"u_{{{n},g}} &\sim {law})"]

    def explanation(self) -> str:
        prepared = " (standardised)" * bool((self.scaling.scale != 1).any())
        return (
            f"u{self.number} holds the effects of the {len(self.levels):,} groups of "
            f"{self.factor} on {listing(self.names)}{prepared}."
        )

    def stan_code(self) -> StanCode:
        n, numbers, parts = self.number, range(1, self.depth + 1), []
        for k in numbers:
            mixed = f"z{n}_{k}"
            for j, name in reversed(list(enumerate(self._partials(k - 1), 1))):
                mixed = f"({name} * z{n}_{j} + sqrt(1 - square({name})) * {mixed})"
            parts.append(f"vector[G{n}] u{n}_{k} = sd{n}_{k} * {mixed};")
        return StanCode(
            variables=tuple(f"z{n}_{k}" for k in numbers),
            data=(
                f"int<lower=1> G{n};",
                f"array[n] int<lower=1, upper=G{n}> level{n};",
                *(f"vector[n] Z{n}_{k};" for k in numbers),
            ),
            parameters=tuple(f"vector[G{n}] z{n}_{k};" for k in numbers),
            local=tuple(parts),
            eta=" + ".join(f"Z{n}_{k} .* u{n}_{k}[level{n}]" for k in numbers),
            log_prior=" + ".join(f"std_normal_lpdf(z{n}_{k})" for k in numbers),
        )

    def stan_data(self, kept: Mask, units: Array) -> dict[str, Any]:
        n = self.number
        columns = {f"Z{n}_{k}": x for k, x in enumerate(self.columns[kept].T.copy(), 1)}
        return {f"G{n}": len(self.levels), f"level{n}": self.index[kept] + 1} | columns
