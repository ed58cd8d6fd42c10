"""A finished analysis."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixloo_core.analysis.methods import METHODS
from mixloo_core.arrays import Array, Params, digest
from mixloo_core.checks import stand_in
from mixloo_core.checks.baseline import log_densities
from mixloo_core.checks.findings import do_two_fits_compete as two_fits
from mixloo_core.checks.findings import does_the_prior_decide as the_prior
from mixloo_core.checks.findings import limits, search
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.search import Review
from mixloo_core.checks.posterior_draws import exact_draws
from mixloo_core.checks.predictions import Predictions
from mixloo_core.checks.prior_sensitivity import Sensitivity, of_unknowns
from mixloo_core.checks.shares import mixture_shares
from mixloo_core.engines.draws import Draws, SeveralModes
from mixloo_core.errors import InputError
from mixloo_core.estimators.estimate import TOO_HIGH, UNRELIABLE, Estimate
from mixloo_core.estimators.row_estimates import Doubt
from mixloo_core.model.problem import Problem
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.sampling.convergence import Convergence
from mixloo_core.sampling.settings import Settings

_REWEIGHTING = {"psis", "classical", "waic", "integrated"}


def run_key(model: Problem, settings: Settings) -> str:
    """Equal exactly when the data, the model and the settings are, and what is said of the file."""
    table = (model.regression or model).design.table
    return digest(model.digest, settings, table and (table.name, table.notes))


@dataclass(frozen=True, eq=False)
class Extract:
    """What a run keeps of its posterior when its draws are dropped."""

    draws: Params
    """The few from which the fitted curves are drawn."""
    groups: dict[str, dict[str, np.ndarray]]
    """The columns of `group_table`, by factor."""
    coefficients: dict[str, np.ndarray] | None = None
    """The columns of `coefficients`. Earlier releases kept none."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """Estimates and diagnostics, with the model, the settings and the draws that gave them."""

    model: Problem
    settings: Settings
    estimates: dict[str, Estimate]
    """By method, the most trustworthy first."""
    samples: dict[Target, Draws]
    convergence: dict[Target, Convergence]
    divergence: Array
    """For each row, the Kullback-Leibler divergence from the fit with it to the fit without."""
    seconds: float
    """The wall time of sampling and estimation."""
    method_seconds: dict[str, float]
    """What each method would take alone, the sampling that it needs included."""
    extract: Extract | None = None
    predictions: Predictions | None = None
    """Of each row from the others: for a regression, and a Stan program that names a family."""

    def __repr__(self) -> str:
        lead, caveat = (
            self.estimates[self.lead],
            self.caveat() or (self.warnings and "see warnings"),
        )
        total = f"elpd {lead.elpd:z,.2f} ± {lead.se:z,.2f} by {self.lead}"
        return f"<{self.model.headline}: {total}{f', {caveat}' if caveat else ''}>"

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        from mixloo_core.storage.notebook import summary_html

        return summary_html(self)

    @property
    def key(self) -> str:
        """The digest of everything that the results depend on."""
        return run_key(self.model, self.settings)

    @cached_property
    def lead(self) -> str:
        """The method to quote: best, or the first that covers all rows and flags few."""

        def doubt(name: str) -> tuple[bool, bool]:
            estimate = self.estimates[name]
            return bool(np.isnan(estimate.pointwise).any()), bool(estimate.flagged.mean() > 0.5)

        first = next(iter(self.estimates))
        return first if first in ("best", "psis") else min(self.estimates, key=doubt)

    def caveat(self, method: str | None = None) -> str | None:
        """What to say of a method's total, by default the lead's. None if it flags no row."""
        estimate = self.estimates[name := method or self.lead]
        if estimate.reliable:
            return None
        check, reweighted = self.convergence.get(Target.posterior()), name in _REWEIGHTING
        if rows := estimate.answers:
            rows = rows.only(estimate.flagged)
            missed_tail = {Doubt.WEIGHTS, Doubt.STRUCTURE, Doubt.COMPANY}
            reweighted = set(rows.source) <= _REWEIGHTING and set(rows.doubt) <= missed_tail
        sound_draws = check and not check.problems and not self.modes
        return TOO_HIGH if reweighted and sound_draws else UNRELIABLE

    @property
    def is_exact(self) -> bool:
        """Whether the lead method's values are the closed form."""
        source = self.estimates[self.lead].source
        return self.lead == "exact" or set(source or ()) == {"exact"}

    @property
    def lead_convergence(self) -> Convergence | None:
        """Of the sample that the lead method rests on."""
        target = METHODS[self.lead].target(self.model, self.settings)
        return self.convergence[target] if target else None

    @property
    def posterior(self) -> Params | None:
        """The posterior's draws, chain after chain, if the run has them."""
        draws = self.samples.get(Target.posterior())
        return draws.flat() if draws and draws.kept else None

    @property
    def modes(self) -> SeveralModes | None:
        """Those of the posterior, if it has several."""
        return next((draws.modes for draws in self.samples.values()), None)

    @property
    def draws_dropped(self) -> bool:
        """Whether it took draws, and no longer holds them."""
        return not all(draws.kept for draws in self.samples.values())

    @property
    def knows_effects(self) -> bool:
        """Whether it can give each group's effects, and the curves of its smooths."""
        return bool(self.extract or self.posterior)

    @property
    def reference(self) -> str | None:
        """The method that the others are judged by: the closed form, or unflagged refits."""
        found = (name for name in ("exact", "refit") if name in self.estimates)
        sound = {k: np.isfinite(e.pointwise) & ~e.flagged for k, e in self.estimates.items()}
        return next((name for name in found if sound[name].any()), None)

    @property
    def mixture_shares(self) -> Array:
        """The share π of the paper's mixture that each row's leave-one-out posterior holds."""
        pointwise = self.estimates[self.lead].pointwise
        return pointwise * np.nan if np.isnan(pointwise).any() else mixture_shares(pointwise)

    @property
    def rowwise(self) -> "Run | None":
        """This result, if it has leverages and predictions for single rows."""
        return None

    @cached_property
    def predictive(self) -> "Run | None":
        """What shows its predictions: `rowwise`, or a program's with a regression standing in."""
        if self.rowwise or not (self.predictions and (model := stand_in.stand_in(self.model))):
            return self.rowwise
        parts: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        leverage = stand_in.leverages(model, self.estimates[self.lead].p_loo)
        parts |= {"model": model, "samples": {}, "extract": None}
        return Run(**parts, leverage=leverage)

    @property
    def checks_predictions(self) -> bool:
        """Whether its findings rest on predictions. A program's must be known for most rows."""
        full = self.predictive
        return bool(self.rowwise or (full and full.predictions.rough.mean() <= limits.FEW_ROWS))

    @cached_property
    def prior_sensitivity(self) -> Sensitivity | None:
        """How far a regression's estimates depend on the prior, if the run knows its posterior."""
        model, kept = self.model.regression, self.extract and self.extract.coefficients
        if model and kept:
            return Sensitivity(kept["prior_shift"], kept["prior_share"])
        if model and model.conjugate:
            return of_unknowns(model, exact_draws(model, self.settings.seed))
        if model and self.posterior:
            return of_unknowns(model, self.samples[Target.posterior()])
        return None

    def _with_the_prior(self, review: Review) -> Review:
        model = self.model.regression
        if model and model.prior.proper and (found := self.prior_sensitivity):
            review.ask(the_prior.QUESTION, the_prior.check(model, found))
        return review.ordered()

    @cached_property
    def review(self) -> Review:
        """The findings, and the questions that were asked to find them."""
        pointwise = self.estimates[self.lead].pointwise
        if (full := self.predictive) and self.checks_predictions:
            shown = full.predictions, pointwise, self.divergence, full.leverage, full.baseline
            review = search.of_regression(full.model, *shown)
            return replace(review, findings=list(map(stand_in.for_a_program, review.findings)))
        return self._with_the_prior(search.of_log_densities(self.model, pointwise, self.divergence))

    @property
    def findings(self) -> list[Finding]:
        """What is wrong with the model, the gravest first. A sound model has none."""
        return list(self.review.findings)

    @property
    def warnings(self) -> list[str]:
        """Doubts about a program's likelihood, and convergence problems, in plain words."""
        problems = (problem for check in self.convergence.values() for problem in check.problems)
        return [*self.model.cautions, *problems]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Run(Result):
    """The result for a built-in regression, which also knows its predictors and predictions."""

    model: Model
    leverage: Array
    predictions: Predictions

    @property
    def rowwise(self) -> "Run":
        return self

    @cached_property
    def baseline(self) -> Array:
        """Each row's leave-one-out log density under an intercept alone, in the same family."""
        return log_densities(self.model)

    @cached_property
    def review(self) -> Review:
        lead = self.estimates[self.lead].pointwise
        review = search.of_regression(
            self.model, self.predictions, lead, self.divergence, self.leverage, self.baseline
        )
        if finding := two_fits.check(self.model, self.modes):
            review.findings = [f for f in review.findings if f.kind != "wild-predictions"]
            review.ask(two_fits.QUESTION, finding)
        return self._with_the_prior(review)

    @property
    def loo_residuals(self) -> Array:
        """(y_i − E[y_i | y_-i]) / sd[y_i | y_-i]. For unordered classes, y_i is "its own class".

        A censored row has the normal score that is expected beyond its bound.
        """
        if self.model.family.labelled and not self.model.family.has_cut_points:
            chance = np.maximum(self.predictions.up_to - self.predictions.below, 1e-150)
            return np.sqrt(np.maximum(1 - chance, 0) / chance)
        design, found = self.model.design, self.predictions
        plain = (design.y - found.mean) / (found.sd + 1e-150)
        return np.where(design.censored, found.expected_scores, plain)


def checked(run: object, function: str) -> Result:
    """Refuse whatever is no finished run."""
    if not isinstance(run, Result):
        raise InputError(
            f"{function} needs a run, from analyse or load_run, and not a {type(run).__name__}."
        )
    return run


def checked_rowwise(run: object, function: str) -> Run:
    """Refuse any run but that of a regression's single rows."""
    if not (full := (result := checked(run, function)).rowwise):
        held = "is of whole groups" if result.model.grouping else "has no built-in regression"
        raise InputError(
            f"{function} needs the run of a built-in regression whose rows were left out one by "
            f"one, but this run {held}."
        )
    return full


def checked_predictive(run: object, function: str) -> Run:
    """Refuse a run that has no predictions of single rows."""
    return checked(run, function).predictive or checked_rowwise(run, function)
