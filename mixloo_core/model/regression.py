"""A regression model: the one definition of its likelihood and its prior."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixloo_core.arrays import Array, Params, digest
from mixloo_core.data.design import Design
from mixloo_core.model.families.base import Family
from mixloo_core.model.positive import PositiveParameter, normal_log_density
from mixloo_core.model.priors.base import Prior
from mixloo_core.model.problem import ALL, Problem, Rows
from mixloo_core.model.spec import ModelSpec


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Problem):
    """y_i ~ family(eta_i), with eta = offset + x @ beta and priors that have mean zero.

    Make one with `build_model`.
    """

    spec: ModelSpec
    design: Design
    family: Family
    prior: Prior
    x: Array
    """The design matrix as it is modelled: centred and scaled where the spec asks for it."""
    location: float
    """The intercept's prior mean. It is part of `offset`, so beta[0] is the departure from it."""
    intercept_sd: float | None
    """The scale of the intercept's own normal prior; None if it has none of its own."""

    @property
    def p(self) -> int:
        """The number of coefficients, the intercept included."""
        return self.x.shape[1]

    @property
    def width(self) -> int:
        return self.p

    @property
    def discrete(self) -> bool:
        return self.family.discrete

    @property
    def headline(self) -> str:
        return (
            f"{self.family.title} regression of {self.design.response}. {self.prior.title} prior, "
            f"n = {self.n:,}, p = {self.p:,}"
        )

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*self.design.names, *(q.name for q in self.sampled if not q.per_coefficient))

    def trace(self, params: Params, position: int) -> Array:
        if position >= self.p:
            return params[self.parameter_names[position]][..., 0]
        centre = self.location if position == 0 and self.design.intercept else 0.0
        return super().trace(params, position) + centre

    def lean(self) -> "Model":
        return replace(self, design=replace(self.design, table=None))

    @property
    def first(self) -> int:
        """The position of the first coefficient that `prior` governs."""
        return int(self.intercept_sd is not None)

    @cached_property
    def offset(self) -> Array:
        """The known part of each linear predictor."""
        given = self.design.offset
        return self.location + (np.zeros(self.n) if given is None else given)

    @cached_property
    def trials(self) -> Array:
        """Trials in each row; ones where there is no such column."""
        return np.ones(self.n) if self.design.trials is None else self.design.trials

    @property
    def sampled(self) -> list[PositiveParameter]:
        """The unknowns other than the coefficients."""
        return self.family.sampled + self.prior.sampled

    @cached_property
    def digest(self) -> str:
        d = self.design
        return digest(self.spec, d.y, d.x, d.offset, d.trials, d.rows, d.names, d.labels)

    def size(self, parameter: PositiveParameter) -> int:
        """The length of a sampled parameter."""
        return self.p - self.first if parameter.per_coefficient else 1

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
        """Linear predictors, shape (..., rows)."""
        return beta @ self.x[rows].T + self.offset[rows]

    def log_lik_at(self, eta: Array, params: Params, rows: Rows = ALL) -> Array:
        """log p(y_i | θ) for given linear predictors, on the scale of the user's column."""
        y, trials = self.design.y[rows], self.trials[rows]
        log_lik = self.family.log_lik(y, trials, eta, self.complete(params))
        log_lik += self.design.log_jacobian[rows]
        return log_lik

    def log_lik(self, params: Params, rows: Rows = ALL) -> Array:
        return self.log_lik_at(self.eta(params["beta"], rows), params, rows)

    def coefficient_log_prior(self, params: Params) -> Array:
        """The log prior density of beta given the other unknowns, shape (...)."""
        full, beta = self.complete(params), params["beta"]
        total = self.prior.log_density(beta[..., self.first :], full).sum(axis=-1)
        if self.first:
            total = total + normal_log_density(beta[..., :1], full["intercept_sd"])[..., 0]
        return total

    def log_prior(self, params: Params) -> Array:
        """The log prior density of all the unknowns, shape (...)."""
        total = self.coefficient_log_prior(params)
        for parameter in self.sampled:
            total = total + parameter.log_density(params[parameter.name])
        return total

    def prior_variance(self, params: Params) -> Array:
        """Variances of the normal prior that stands in for the real one, shape (..., p)."""
        full = self.complete(params)
        shared = self.prior.variance(full)
        variance = np.empty((*shared.shape[:-1], self.p))
        variance[..., self.first :] = shared
        variance[..., : self.first] = full["intercept_sd"] ** 2
        return variance
