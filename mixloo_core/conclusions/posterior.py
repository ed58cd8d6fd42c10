"""A posterior as the source of estimates: by its closed form, or by its draws."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mixloo_core.analysis.result import Result
from mixloo_core.arrays import Array, Params
from mixloo_core.checks.posterior_draws import exact_draws, thinned
from mixloo_core.conclusions.predictive import mixture_quantiles
from mixloo_core.engines.draws import Draws
from mixloo_core.engines.exact.engine import solve
from mixloo_core.errors import InputError, MixLOOError
from mixloo_core.estimators.autocorrelation import mean_error
from mixloo_core.execution.progress import Listener, ProgressTracker
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler
from mixloo_core.sampling.settings import Settings

Quantities = Callable[[Params], Array]
"""From draws to values of shape (draws, count)."""
_MOST_EXACT = 1500
"""Coefficients. The closed form takes their square in memory."""


class Intervals(NamedTuple):
    """Each field has one value for each quantity."""

    mean: Array
    sd: Array
    lower: Array
    upper: Array
    mcse: Array
    """Of the mean."""
    end_mcse: Array
    """Of the end that is nearer to zero."""

    def columns(self) -> dict[str, Array]:
        """For a table."""
        return {name: getattr(self, name) for name in ("mean", "sd", "lower", "upper", "mcse")}


def ends_of(level: float) -> Array:
    """The probabilities below the two ends of a central interval."""
    if not 0 < level < 1:
        raise InputError(f"--level must lie between 0 and 1, such as 0.9, and not {level:g}.")
    return np.array([1 - level, 1 + level]) / 2


def from_values(values: Array, draws: Draws, level: float) -> Intervals:
    """`values` has shape (draws, count)."""
    ends, sd = ends_of(level), values.std(axis=0)
    error = mean_error(values.T, draws.shape[0])
    if draws.weights:  # resampling cannot add to what the weighted points are worth
        error = np.maximum(error, sd / np.sqrt(draws.weights.effective))
    worth = max(float(np.min((sd[sd > 0] / error[sd > 0]) ** 2, initial=len(values))), 1)
    step = min(np.sqrt(ends.prod() / worth), ends[0])
    below, (lower, upper), above = np.quantile(values, ends + step * np.c_[[-1, 0, 1]], axis=0)
    near = np.where(abs(lower) < abs(upper), *(above - below) / 2)
    return Intervals(values.mean(axis=0), sd, lower, upper, error, near)


@dataclass(eq=False)
class Posterior:
    """It samples when draws are first needed, unless it was given some."""

    problem: Problem
    settings: Settings
    given: tuple[Draws, tuple[str, ...]] | None = None
    """Draws, and what is wrong with them."""
    workers: int | None = None
    progress: Listener | None = None
    target: Target = Target.posterior()  # noqa: RUF009 - it is frozen
    first_engine: str | None = None
    """Tried alone, before the settings' own choice, which would also do each row's work."""
    closed_form: bool = True
    """Off for quantities that are not linear in the coefficients."""

    @property
    def exact(self) -> Model | None:
        """The model, if linear functions of its coefficients have a closed form."""
        model = self.problem.conjugate
        return model if model and self.closed_form and model.p <= _MOST_EXACT else None

    @property
    def draws(self) -> Draws:
        """Of the target."""
        if not self.given and self.first_engine:
            with suppress(MixLOOError):
                found = self._sampled(replace(self.settings, engine=self.first_engine))
                self.given = None if found[1] else found
        self.given = self.given or self._sampled(self.settings)
        return self.given[0]

    def _sampled(self, settings: Settings) -> tuple[Draws, tuple[str, ...]]:
        if model := self.problem.conjugate:
            return exact_draws(model, settings.seed), ()
        tracker = ProgressTracker(self.progress, settings.chains)
        sampler = Sampler(self.problem, settings, self.workers, tracker)
        draws = sampler.draws(self.target)
        return draws, sampler.convergence(draws).problems

    @property
    def problems(self) -> tuple[str, ...]:
        """Why estimates from it may be wrong."""
        return (*self.problem.cautions, *(self.given[1] if self.given else ()))

    def intervals(self, quantities: Quantities, level: float, cost: int = 0) -> Intervals:
        """`cost` counts the cells at each draw. In a conjugate model, they must be linear."""
        if self.exact:
            return self._exactly(*self.linear(quantities), level)
        draws = thinned(self.draws, cost)
        return from_values(quantities(draws.flat()), draws, level)

    def linear(self, quantities: Quantities) -> tuple[Array, Array]:
        """Their values at zero, and their slopes in the coefficients, shape (count, p)."""
        assert self.exact
        steps = self.exact.coefficient_units
        beta = np.vstack([np.zeros(len(steps)), np.diag(steps)])
        values = quantities({"beta": beta, "sigma": np.ones((len(beta), 1))})
        return values[0], (values[1:] - values[0]).T / steps

    def coefficient_means(self) -> Array:
        """Of a conjugate model, as it is modelled."""
        assert self.exact
        fit, grid = solve(self.exact, Target.posterior())
        return fit.coefficient_moments(grid.sigma, np.exp(grid.log_mass))[0]

    def _exactly(self, constants: Array, slopes: Array, level: float) -> Intervals:
        """Given σ they are normal, and σ is integrated out on a grid."""
        assert self.exact
        fit, grid = solve(self.exact, Target.posterior())
        mass = np.exp(grid.log_mass)
        sigma, mass = grid.sigma[mass > 1e-14], mass[mass > 1e-14]
        means, sds = fit.at_new_rows(sigma, slopes, noise=False)
        mean, sds = mass @ means, np.maximum(sds, 1e-300)
        sd = np.sqrt(mass @ (sds**2 + (means - mean) ** 2))
        lower, upper = mixture_quantiles(mass, means, sds, ends_of(level)) + constants
        return Intervals(mean + constants, sd, lower, upper, 0 * sd, 0 * sd)


def needs_sampling(run: Result) -> bool:
    """Whether `posterior_of` would take as long as a fit."""
    return not (run.posterior or run.model.conjugate)


def posterior_of(
    run: Result, notes: list[str], workers: int | None = None, progress: Listener | None = None
) -> Posterior:
    """With the run's own draws, if it holds them."""
    target, given = Target.posterior(), None
    if run.posterior and not run.model.conjugate:
        given = run.samples[target], run.convergence[target].problems
    elif needs_sampling(run):
        notes.append("The run holds no draws of the posterior, so they were sampled for this.")
    return Posterior(run.model.regression or run.model, run.settings, given, workers, progress)


def caveat(run: Result) -> list[str]:
    """Every interval assumes that the model is right. This says if the checks doubt that."""
    titles = [finding.title[0].lower() + finding.title[1:] for finding in run.findings]
    return [f"The intervals assume the model, and its checks found: {'; '.join(titles)}."] * bool(
        titles
    )
