"""The one thing to do next about a run, and what it will cost."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixloo_core.analysis.result import Result
from mixloo_core.best import policy
from mixloo_core.engines import AUTO
from mixloo_core.errors import counted, flag
from mixloo_core.estimators.estimate import short_of
from mixloo_core.sampling.settings import LIMITS

CAREFUL_ACCEPTANCE = 0.99
_MORE_DRAWS = 4


@dataclass(frozen=True)
class Step:
    """Changes to a run's settings."""

    action: str
    changes: dict[str, Any]
    seconds: float
    """A forecast, from the times of the run itself."""

    @property
    def options(self) -> str:
        """The changes as `mixloo run` takes them."""
        return " ".join(f"{flag(name)} {_as_typed(value)}" for name, value in self.changes.items())


def _as_typed(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(value)
    return value if isinstance(value, str) else f"{value:.7g}"


def next_step(run: Result) -> Step | None:
    """Sound chains come first, then the best method, then precision."""
    settings, check = run.settings, run.lead_convergence
    if not run.model.can_refit:
        return None
    best = run.estimates.get("best")
    if run.modes and settings.engine not in (AUTO, "direct"):
        return Step(
            "Let MixLOO choose an engine that weighs every mode", {"engine": AUTO}, run.seconds
        )
    if (
        settings.engine == "direct"
        and not run.modes
        and ((check and check.problems) or (best and not best.reliable))
    ):
        return Step("Let a Markov chain take over", {"engine": AUTO}, 10 * run.seconds)
    if check and check.divergences and (settings.adapt_delta or 0) < CAREFUL_ACCEPTANCE:
        changes = {"adapt_delta": CAREFUL_ACCEPTANCE}
        return Step("Sample again with shorter steps", changes, 2.5 * run.seconds)
    if check and check.too_short and _MORE_DRAWS * settings.draws <= LIMITS["draws"][1]:
        draws = max(_MORE_DRAWS * settings.draws, 500)
        cost = run.seconds * draws / settings.draws
        return Step(f"Sample {draws:,} draws in each chain", {"draws": draws}, cost)
    if run.lead != "best" and (run.modes or run.estimates[run.lead].flagged.any()):
        fit = max((draws.seconds for draws in run.samples.values()), default=1.0)
        return Step("Add the best method", {"methods": ("best", *run.estimates)}, 2.5 * fit)
    return refine_step(run, settings.precision or policy.TOLERANCE, policy.DEFAULT_TIME_LIMIT)


def refine_step(run: Result, precision: float, seconds: float) -> Step | None:
    """Up to this many more seconds on `best`; None if it is that precise already."""
    best = run.estimates.get("best")
    if not (best and best.answers) or not len(rows := short_of(best, precision)):
        return None
    shortfall = float(np.max(best.pointwise_mcse[rows] / precision)) ** 2 - 1
    cost = run.method_seconds["best"] * max(1.0, shortfall)
    return Step(
        f"Refine {counted(len(rows), 'row')} to an error of {precision:g}",
        {"precision": precision, "time_limit": math.ceil(best.refined_seconds + seconds)},
        seconds if best.flagged.any() else min(seconds, cost),
    )
