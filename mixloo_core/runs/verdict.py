"""Whether a run's numbers can be trusted, in plain words."""

from dataclasses import dataclass

import numpy as np

from mixloo_core.diagnostics.shares import DOMINANT_SHARE
from mixloo_core.errors import counted, listing
from mixloo_core.runs.methods import METHODS
from mixloo_core.runs.run import Run


@dataclass(frozen=True)
class Verdict:
    """About the run's lead method."""

    trusted: bool
    headline: str
    reasons: tuple[str, ...]
    """Why rows are in doubt."""
    remarks: tuple[str, ...]
    """What to know about the other methods."""


def verdict(run: Run) -> Verdict:
    """Judge the lead method, and say where the others fail."""
    lead, estimate = METHODS[run.lead], run.estimates[run.lead]
    reasons = [] if run.lead == "exact" else list(run.warnings)
    if estimate.flagged.any():
        reasons.insert(0, _flags(run, run.lead))
        headline = f"{counted(estimate.flagged.sum(), 'row')} of {run.model.n:,} cannot be trusted."
    elif reasons:
        headline = "Sampling had problems, so treat these numbers with care."
    elif run.lead == "exact":
        headline = "These numbers are exact: this model has a closed form."
    else:
        headline = f"These numbers can be trusted: {lead.title} flags no row."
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
    return Verdict(not reasons, headline, tuple(reasons), tuple(remarks))


def _flags(run: Run, name: str) -> str:
    method, flagged = METHODS[name], np.flatnonzero(run.estimates[name].flagged)
    rows = "every row" if len(flagged) == run.model.n else counted(len(flagged), "row")
    which = (
        "" if len(flagged) == run.model.n else f": {listing(run.model.design.name_rows(flagged))}"
    )
    return f"{method.title} flags {rows} ({method.flag_meaning}){which}."
