"""What the stages of `best` share: the estimates so far, and the draws that they rest on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mixloo_core.arrays import Array, Index
from mixloo_core.best import combine, evidence, policy
from mixloo_core.engines.draws import Draws
from mixloo_core.errors import SamplingError
from mixloo_core.estimators.line_directions import (
    MOST_FREE_DIMENSIONS,
    ProgramLines,
    RegressionLines,
)
from mixloo_core.estimators.locality import Locality, locality
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.pooling import pool
from mixloo_core.estimators.row_estimates import Doubt, RowEstimates
from mixloo_core.model.density import Density
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler


@contextmanager
def attempt(step: str, notes: list[str]) -> Iterator[None]:
    """Work that fails leaves a note, and every row as it was."""
    try:
        yield
    except (SamplingError, FloatingPointError, np.linalg.LinAlgError) as error:
        notes.append(f"{step} failed ({str(error).rstrip('.')}).")


@dataclass
class State:
    """Each stage offers new estimates of the rows that need them, and the better ones are kept."""

    sampler: Sampler
    estimates: RowEstimates
    spread: Array
    """For each row of the problem, the posterior sd of the log-likelihood that is reweighted."""
    collapsed: bool
    """Whether that likelihood has the coefficients or the effects integrated out."""
    tolerance: float
    notes: list[str]
    unaudited: bool
    """Whether reweighting failed on many rows, and no independent method has checked the rest."""
    spent: float = 0.0
    """On integrating, in terms of the likelihood."""
    known: RowEstimates | None = None
    """When refining: the estimates of the earlier rounds."""
    round: int = 0
    served: Index = field(default_factory=lambda: np.arange(0))
    """Rows whose own parameter was integrated out. No later stage would do better there."""
    lined: Index = field(default_factory=lambda: np.arange(0))
    """Rows that have had their line."""
    approximation: combine.Approximation | None = None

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
    def locality(self) -> Locality | None:
        """Which parameters of a Stan program belong to a few rows."""
        if self.problem.regression or not self.density:
            return None
        self.sampler.tracker.stage("Looking for parameters that belong to a few rows", 0)
        return locality(*self.density)

    @cached_property
    def lines(self) -> RegressionLines | ProgramLines | None:
        """The directions in which single rows pull the fit, where those can be had."""
        if model := self.problem.regression:
            needless = self.collapsed and model.p > policy.LINE_DIMENSIONS
            if self.problem.rowwise and model.plain and model.p and not needless:
                return RegressionLines(model, self.posterior.flat())
        elif self.density and self.density[0].dimensions <= MOST_FREE_DIMENSIONS:
            return ProgramLines(*self.density)
        return None

    @property
    def sharpened(self) -> RowEstimates:
        """The estimates, with any approximation weighed in."""
        guess = self.approximation
        return combine.sharpened(self.estimates, guess) if guess else self.estimates

    @property
    def improvable(self) -> RowEstimates:
        """The estimates of all rows but those that are served, and still sound."""
        estimates = self.sharpened
        return estimates.only(estimates.doubtful | ~np.isin(estimates.rows, self.served))

    def pooled(self, target: Target, rows: Index, source: str) -> tuple[RowEstimates, Array]:
        """Estimates from the posterior's draws and the target's; and its visits to each row."""
        posterior, other = self._log_lik(Target.posterior()), self._log_lik(target)
        found = pool(posterior, other, rows)
        return evidence.judged(found, posterior.size + other.size, source), found.visits

    def _log_lik(self, target: Target) -> LogLik:
        return (self.collapsed and self.sampler.collapsed(target)) or self.sampler.log_lik(target)

    def offer(self, new: RowEstimates, draws: Draws | None = None) -> None:
        """Weigh all the evidence on one stage's estimates, then keep those that are better.

        `draws` is the sample that they rest on, if it is not the posterior's.
        """
        if draws and evidence.unhealthy(self.sampler.convergence(draws), draws):
            new = new.doubting(True, Doubt.SAMPLING)
        lucky = evidence.passed_by_luck(new.doubtful, self.spread[new.rows])
        new = new.doubting(lucky, Doubt.COMPANY)
        self.estimates = combine.improved(self.estimates, new)

    def finished(self) -> RowEstimates:
        """Every estimate rests on the posterior's draws, so bad ones put all in doubt."""
        posterior = self.posterior
        tainted = evidence.unhealthy(self.sampler.convergence(posterior), posterior)
        if tainted and posterior.modes:  # the cause of any other doubt
            return replace(
                self.estimates, doubt=np.full_like(self.estimates.doubt, Doubt.MODES.value)
            )
        return self.estimates.doubting(True, Doubt.SAMPLING) if tainted else self.sharpened
