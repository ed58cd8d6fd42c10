"""The latent scales that make a model Gaussian, and what each row's predictor is without it."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index, Params, blocks
from mixloo_core.engines.gibbs.conditional import Conditional, Solver
from mixloo_core.engines.gibbs.control import control_variates, has_control
from mixloo_core.model.families.polya_gamma import carry_over
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model

_ABSENT = 1e-16  # the share of its precision that a left-out row keeps, so that 1/precision exists
_LONG = 1500


def collapsible(problem: Problem) -> Model | None:
    """The regression, if integrating its coefficients out is possible and worth the memory.

    On a long, narrow table, nearly every row is served well by the plain likelihood.
    """
    model = problem.scale_mixture
    return model if model and (model.n <= _LONG or model.p > model.n / 20) else None


@dataclass(frozen=True, eq=False)
class Latents:
    """Multipliers of the prior variances and of the rows' precisions, and the pseudo-data."""

    variance: Array
    precision: Array
    value: Array


@dataclass(frozen=True, eq=False)
class Cavity:
    """The normal distribution of each x_i·beta, given the latents of all the other rows."""

    mean: Array
    variance: Array
    control: Array | None = None


@dataclass(frozen=True, eq=False)
class Restored:
    """The rank-one change that puts a left-out row back into a Conditional."""

    row: int
    direction: Array
    """Cov(beta) x_row, before the change."""
    precision: float
    value: float


class AugmentedModel:
    """A model with its latents. One serves one chain."""

    def __init__(self, model: Model, *, in_chain: bool = False) -> None:
        """`in_chain` says that each beta was drawn given the latents before it."""
        assert model.family.latent
        self.model, self.family = model, model.family.latent
        self._solver = Solver(model.x, proper=model.prior.proper, quick=model.family.bounded)
        self._units: tuple[Array, Array] | None = None
        self._controlled = has_control(model)
        self._memory = np.full(model.n, np.nan) if in_chain else None

    def draw(self, params: Params, eta: Array, power: Array, rng: np.random.Generator) -> Latents:
        """Latents given the parameters, with each row's likelihood raised to its power."""
        model, full = self.model, self.model.complete(params)
        variance = np.ones(model.p)
        for term, span in model.terms:
            variance[span] = term.mixing(params["beta"][span], full, rng)
        absent = power == 0
        power = power + absent
        precision, value = self.family.pseudo_data(
            model.response, eta, full, power, rng, self._memory
        )
        precision[absent] *= _ABSENT
        if self._memory is not None:
            self._memory[absent] = np.nan
        return Latents(variance, precision, value - model.offset)

    def follow(self, before: Array, after: Array) -> None:
        """The rows' predictors have moved with the latents integrated out."""
        if self._memory is not None:
            carry_over(self._memory, before, after)

    def conditional(self, latents: Latents, params: Params) -> Conditional:
        """The posterior of beta given the latents and the other parameters."""
        if self._units is None or self.model.sampled:
            unit = self.family.precision(self.model.complete(params))
            self._units = self.model.prior_variance(params), unit
        variance, unit = self._units
        return self._solver(variance * latents.variance, unit * latents.precision, latents.value)

    def own_cavity(self, given: Conditional, left_out: int) -> Cavity:
        """A refit serves its left-out row alone. The others, at half a sweep's cost, stay NaN."""
        covariance = given.times(given.covariance_with(self.model.x[left_out]))
        cavity = Cavity(*np.full((2, self.model.n), np.nan))
        cavity.mean[left_out] = covariance @ (given.precision * given.value)
        cavity.variance[left_out] = max(covariance[left_out], 0)
        return cavity

    def cavity(
        self,
        given: Conditional,
        params: Params,
        left_out: int | None,
        rng: np.random.Generator,
        controlled: bool = True,
    ) -> tuple[Cavity, Restored | None]:
        """Every row's cavity. A left-out row first gets a latent that has seen its response.

        Without that step, a mixture's draw would give the other rows the wrong cavities.
        """
        residual, slack = given.residuals()
        model, controlled = self.model, controlled and self._controlled
        if left_out is None:
            cavity = _cavity(given, residual, slack)
            if controlled:
                cavity = self._with_control(cavity, given, given.precision)
            return cavity, None
        row = slice(left_out, left_out + 1)
        direction = given.covariance_with(model.x[left_out])
        covariance = given.times(direction)
        mean, variance = given.value[row] - residual[row], np.maximum(covariance[row], 0)
        full = model.complete(params)
        precision, value = self.family.pseudo_datum(
            model.response[row], mean + model.offset[row], variance, full, rng
        )
        precision, value = precision * self.family.precision(full), value - model.offset[row]
        gain = covariance * (precision / (1 + precision * variance))
        residual -= gain * (value - mean)
        slack += given.precision * covariance * gain
        cavity = _cavity(given, residual, slack)
        cavity.mean[row], cavity.variance[row] = mean, variance
        if controlled:
            restored, change = given.precision.copy(), -given.precision * covariance
            restored[row], change[row] = precision, 1
            change /= np.sqrt(variance + 1 / precision)
            cavity = self._with_control(cavity, given, restored, change)
        return cavity, Restored(left_out, direction, precision[0], value[0])

    def _with_control(
        self, cavity: Cavity, given: Conditional, precision: Array, change: Array | None = None
    ) -> Cavity:
        moments = cavity.mean, cavity.variance
        return Cavity(*moments, control_variates(self.model, given, precision, moments, change))


def _cavity(given: Conditional, residual: Array, slack: Array) -> Cavity:
    slack = np.minimum(np.maximum(slack, 1e-16), 1)  # np.clip is several times slower
    return Cavity(given.value - residual / slack, (1 / slack - 1) / given.precision)


def collapsed_log_lik(model: Model, cavity: Cavity, params: Params, rows: Index) -> Array:
    """log p(y_i | the other rows, their latents, the scale parameters), for one draw."""
    assert model.family.latent
    mean, variance = cavity.mean.take(rows, -1) + model.offset[rows], cavity.variance.take(rows, -1)
    full = model.complete(params)
    log_lik = model.family.latent.log_marginal(model.response[rows], mean, variance, full)
    return log_lik + model.design.log_jacobian[rows]


@dataclass(frozen=True, eq=False)
class Collapsed:
    """Cavities and their log-likelihoods over draws; the last axis counts rows.

    Where a draw took several sweeps, `log_lik` has a line for each, and the draw's own is the last.
    """

    mean: Array
    variance: Array
    log_lik: Array
    control: Array | None = None
    """A control variate for each value of `log_lik`, where control.py has one."""

    @classmethod
    def of_chain(
        cls, model: Model, cavities: list[Cavity], params: Params, sweeps: int = 1
    ) -> "Collapsed":
        """From one cavity, and the family's parameters, for each of a chain's sweeps."""
        mean = np.array([cavity.mean for cavity in cavities])
        variance = np.array([cavity.variance for cavity in cavities])
        log_lik, rows = np.empty_like(mean), np.arange(model.n)
        for part in blocks(len(mean), model.n, 4000):  # quadrature widens each cell many times
            some = {name: values[part] for name, values in params.items()}
            log_lik[part] = collapsed_log_lik(model, Cavity(mean[part], variance[part]), some, rows)
        last = slice(sweeps - 1, None, sweeps)
        found = [cavity.control for cavity in cavities if cavity.control is not None]
        return cls(
            mean[last].copy(), variance[last].copy(), log_lik, np.array(found) if found else None
        )

    @property
    def at_draws(self) -> "Collapsed":
        """Without the sweeps between the draws."""
        sweeps = self.log_lik.shape[-2] // self.mean.shape[-2]
        return Collapsed(self.mean, self.variance, self.log_lik[..., sweeps - 1 :: sweeps, :])

    @classmethod
    def stack(cls, chains: list["Collapsed"]) -> "Collapsed":
        """With a leading axis for the chains."""
        names = [name for name, values in vars(chains[0]).items() if values is not None]
        return cls(*(np.stack([vars(chain)[name] for chain in chains]) for name in names))
