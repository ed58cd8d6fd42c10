"""A built-in regression as a problem to cross-validate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixloo_core.arrays import Array, Params, digest
from mixloo_core.errors import listing, number
from mixloo_core.formula.design import Design
from mixloo_core.io.types import in_words
from mixloo_core.model import propriety, rewriting, stan_program
from mixloo_core.model.equations import Equations
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression_density import RegressionDensity, SerialDensity
from mixloo_core.model.stan_form import StanForm


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Equations, Problem):
    """A built-in regression: y_i ~ family(eta_i), where eta is an offset plus a sum of terms.

    Make one with `build_model`. Its coefficients give x @ beta, with priors of mean zero. Group
    effects and smooths are added to that.
    """

    kind = "regression"

    design: Design

    @property
    def density(self) -> RegressionDensity:
        return (SerialDensity if self.serial else RegressionDensity)(self)

    @property
    def stan_form(self) -> StanForm:
        return stan_program.form(self)

    @property
    def regression(self) -> "Model":
        return self

    @property
    def rowwise(self) -> "Model":
        return self

    def check_without(self, rows: Sequence[int]) -> None:
        if len(rows) > 1:  # single rows were checked when the model was built
            propriety.check_without(self, rows)

    @property
    def width(self) -> int:
        return self.p + sum(effects.size for effects in self.effects)

    @property
    def discrete(self) -> bool:
        return self.family.discrete

    @property
    def headline(self) -> str:
        return (
            f"{self.family.title} regression of {self.design.response}"
            f"{f', with {listing(self.effect_titles)}' * bool(self.effects)}. "
            f"{f'A formula for {self.second.parameter}. ' if self.second else ''}"
            f"{self.prior.title} prior, n = {self.n:,}, p = {self.p:,}"
        )

    @cached_property
    def formula(self) -> str:
        written = [e.written for e in self.mean_effects] + [str(self.design.timing)] * self.serial
        return rewriting.in_brief(self.spec, self.design, written)

    @property
    def caption(self) -> str:
        spec, table = self.spec, self.design.table
        scale = f" of scale {number(spec.prior_scale)}" if spec.prior_scale else ""
        without = f", without row {listing(spec.drop_rows)}" if spec.drop_rows else ""
        typed = f", with {in_words(spec.types)}" if spec.types else ""
        return (
            f"{self.formula}{f', on {table.name}' if table else ''}{typed}{without}. "
            f"{self.family.title} family, {self.prior.title} prior{scale}, "
            f"n = {self.n:,}, p = {self.p:,}"
        )

    @property
    def question(self) -> str:
        if self.serial:
            return "How well is a gap in a series filled, from the rows before and after it?"
        if any(1 < len(effects.levels) < self.n for effects in self.effects):
            return "How well is a new row of a known group predicted?"
        return super().question

    @property
    def effect_titles(self) -> list[str]:
        """Each grouping factor and each smooth, in a few words."""
        return list(dict.fromkeys(effects.title for effects in self.effects))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*self.coefficient_names, *(q.label or q.name for q in self.scalars))

    def trace(self, params: Params, position: int) -> Array:
        if position >= self.p:
            return params[self.scalars[position - self.p].name][..., 0]
        return super().trace(params, position) + self.centres[position]

    @cached_property
    def centres(self) -> Array:
        """What each of beta is a departure from: an intercept's prior mean, and otherwise zero."""
        centres = np.zeros(self.p)
        centres[: self.design.intercept] = self.location
        if self.second:
            centres[self.second.start] = self.second.centre
        return centres

    def lean(self) -> "Model":
        return replace(self, design=replace(self.design, table=None, encoder=None))

    @cached_property
    def digest(self) -> str:
        d = self.design
        more: list[object] = [part for e in self.effects for part in (e.index, e.columns, e.levels)]
        more += [self.second.columns] if self.second else []
        more += d.levels * self.family.labelled
        more.append(d.table and d.table.digest)  # the findings also search the unused columns
        more.append(self.scaling and len(self.scaling.projections))  # earlier releases made none
        return digest(
            self.spec, d.y, d.x, d.offset, *d.parts.values(), d.rows, d.names, d.labels, *more
        )
