"""Trying a finding's remedy: the changed model, fitted and set beside the first."""

import math
from dataclasses import dataclass, replace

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
    """Its elpd minus the first's, on the scale of the response as the file has it."""
    se: float
    reliable: bool
    """False if either total includes flagged rows."""

    @property
    def helps(self) -> bool:
        """Whether the gain is beyond doubt."""
        return self.reliable and self.gain > max(SMALL_DIFFERENCE, 2 * self.se)

    @property
    def conclusion(self) -> str:
        """In a sentence or two."""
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


def trial(first: Result, changed: Result) -> Trial:
    """For two results on the same rows."""
    old, new = first.estimates[first.lead], changed.estimates[changed.lead]
    gain, se = total_and_error(new.pointwise - old.pointwise)
    return Trial(changed, gain, se, old.reliable and new.reliable and math.isfinite(gain))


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
    return trial(run, analyse(model, settings, workers=workers, progress=progress))


def selection_warning(models: int) -> str | None:
    """What to say once this many models have been tried on one table."""
    if models < MANY_MODELS:
        return None
    return (
        f"{models} models have been tried on this table. The best of so many looks better than it "
        "is, partly by luck. Trust only gains of several standard errors, and changes for which "
        "you can give a reason."
    )
