"""What the steps of `best` share: the estimates so far, and the draws that they rest on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.best import combine, evidence, policy
from mixloo_core.best.judge import judged
from mixloo_core.best.regression_lines import RegressionLines
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import SamplingError
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.pooling import pool
from mixloo_core.estimators.row_estimates import STRETCHES, Doubt, RowEstimates
from mixloo_core.model.density import Density
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler

FAILURES = (SamplingError, FloatingPointError, np.linalg.LinAlgError)


@contextmanager
def attempt(step: str, notes: list[str]) -> Iterator[None]:
    """A step that fails leaves a note, and every row as it was."""
    try:
        yield
    except FAILURES as error:
        notes.append(f"{step} failed ({str(error).rstrip('.')}).")


@dataclass
class State:
    """Each step offers new estimates of the rows that need them, and the better ones are kept."""

    sampler: Sampler
    estimates: RowEstimates
    spread: Array
    """For each row of the problem, the posterior sd of the log-likelihood that is reweighted."""
    collapsed: bool
    """Whether that likelihood has the coefficients integrated out."""
    tolerance: float
    notes: list[str] = field(default_factory=list)
    local: Index = field(default_factory=lambda: np.arange(0))
    """Rows that own a parameter which was integrated out. No later step would do better there."""
    settled: Index = field(default_factory=lambda: np.arange(0))
    """Rows that need no audit by refits."""
    refit_above: float = policy.REFIT_ABOVE
    suspect: bool = False
    """Whether plain reweighting failed on so many rows that refits should audit the rest."""

    def copy(self) -> Self:
        """One that further steps can change without changing this."""
        twin = replace(self, notes=list(self.notes))
        vars(twin).update({k: v for k, v in vars(self).items() if k not in vars(twin)})
        return twin

    @property
    def problem(self) -> Problem:
        """What is being cross-validated."""
        return self.sampler.model

    @property
    def posterior(self) -> Draws:
        """The posterior's draws."""
        return self.sampler.draws(Target.posterior())

    @cached_property
    def density(self) -> tuple[Density, Array] | None:
        """The problem's density and the posterior's draws as its points, where it has one."""
        with attempt("Evaluating the model away from its draws", self.notes):
            if density := self.problem.density:
                return density, density.points(self.posterior.flat())
        return None

    @cached_property
    def regression_lines(self) -> RegressionLines | None:
        """The directions in which the rows of the problem's regression pull its fit."""
        with attempt("Approximating the posterior", self.notes), np.errstate(all="ignore"):
            if (model := self.problem.regression) and model.plain and model.p:
                return RegressionLines(model, self.posterior.flat())
        return None

    def log_lik(self, target: Target) -> LogLik:
        """At the target's draws, in the same form as the posterior's."""
        return (self.collapsed and self.sampler.collapsed(target)) or self.sampler.log_lik(target)

    def pooled(self, target: Target, rows: Index, source: str) -> tuple[RowEstimates, Array]:
        """Estimates from the posterior's draws and the target's; and its visits to each row."""
        posterior, other = self.log_lik(Target.posterior()), self.log_lik(target)
        found = pool(posterior, other, rows)
        return judged(found, posterior.size + other.size, source), found.visits

    def offer(self, new: RowEstimates, draws: Draws | None = None, advantage: float = 1.0) -> None:
        """Weigh all the evidence on one step's estimates, then keep those that are better.

        `draws` is the sample that they rest on besides the posterior's.
        """
        if draws and evidence.unhealthy(self.sampler.convergence(draws), draws):
            new = new.doubting(True, Doubt.SAMPLING)
        lucky = evidence.in_bad_company(new.doubtful, self.spread[new.rows])
        new = evidence.heeding(new.doubting(lucky, Doubt.COMPANY), self.estimates)
        self.estimates = combine.improved(self.estimates, new, advantage)

    def finished(self) -> RowEstimates:
        """Every estimate rests on the posterior's draws, so bad ones put all in doubt."""
        tainted = evidence.unhealthy(self.sampler.convergence(self.posterior), self.posterior)
        exposed = (self.estimates.error > policy.EXPOSED_ERROR) & (self.posterior.divergences > 0)
        return self.estimates.doubting(tainted | exposed, Doubt.SAMPLING)

    @property
    def unsettled(self) -> RowEstimates:
        """The estimates of all rows but those that the local form has made sound."""
        estimates = self.estimates
        return estimates.only(estimates.doubtful | ~np.isin(estimates.rows, self.local))

    def budget(self) -> float:
        """How many evaluations of the density an integrating step may spend."""
        model = self.problem.regression
        each = policy.TERMS_PER_DRAW / (model.n + model.p) if model else policy.EVALUATIONS_PER_DRAW
        return each * self.posterior.size

    @property
    def pilot_length(self) -> int:
        """The draws of each chain with which an integrating step begins."""
        chains, length = self.posterior.shape
        return min(length, max(STRETCHES, policy.PILOT_DRAWS // chains))

    def needed_length(self, pilot: RowEstimates) -> Array:
        """The draws of each chain that each of a pilot's rows needs; 0 if none would help."""
        growth = policy.PILOT_MARGIN * (pilot.cautious_error / self.tolerance) ** 2
        growth = np.maximum(growth, policy.DOUBTFUL_GROWTH * pilot.doubtful)
        needed = np.minimum(self.pilot_length * growth, self.posterior.shape[1])
        return np.where(np.isfinite(growth), needed, 0)


def evenly_spaced(shape: tuple[int, int], each: int) -> Index:
    """The places of `each` draws of every chain, among draws laid out chain after chain."""
    chains, length = shape
    return (length * np.arange(chains)[:, None] + np.arange(each) * length // each).ravel()


def from_integrated(values: Array, rows: Index, chains: int) -> RowEstimates:
    """Reweight posterior draws whose log-likelihoods, shape (rows, draws), were integrated."""
    size = values.shape[1]
    log_lik = LogLik(Target.posterior(), chains, size // chains, len(rows), values.__getitem__)
    found = replace(pool(log_lik, None, np.arange(len(rows))), rows=rows)
    return judged(found.only(np.argsort(rows)), size, "integrated")
