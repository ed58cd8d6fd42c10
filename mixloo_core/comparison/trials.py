"""Trying a finding's remedy: the changed model, fitted and set beside the first."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mixloo_core.analysis.analyse import analyse
from mixloo_core.analysis.result import Result, checked
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.engines import AUTO
from mixloo_core.errors import InputError
from mixloo_core.estimators.estimate import UNRELIABLE
from mixloo_core.execution.progress import Listener
from mixloo_core.model.build import build_model
from mixloo_core.model.regression import Model
from mixloo_core.report.quality import total_and_error
from mixloo_core.sampling.settings import Settings

SMALL_DIFFERENCE = 4.0
MANY_MODELS = 6
"""Of so many equally good models, one beats the first by two errors up to one time in nine."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A changed model beside the first. Make one with `try_remedy`."""

    run: Result
    """The changed model's results."""
    gain: float
    """Its elpd minus the first's, on the scale of the response as the file has it.

    It is NaN for a remedy of censoring, where the two cannot be compared.
    """
    se: float
    reliable: bool
    """False if either total includes flagged rows."""
    kind: str | None = None
    """That of the finding. No elpd can judge the remedy for censoring or for leakage."""
    remark: str = ""

    @property
    def helps(self) -> bool:
        """Whether the gain is beyond doubt."""
        return self.reliable and self.gain > max(SMALL_DIFFERENCE, 2 * self.se)

    @property
    def conclusion(self) -> str:
        """In a sentence or two."""
        if self.kind == "censoring":
            return (
                "The changed model gives a censored row a probability, where the first gave it a "
                "density, so their elpds cannot be compared. Choose by how the data were recorded."
            )
        if self.kind == "leakage":
            return (
                f"The elpd changes by {self.gain:,.1f}. That is no mark against the changed model: "
                "if the column is not known in advance, only its predictions can be made."
            )
        return f"{self._verdict()} {self.remark}".strip()

    def _verdict(self) -> str:
        change = (
            f"elpd {'rises' if self.gain > 0 else 'falls'} by {abs(self.gain):,.1f} (SE "
            f"{self.se:,.1f})"
        )
        if not self.reliable:
            return f"As it stands, {change}. But a total over flagged rows is {UNRELIABLE}."
        if self.helps:
            return f"The changed model predicts better: {change}."
        if self.gain > SMALL_DIFFERENCE:
            return f"The changed model probably predicts better: {change}, which leaves some doubt."
        if self.gain < -SMALL_DIFFERENCE:
            return f"The changed model predicts worse: {change}."
        return f"The two models predict about equally well: {change}."


def remedied(run: Result, finding: Finding) -> tuple[Model, Settings]:
    """The changed model. Its engine is chosen afresh, since the first's may not suit it."""
    model = run.model.rowwise
    if not (finding.remedy and model and model.design.table):
        raise InputError(f"This finding ({finding.kind}) has no remedy that MixLOO can fit.")
    settings = replace(run.settings.for_another_model(), engine=AUTO, methods=None)
    return build_model(model.design.table, replace(model.spec, **finding.remedy)), settings


def trial(first: Result, changed: Result, finding: Finding | None = None) -> Trial:
    """On the rows that both have. `finding` is the one whose remedy this is."""
    old, new = first.estimates[first.lead], changed.estimates[changed.lead]
    before, after = first.model.design.rows, changed.model.design.rows
    common, places, others = np.intersect1d(before, after, return_indices=True)
    gain, se = total_and_error(new.pointwise[others] - old.pointwise[places])
    same = len(before) == len(after)
    remark = "" if same else f"That is on the {len(common):,} rows that both models have."
    if finding and finding.kind == "censoring":
        gain = se = math.nan
    reliable = old.reliable and new.reliable and math.isfinite(gain)
    return Trial(changed, gain, se, reliable, finding.kind if finding else None, remark)


def try_remedy(
    run: Result, finding: Finding, *, workers: int | None = None, progress: Listener | None = None
) -> Trial:
    """Fit the model that a finding proposes, and compare it with the first.

    Parameters
    ----------
    run
        From `analyse`.
    finding
        One of `run.findings` that has a `remedy`.
    workers
        Processes to use; by default one for each core.
    progress
        A function that is called with a `Progress` as the work goes on.

    Returns
    -------
    Trial
        The changed model's `run`, by the `best` method, and its `gain` in elpd with the `se`.

    Raises
    ------
    InputError
        The finding has no remedy, or the model's other options do not allow it.
    SamplingError
        A sampler or a worker process failed.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/sleepstudy.csv")
    >>> run = ml.analyse(ml.build_model(table, ml.ModelSpec(formula="reaction ~ days")))
    >>> run.findings[0].action
    'Add (1 | subject)'
    >>> ml.try_remedy(run, run.findings[0]).helps
    True
    """
    model, settings = remedied(checked(run, "try_remedy"), finding)
    settings = settings.for_another_model(best_only=True)
    return trial(run, analyse(model, settings, workers=workers, progress=progress), finding)


def selection_warning(models: int) -> str | None:
    """What to say once this many models have been tried on one table."""
    if models < MANY_MODELS:
        return None
    return (
        f"{models} models have been tried on this table. The best of so many looks better than it "
        "is, partly by luck. Trust only gains of several standard errors, and changes for which "
        "you can give a reason."
    )
