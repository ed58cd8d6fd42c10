"""Whether a run's numbers can be trusted, in plain words."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.best.policy import LARGEST_ERROR, MANY_FAILURES, UNMIXED_RHAT
from mixloo_core.checks.findings.finding import about_rows
from mixloo_core.checks.shares import DOMINANT_SHARE
from mixloo_core.errors import counted, listing, number
from mixloo_core.estimators.estimate import TOO_HIGH
from mixloo_core.estimators.row_estimates import Doubt
from mixloo_core.report.next_step import Step, next_step

_EVIDENCE = {
    Doubt.STRUCTURE: "the {} has a parameter nearly to itself, which could not be integrated out",
    Doubt.COMPANY: "the same method failed on many similar {}s, so its pass here may be luck",
    Doubt.SAMPLING: "the draws behind the estimate diverged, or their chains did not mix",
    Doubt.AUDIT: "an independent method contradicted this kind of estimate",
    Doubt.DISPUTE: "two methods disagree about it, and no third has settled that",
    Doubt.MODES: "the posterior has several modes, and the chains may have missed one",
}
_ONLY_BEST = (
    "A mode of which there are few draws can decide a row's value. So on a posterior with several "
    "modes, any method but Best can be wrong without a flag."
)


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
    estimate, lead = run.estimates[run.lead], run.lead_convergence
    # Chains of any target that disagree may have found a region that the lead's chains missed.
    by_chains = any(c is lead and not run.samples[t].weights for t, c in run.convergence.items())
    unmixed = [c for c in run.convergence.values() if by_chains and c.rhat.max() > UNMIXED_RHAT]
    checks = dict.fromkeys([lead, *unmixed] if lead else [])
    problems = [*run.model.cautions, *(problem for check in checks for problem in check.problems)]
    if run.modes and run.lead != "best":
        problems.append(_ONLY_BEST)
    reasons, noun = [*_doubts(run), *problems], run.model.design.noun
    if estimate.flagged.any():
        headline = f"{counted(estimate.flagged.sum(), noun)} of {run.model.n:,} cannot be trusted."
    elif run.model.cautions:
        source = "model" if run.model.has_parameters else "log-likelihoods"
        source = "program" if run.model.user_program else source
        headline = f"Check the {source} before you rely on these numbers."
    elif reasons:
        headline = "Sampling had problems, so treat these numbers with care."
    elif run.is_exact:
        headline = "These numbers are exact: this model has a closed form."
    else:
        headline = (
            f"These numbers can be trusted: {METHODS[run.lead].title} flags no {noun}, and its "
            f"largest Monte Carlo error is {number(np.nanmax(estimate.pointwise_mcse), 2)}."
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
            f"{noun.capitalize()} {row} holds {shares.max():.1%} of the paper's mixture, which "
            f"leaves few draws for the other {noun}s."
        )
    others = (other for name, other in run.estimates.items() if name != run.lead)
    remarks += dict.fromkeys(note for other in others if not other.answers for note in other.notes)
    remarks += [problem for problem in run.warnings if problem not in problems]
    if estimate.reliable:
        remarks += estimate.notes
    if run.modes and run.lead == "best" and len(run.estimates) > 1:
        remarks.append(_ONLY_BEST)
    return Verdict(not reasons, headline, tuple(reasons), tuple(remarks), next_step(run))


def _doubts(run: Result) -> list[str]:
    """Which of the lead method's rows are flagged, and why."""
    estimate, noun = run.estimates[run.lead], run.model.design.noun
    if not estimate.flagged.any():
        return []
    total = "The total elpd is therefore unreliable" + (
        f", and probably too high: such a {noun} usually looks better predicted than it is."
        if run.caveat() == TOO_HIGH
        else ". It may be too high or too low."
    )
    if not (rows := estimate.answers):
        lines = [total, _flags(run, run.lead), *estimate.notes]
        if not run.model.can_refit and run.lead == "psis":
            lines.append(
                "These draws alone cannot do better. Sample the mixture as well, or let MixLOO "
                "sample your Stan program or your PyMC model."
            )
        elif run.model.can_refit and estimate.flagged.sum() >= MANY_FAILURES:
            lines.append(
                f"Where a method fails on several {noun}s, others may have passed by luck."
            )
        return lines
    causes = {
        "no step gave a number": ~np.isfinite(estimate.pointwise),
        **{cause.format(noun): rows.doubt == doubt for doubt, cause in _EVIDENCE.items()},
        f"the fit without the {noun} lies far beyond all draws": rows.remote,
        f"the Monte Carlo error is above {LARGEST_ERROR}": estimate.pointwise_mcse > LARGEST_ERROR,
        "the estimate rests on a few draws": estimate.flagged,
    }
    lines, unexplained = [total], estimate.flagged.copy()
    for cause, applies in causes.items():
        if len(some := np.flatnonzero(applies & unexplained)):
            lines.append(f"{about_rows(run.model.design, some, 6)[1]}: {cause}.")
        unexplained &= ~applies
    return [
        *lines,
        *estimate.notes,
        f"A flag is about the computation: it is no reason to drop a {noun}.",
    ]


def _flags(run: Result, name: str) -> str:
    method, flagged = METHODS[name], np.flatnonzero(run.estimates[name].flagged)
    noun = run.model.design.noun
    rows = f"every {noun}" if len(flagged) == run.model.n else counted(len(flagged), noun)
    which = (
        "" if len(flagged) == run.model.n else f": {listing(run.model.design.name_rows(flagged))}"
    )
    return f"{method.title} flags {rows} ({method.flag_meaning}){which}."
