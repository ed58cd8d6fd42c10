"""A regression model: the one definition of its likelihood and its prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from mixloo_core.arrays import COARSE_FROM, Array, Mask, Params, blocks, digest, root_mean_square
from mixloo_core.errors import listing, number
from mixloo_core.formula.design import Design
from mixloo_core.model import propriety, rewriting, stan_program
from mixloo_core.model.families.base import Family, further
from mixloo_core.model.parameter import Parameter, values_of
from mixloo_core.model.priors.base import Prior
from mixloo_core.model.problem import ALL, Problem, Rows
from mixloo_core.model.regression_density import RegressionDensity
from mixloo_core.model.scaling import Scaling
from mixloo_core.model.spec import ModelSpec
from mixloo_core.model.stan_form import StanForm
from mixloo_core.model.terms.base import Term
from mixloo_core.model.terms.effects import Effects
from mixloo_core.model.terms.intercept import Intercept
from mixloo_core.model.terms.predictors import Predictors


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Problem):
    """A built-in regression: y_i ~ family(eta_i), where eta is an offset plus a sum of terms.

    Make one with `build_model`. Together the terms give x @ beta, with priors of mean zero. Group
    effects and smooths are added to that.
    """

    kind = "regression"

    spec: ModelSpec
    design: Design
    family: Family
    prior: Prior
    x: Array
    """The design matrix as it is modelled: centred and scaled where the spec asks for it.

    With several linear predictors, each column stands once for each of them.
    """
    location: float
    """The intercept's prior mean. It is part of `offset`, so beta[0] is the departure from it."""
    intercept_sd: float | None
    """The scale of the intercept's own normal prior; None if it has none of its own."""
    scaling: Scaling | None = None
    """What turned the design's matrix into `x`."""
    added_terms: tuple[Term, ...] = ()
    """The terms besides the intercept and the predictors. Their columns end `x`."""
    effects: tuple[Effects, ...] = ()

    @property
    def plain(self) -> bool:
        """Whether offset + x @ beta is all that a row depends on, besides the family's unknowns."""
        return not self.effects and self.family.outputs == 1

    @cached_property
    def coefficient_names(self) -> tuple[str, ...]:
        """In the order of beta."""
        if self.family.outputs == 1:
            return self.design.names
        return tuple(f"{n}: {level}" for n in self.design.names for level in self.design.levels[1:])

    @cached_property
    def terms(self) -> list[tuple[Term, slice]]:
        """Each term, and where its coefficients lie in beta."""
        names, by_sigma, m = self.coefficient_names, self.spec.scale_by_sigma, self.family.outputs
        shared = slice(self.first, self.p - sum(term.size for term in self.added_terms))
        predictors = Predictors(
            self.x[:, shared],
            names[shared],
            self.prior,
            self.design.intercept and not self.first,
            by_sigma,
            scales=self.prior.sampled,
            outputs=m,
        )
        terms: list[Term] = [predictors, *self.added_terms]
        if self.intercept_sd is not None:
            own = Intercept(
                self.x[:, :m], names[:m], self.location, self.intercept_sd, by_sigma, outputs=m
            )
            terms.insert(0, own)
        ends = accumulate(term.size for term in terms)
        return [(term, slice(end - term.size, end)) for term, end in zip(terms, ends, strict=True)]

    def with_term(self, term: Term) -> "Model":
        """The same model with one more term."""
        design = replace(
            self.design,
            x=np.hstack([self.design.x, term.columns]),
            names=(*self.design.names, *term.names),
        )
        x = np.hstack([self.x, term.columns])
        return replace(self, design=design, x=x, added_terms=(*self.added_terms, term))

    def only(self, kept: Mask) -> "Model":
        """With some of the rows. The scaling and the priors stay those of all."""
        terms = tuple(replace(term, columns=term.columns[kept]) for term in self.added_terms)
        return replace(
            self,
            design=self.design.only(kept),
            x=self.x[kept],
            added_terms=terms,
            effects=tuple(e.only(kept) for e in self.effects),
        )

    def __getstate__(self) -> dict[str, object]:
        """Pickled, the terms' views of x would each become a copy."""
        return {name: value for name, value in vars(self).items() if name != "terms"}

    @property
    def density(self) -> RegressionDensity:
        return RegressionDensity(self)

    @property
    def stan_form(self) -> StanForm:
        return stan_program.form(self)

    @property
    def regression(self) -> "Model":
        return self

    @property
    def rowwise(self) -> "Model":
        return self

    @property
    def is_conjugate(self) -> bool:
        """Whether the posterior of the coefficients is Gaussian, given σ."""
        return (
            self.family.conjugate and self.prior.conjugate and self.plain and not self.added_terms
        )

    def check_without(self, rows: Sequence[int]) -> None:
        if len(rows) > 1:  # single rows were checked when the model was built
            propriety.check_without(self, rows)

    @property
    def p(self) -> int:
        """The number of coefficients, the intercept included."""
        return self.x.shape[1]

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
            f"{self.prior.title} prior, n = {self.n:,}, p = {self.p:,}"
        )

    @cached_property
    def formula(self) -> str:
        return rewriting.in_brief(self.spec, self.design, [e.written for e in self.effects])

    @property
    def caption(self) -> str:
        spec, table = self.spec, self.design.table
        scale = f" of scale {number(spec.prior_scale)}" if spec.prior_scale else ""
        without = f", without row {listing(spec.drop_rows)}" if spec.drop_rows else ""
        return (
            f"{self.formula}{f', on {table.name}' if table else ''}{without}. {self.family.title} "
            f"family, {self.prior.title} prior{scale}, n = {self.n:,}, p = {self.p:,}"
        )

    @property
    def question(self) -> str:
        if any(1 < len(effects.levels) < self.n for effects in self.effects):
            return "How well is a new row of a known group predicted?"
        return super().question

    @property
    def effect_titles(self) -> list[str]:
        """Each grouping factor and each smooth, in a few words."""
        return list(dict.fromkeys(effects.title for effects in self.effects))

    @cached_property
    def scalars(self) -> list[Parameter]:
        """The unknowns that are single numbers, and no coefficients."""
        return [q for q in self.sampled if not q.per_coefficient]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*self.coefficient_names, *(q.label or q.name for q in self.scalars))

    def trace(self, params: Params, position: int) -> Array:
        if position >= self.p:
            return params[self.scalars[position - self.p].name][..., 0]
        centre = self.location if position == 0 and self.design.intercept else 0.0
        return super().trace(params, position) + centre

    def lean(self) -> "Model":
        return replace(self, design=replace(self.design, table=None))

    @property
    def first(self) -> int:
        """The position of the first coefficient that `prior` governs."""
        return 0 if self.intercept_sd is None else self.family.outputs

    @cached_property
    def offset(self) -> Array:
        """The known part of each linear predictor."""
        given = self.design.offset
        return self.location + (np.zeros(self.n) if given is None else given)

    @cached_property
    def trials(self) -> Array:
        """Trials in each row; ones where there is no such column."""
        return np.ones(self.n) if self.design.trials is None else self.design.trials

    @cached_property
    def shrinkage_scales(self) -> list[Parameter]:
        """The unknowns of the terms' priors."""
        return [scale for term, _ in self.terms for scale in term.scales]

    @cached_property
    def sampled(self) -> list[Parameter]:
        """The unknowns other than the coefficients and the effects."""
        of_effects = [q for effects in self.effects for q in effects.parameters]
        return self.family.sampled + self.shrinkage_scales + of_effects

    @cached_property
    def digest(self) -> str:
        d = self.design
        more: list[object] = [part for e in self.effects for part in (e.index, e.columns, e.levels)]
        more += d.levels * self.family.labelled
        more.append(d.table and d.table.digest)  # the findings also search the unused columns
        return digest(self.spec, d.y, d.x, d.offset, d.trials, d.rows, d.names, d.labels, *more)

    def size(self, parameter: Parameter) -> int:
        """The length of a sampled parameter."""
        return self.term_of(parameter)[0].size if parameter.per_coefficient else 1

    def term_of(self, scale: Parameter) -> tuple[Term, slice]:
        """The term whose prior has this unknown, and its place in beta."""
        return next(pair for pair in self.terms if scale in pair[0].scales)

    def complete(self, params: Params) -> Params:
        """The sampled values, with the fixed ones and the prior's scales added."""
        full = self._constants | params
        if self.spec.scale_by_sigma:
            full |= {k: self._constants[k] * full["sigma"] for k in ("prior_scale", "intercept_sd")}
        return full

    @cached_property
    def _constants(self) -> Params:
        scales = {"prior_scale": self.prior.scale, "intercept_sd": self.intercept_sd or np.inf}
        return {
            name: np.array([value], float) for name, value in (self.family.fixed | scales).items()
        }

    def eta(self, beta: Array, rows: Rows = ALL) -> Array:
        """The linear predictors of a plain model, shape (..., rows)."""
        return beta @ self.x[rows].T + self.offset[rows]

    def predictors(
        self, params: Params, rows: Rows = ALL, effects: Sequence[Effects] | None = None
    ) -> list[Array]:
        """Each linear predictor, shape (..., rows). If `effects` are given, only those count."""
        m, x, beta = self.family.outputs, self.x[rows], params["beta"]
        etas = [beta[..., k::m] @ x[:, k::m].T + self.offset[rows] for k in range(m)]
        for part in self.effects if effects is None else effects:
            etas[part.output] += part.eta(params, rows)
        return etas

    def placed(self, params: Params, rows: Rows = ALL) -> tuple[Array, Params]:
        """What the family's methods take: the first linear predictor, and all else."""
        etas = self.predictors(params, rows)
        return etas[0], self.complete(params) | further(etas)

    def log_lik_at(self, eta: Array, params: Params, rows: Rows = ALL) -> Array:
        """log p(y_i | θ) for given linear predictors, on the scale of the user's column."""
        y, trials = self.design.y[rows], self.trials[rows]
        log_lik = self.family.log_lik(y, trials, eta, self.complete(params))
        if (log_jacobian := self.design.log_jacobian[rows]).any():
            log_lik += log_jacobian
        return log_lik

    def log_lik(self, params: Params, rows: Rows = ALL) -> Array:
        if self.plain:
            return self.log_lik_at(self.eta(params["beta"], rows), params, rows)
        return self.log_lik_at(*self.placed(params, rows), rows)

    def eta_by_row(self, beta: Array, rows: Rows) -> Array:
        """Linear predictors, shape (rows, draws). Stored draws are widened a few at a time."""
        x = self.x[rows]
        eta = np.empty((len(x), len(beta)))
        for part in blocks(len(beta), self.p, 2_000_000):
            np.matmul(x, beta[part].T, out=eta[:, part])
        if (offset := self.offset[rows, None]).any():
            eta += offset
        return eta

    def log_lik_by_row(self, draws: Params) -> Callable[[Rows], Array]:
        if not self.plain:
            return super().log_lik_by_row(draws)

        def exact(rows: Rows) -> Array:
            return self.log_lik_at(self.eta_by_row(draws["beta"], rows).T, draws, rows).T

        def coarse(rows: Rows) -> Array:
            given = self.design.y[rows], self.trials[rows], self.eta_by_row(draws["beta"], rows).T
            return self.family.coarse_log_lik(*given, self.complete(draws)).T

        return coarse if self.n > COARSE_FROM and not self.design.log_jacobian.any() else exact

    def coefficient_log_prior(self, params: Params) -> Array:
        """The log prior density of beta given the other unknowns, shape (...)."""
        full, beta = self.complete(params), params["beta"]
        parts = (term.log_prior(beta[..., span], full).sum(axis=-1) for term, span in self.terms)
        return np.asarray(sum(parts))

    def log_prior(self, params: Params, *, with_effects: bool = True) -> Array:
        """The log prior density of all the unknowns, shape (...)."""
        total = self.coefficient_log_prior(params)
        for effects in self.effects * with_effects:
            total = total + effects.log_prior(params)
        for parameter in self.sampled:
            total = total + parameter.log_density(params[parameter.name])
        return total

    def prior_variance(self, params: Params) -> Array:
        """Variances of the normal prior that stands in for the real one, shape (..., p)."""
        full = self.complete(params)
        parts = [(span, term.variance(full)) for term, span in self.terms]
        variance = np.empty((*max([part.shape[:-1] for _, part in parts], key=len), self.p))
        for span, part in parts:
            variance[..., span] = part
        return variance

    @property
    def coefficient_units(self) -> Array:
        """A rough size for each coefficient, so that samplers see numbers near one."""
        typical = values_of(self.sampled, [np.full(self.size(q), q.origin) for q in self.sampled])
        from_data = self.family.unit / ((root_mean_square(self.x) + 1e-100) * np.sqrt(self.p or 1))
        return np.minimum(from_data, np.sqrt(self.prior_variance(typical)))

    def starting_point(self, rng: np.random.Generator) -> Params:
        """A random start that is dispersed, yet keeps every likelihood term representable."""
        free = [q.origin + rng.uniform(-1, 1, self.size(q)) for q in self.sampled]
        params = values_of(self.sampled, free)
        params["beta"] = self.coefficient_units * rng.uniform(-1, 1, self.p)
        for effects in self.effects:
            params[effects.name] = effects.from_standard(rng.uniform(-1, 1, effects.size), params)
        return params
