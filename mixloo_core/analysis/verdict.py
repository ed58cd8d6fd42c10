"""Whether a run's numbers can be trusted, in plain words."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.next_step import Step, next_step
from mixloo_core.analysis.result import Result
from mixloo_core.checks.shares import DOMINANT_SHARE
from mixloo_core.errors import counted, listing
from mixloo_core.estimators.row_estimates import LARGEST_ERROR, Assembled
from mixloo_core.model.external import ExternalModel


@dataclass(frozen=True)
class Verdict:
    """About the run's lead method."""

    trusted: bool
    headline: str
    reasons: tuple[str, ...]
    """Why rows are in doubt."""
    remarks: tuple[str, ...]
    """What to know about the other methods."""
    step: Step | None


def verdict(run: Result) -> Verdict:
    """Judge the lead method, and say where the others fail."""
    estimate, check = run.estimates[run.lead], run.lead_convergence
    problems = list(check.problems) if check else []
    reasons = [*_doubts(run), *problems]
    if estimate.flagged.any():
        headline = f"{counted(estimate.flagged.sum(), 'row')} of {run.model.n:,} cannot be trusted."
    elif reasons:
        headline = "Sampling had problems, so treat these numbers with care."
    elif run.is_exact:
        headline = "These numbers are exact: this model has a closed form."
    else:
        headline = (
            f"These numbers can be trusted: {METHODS[run.lead].title} flags no row, and its "
            f"largest Monte Carlo error is {np.nanmax(estimate.pointwise_mcse):.2g}."
        )
    remarks = [
        _flags(run, name)
        for name, other in run.estimates.items()
        if name != run.lead and other.flagged.any()
    ]
    shares = run.mixture_shares
    if "mixture" in run.estimates and shares.max() > DOMINANT_SHARE:
        (row,) = run.model.design.name_rows([int(shares.argmax())])
        remarks.append(
            f"Row {row} holds {shares.max():.1%} of the paper's mixture, which leaves few draws "
            "for the other rows."
        )
    remarks += [problem for problem in run.warnings if problem not in problems]
    if isinstance(estimate, Assembled) and not estimate.flagged.any():
        remarks += estimate.notes
    return Verdict(not reasons, headline, tuple(reasons), tuple(remarks), next_step(run))


def _doubts(run: Result) -> list[str]:
    """Which of the lead method's rows are flagged, and why."""
    estimate = run.estimates[run.lead]
    if not estimate.flagged.any():
        return []
    if not isinstance(estimate, Assembled):
        lines = [_flags(run, run.lead)]
        if isinstance(run.model, ExternalModel) and run.lead == "psis":
            lines.append(
                "These draws alone cannot do better. Sample the mixture as well, or let MixLOO "
                "sample your Stan program."
            )
        return lines
    causes = {
        "no step gave a number": ~np.isfinite(estimate.pointwise),
        "the fit without the row lies far beyond all draws": estimate.answers.remote,
        f"the Monte Carlo error is above {LARGEST_ERROR}": estimate.pointwise_mcse > LARGEST_ERROR,
        "the estimate rests on a few draws, so it may be too optimistic": estimate.flagged,
    }
    lines, unexplained = [], estimate.flagged.copy()
    for cause, applies in causes.items():
        if len(rows := np.flatnonzero(applies & unexplained)):
            names = listing(run.model.design.name_rows(rows))
            lines.append(f"Row{'s' * (len(rows) > 1)} {names}: {cause}.")
        unexplained &= ~applies
    return [
        *lines,
        *estimate.notes,
        "A flag is about the computation: it is no reason to drop a row.",
    ]


def _flags(run: Result, name: str) -> str:
    method, flagged = METHODS[name], np.flatnonzero(run.estimates[name].flagged)
    rows = "every row" if len(flagged) == run.model.n else counted(len(flagged), "row")
    which = (
        "" if len(flagged) == run.model.n else f": {listing(run.model.design.name_rows(flagged))}"
    )
    return f"{method.title} flags {rows} ({method.flag_meaning}){which}."
