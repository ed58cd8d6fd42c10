"""A regression's likelihood and its prior: the one definition of both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixloo_core.arrays import (
    ALL,
    COARSE_FROM,
    Array,
    Index,
    Mask,
    Params,
    Rows,
    blocks,
    root_mean_square,
)
from mixloo_core.formula.design import Design
from mixloo_core.formula.encoder import Encoded
from mixloo_core.formula.outcome import CLOCK, Response
from mixloo_core.model.families.autoregressive import Neighbours
from mixloo_core.model.families.base import Family, named_etas
from mixloo_core.model.parameter import Parameter, values_of
from mixloo_core.model.priors.base import Prior
from mixloo_core.model.scaling import Scaling
from mixloo_core.model.spec import ModelSpec
from mixloo_core.model.terms.base import Term
from mixloo_core.model.terms.coefficients import Coefficients
from mixloo_core.model.terms.effects import Effects
from mixloo_core.model.terms.intercept import Intercept
from mixloo_core.model.terms.predictors import Predictors
from mixloo_core.model.terms.second import SecondFormula


@dataclass(frozen=True, eq=False, kw_only=True)
class Equations:
    """A response, a family, and for each of the family's linear predictors a sum of terms."""

    spec: ModelSpec
    design: Design
    family: Family
    prior: Prior
    x: Array
    """The design matrix as it is modelled: centred and scaled where the spec asks for it.

    Where each class has a linear predictor, each column stands once for each of them.
    """
    location: float
    """The intercept's prior mean. It is part of `offset`, so beta[0] is the departure from it."""
    intercept_sd: float | None
    """The scale of the intercept's own normal prior; None if it has none of its own."""
    scaling: Scaling | None = None
    """What turned the design's matrix into `x`."""
    added_terms: tuple[Coefficients, ...] = ()
    """Coefficients besides the intercept and the predictors, such as those of σ. They end `x`."""
    effects: tuple[Effects, ...] = ()
    history: "Equations | None" = None
    """For new rows with AR(1) errors: the fitted ones, whose errors theirs go on from."""
    looks_ahead: bool = True
    """With AR(1) errors: whether a row's `log_lik` is given the later rows too."""

    @property
    def serial(self) -> bool:
        """Whether the errors are AR(1). A row's `log_lik` is then given all the other rows."""
        return CLOCK in self.design.parts

    @cached_property
    def neighbours(self) -> Neighbours:
        """Of each row in time, where the errors are AR(1)."""
        near = Neighbours.of(self.design.parts[CLOCK], (self.history or self).design.parts[CLOCK])
        return near if self.looks_ahead else near.earlier

    @property
    def plain(self) -> bool:
        """Whether offset + x @ beta is all that a row depends on, besides the family's unknowns."""
        return not (self.effects or self.serial) and self.family.outputs == 1

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.design.rows)

    @cached_property
    def response(self) -> Response:
        """As the family takes it."""
        return self.design.outcome

    @cached_property
    def coefficient_names(self) -> tuple[str, ...]:
        """In the order of beta."""
        names = self.design.names
        if self.family.by_class:
            names = tuple(f"{name}: {level}" for name in names for level in self.design.levels[1:])
        return (*names, *(name for term in self.added_terms for name in term.names))

    @property
    def _copies(self) -> int:
        return self.family.outputs if self.family.by_class else 1

    @cached_property
    def terms(self) -> list[tuple[Coefficients, slice]]:
        """Each term of coefficients, and where they lie in beta."""
        names, by_sigma, m = self.coefficient_names, self.spec.scale_by_sigma, self._copies
        shared = slice(self.first, len(self.design.names) * m)
        predictors = Predictors(
            columns=self.x[:, shared],
            names=names[shared],
            start=self.first,
            prior=self.prior,
            has_intercept=self.design.intercept and not self.first,
            by_sigma=by_sigma,
            parameters=tuple(self.prior.sampled),
            outputs=m,
        )
        terms: list[Coefficients] = [predictors, *self.added_terms]
        if self.intercept_sd is not None:
            own = Intercept(
                columns=self.x[:, :m],
                names=names[:m],
                location=self.location,
                sd=self.intercept_sd,
                by_sigma=by_sigma,
                outputs=m,
            )
            terms.insert(0, own)
        return [(term, term.span) for term in terms]

    @property
    def second(self) -> SecondFormula | None:
        """The coefficients of the family's other parameter, if it has a formula."""
        return next((t for t in self.added_terms if isinstance(t, SecondFormula)), None)

    @property
    def mean_effects(self) -> list[Effects]:
        """Those of the first formula."""
        return [term for term in self.effects if not (self.second and term.output)]

    @property
    def all_terms(self) -> list[Term]:
        """The coefficients' terms, and then the effects."""
        return [*(term for term, _ in self.terms), *self.effects]

    @cached_property
    def feeds(self) -> list[Rows]:
        """For each linear predictor, the places of its coefficients in beta."""
        if self.family.outputs == 1:
            return [ALL]
        fed = np.concatenate([t.output + np.arange(t.size) % t.outputs for t, _ in self.terms])
        return [np.flatnonzero(fed == output) for output in range(self.family.outputs)]

    def with_term(self, term: Term) -> Self:
        """The same model with one more term."""
        if isinstance(term, Effects):
            return replace(self, effects=(*self.effects, term))
        assert isinstance(term, Coefficients)
        added = (*self.added_terms, replace(term, start=self.p))
        return replace(self, x=np.hstack([self.x, term.columns]), added_terms=added)

    def only(self, kept: Mask | Index) -> Self:
        """With some of the rows. The scaling and the priors stay those of all."""
        return replace(
            self,
            design=self.design.only(kept),
            x=self.x[kept],
            added_terms=tuple(term.only(kept) for term in self.added_terms),
            effects=tuple(term.only(kept) for term in self.effects),
        )

    def on(self, rows: Encoded) -> Self:
        """For other rows, whose response is not known: it is that of the first fitted row.

        They share that row's time too, so none has a neighbour in a series.
        """
        assert self.scaling and len(self.added_terms) == bool(self.second)
        first, offset = np.zeros(len(rows.rows), np.intp), self.design.extras.get("offset")
        design = replace(
            self.design,
            rows=rows.rows + 1,
            labels=tuple(map(str, rows.rows + 1)),
            x=(x := rows.matrix(self.design.codings)),
            offset=rows.numbers(offset) if offset else None,
            y=self.design.y[first],
            parts=self.response[first].parts,
            log_jacobian=self.design.log_jacobian[first],
            observed=None,
        )
        effects = tuple(term.on(rows) for term in self.effects)
        x = self.scaling.apply(x).repeat(self._copies, axis=1)
        moved = replace(self, design=design, x=x, effects=effects, added_terms=())
        return moved.with_term(self.second.on(rows)) if self.second else moved

    def __getstate__(self) -> dict[str, object]:
        """Pickled, the terms' views of x would each become a copy."""
        return {name: value for name, value in vars(self).items() if name != "terms"}

    @property
    def is_conjugate(self) -> bool:
        """Whether the posterior of the coefficients is Gaussian, given σ."""
        return (
            self.family.conjugate and self.prior.conjugate and self.plain and not self.added_terms
        )

    @property
    def p(self) -> int:
        """The number of coefficients, the intercept included."""
        return self.x.shape[1]

    @cached_property
    def scalars(self) -> list[Parameter]:
        """The unknowns that are single numbers, and no coefficients."""
        return [q for q in self.sampled if not q.per_coefficient]

    @property
    def first(self) -> int:
        """The position of the first coefficient that `prior` governs."""
        return 0 if self.intercept_sd is None else self._copies

    @cached_property
    def offset(self) -> Array:
        """The known part of the first linear predictor."""
        given = self.design.offset
        return self.location + (np.zeros(self.n) if given is None else given)

    @cached_property
    def trials(self) -> Array:
        """Trials in each row; ones where there is no such column."""
        return self.response.trials

    @cached_property
    def shrinkage_scales(self) -> list[Parameter]:
        """The unknowns of the terms' priors."""
        return [scale for term, _ in self.terms for scale in term.parameters]

    @cached_property
    def sampled(self) -> list[Parameter]:
        """The unknowns other than the coefficients and the effects."""
        of_effects = [q for effects in self.effects for q in effects.parameters]
        return self.family.sampled + self.shrinkage_scales + of_effects

    def size(self, parameter: Parameter) -> int:
        """The length of a sampled parameter."""
        return self.term_of(parameter)[0].size if parameter.per_coefficient else 1

    def term_of(self, scale: Parameter) -> tuple[Coefficients, slice]:
        """The term whose prior has this unknown, and its place in beta."""
        return next(pair for pair in self.terms if scale in pair[0].parameters)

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
        x, beta = self.x[rows], params["beta"]
        etas = [beta[..., places] @ x[:, places].T for places in self.feeds]
        etas[0] += self.offset[rows]
        for part in self.effects if effects is None else effects:
            etas[part.output] += part.eta(params, rows)
        return etas

    def family_inputs(
        self, params: Params, rows: Rows = ALL, effects: Sequence[Effects] | None = None
    ) -> tuple[Array, Params]:
        """What the family's methods take: the first linear predictor, and all else.

        With AR(1) errors, those are the row's mean and σ given its neighbours.
        """
        etas, given = self.predictors(params, rows, effects), self.complete(params)
        if self.serial:
            near, known = self.neighbours[rows], self.history or self
            *weights, given["sigma"] = near.weights(given)
            for weight, places in zip(weights, near.places, strict=True):
                errors = known.design.y[places] - known.predictors(params, places, effects)[0]
                etas[0] = etas[0] + weight * errors
        return etas[0], given | named_etas(etas)

    def placed(self, params: Params, rows: Rows = ALL) -> tuple[Array, Params]:
        """An earlier name of `family_inputs`."""
        return self.family_inputs(params, rows)

    def log_lik_at(self, eta: Array, params: Params, rows: Rows = ALL) -> Array:
        """log p(y_i | θ) for given linear predictors, on the scale of the user's column."""
        log_lik = self.family.log_lik(self.response[rows], eta, self.complete(params))
        if (log_jacobian := self.design.log_jacobian[rows]).any():
            log_lik += log_jacobian
        return log_lik

    def log_lik(self, params: Params, rows: Rows = ALL) -> Array:
        """log p(y_i | θ), shape (..., rows)."""
        if self.plain:
            return self.log_lik_at(self.eta(params["beta"], rows), params, rows)
        return self.log_lik_at(*self.family_inputs(params, rows), rows)

    def factors(self, params: Params, rows: Rows = ALL) -> Array:
        """Terms that add up to the log-likelihood of these rows alone, shape (..., rows).

        With AR(1) errors, each is that of a row given the earlier ones among them.
        """
        if not self.serial:
            return self.log_lik(params, rows)
        clock, eta = self.design.parts[CLOCK][rows], self.predictors(params, rows)[0]
        near = Neighbours.of(clock, clock).earlier
        weight, _, sd = near.weights(self.complete(params))
        mean = eta + weight * (self.design.y[rows] - eta)[..., near.places[0]]
        return self.log_lik_at(mean, params | {"sigma": sd}, rows)

    def log_total(self, draws: Params, powers: Array) -> Array:
        """The sum of the `factors`, each times its power. A row of power zero is absent."""
        kept, parts = np.flatnonzero(powers), blocks(len(draws["beta"]), self.n, 50_000)
        some = ({name: values[part] for name, values in draws.items()} for part in parts)
        return np.concatenate([self.factors(params, kept) @ powers[kept] for params in some])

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
        """A function that gives the same for any rows, with shape (rows, draws)."""
        if self.effects or self.serial:
            return lambda rows: self.log_lik(draws, rows).T
        if self.family.outputs > 1:
            betas = [draws["beta"][:, places].T.astype(np.float64) for places in self.feeds]

            def of_several(rows: Rows) -> Array:
                x = self.x[rows]
                etas = [(x[:, own] @ beta).T for own, beta in zip(self.feeds, betas, strict=True)]
                etas[0] += self.offset[rows]
                return self.log_lik_at(etas[0], draws | named_etas(etas), rows).T

            return of_several

        def exact(rows: Rows) -> Array:
            return self.log_lik_at(self.eta_by_row(draws["beta"], rows).T, draws, rows).T

        def coarse(rows: Rows) -> Array:
            given = self.response[rows], self.eta_by_row(draws["beta"], rows).T
            return self.family.coarse_log_lik(*given, self.complete(draws)).T

        return coarse if self.n > COARSE_FROM and not self.design.log_jacobian.any() else exact

    def coefficient_log_prior(self, params: Params) -> Array:
        """The log prior density of beta given the other unknowns, shape (...)."""
        full = self.complete(params)
        return np.asarray(sum(term.log_prior(full) for term, _ in self.terms))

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
        units = np.empty(self.p)
        for places, unit in zip(self.feeds, self.family.units, strict=True):
            units[places] = unit
        from_data = units / ((root_mean_square(self.x) + 1e-100) * np.sqrt(self.p or 1))
        return np.minimum(from_data, np.sqrt(self.prior_variance(typical)))

    def starting_point(self, rng: np.random.Generator) -> Params:
        """A random start that is dispersed, yet keeps every likelihood term representable."""
        free = [q.origin + rng.uniform(-1, 1, self.size(q)) for q in self.sampled]
        params = values_of(self.sampled, free)
        params["beta"] = self.coefficient_units * rng.uniform(-1, 1, self.p)
        for effects in self.effects:
            params[effects.name] = effects.from_standard(rng.uniform(-1, 1, effects.size), params)
        return params
