"""Fits that a page starts beside the one on show. Each is found by all that it was made from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from mixloo_core import Finding, Result, Run, Settings
from mixloo_core.comparison import trials, variants
from mixloo_core.errors import listing
from mixloo_core.model.families import FAMILIES
from mixloo_core.model.problem import Problem
from pages.state.visit import Visit


@dataclass(frozen=True)
class Variant:
    """`plan` builds its model, which can be slow, so that waits for a click."""

    visit: Visit
    title: str
    slot: tuple[object, ...]
    plan: Callable[[], tuple[Problem, Settings]]

    @property
    def key(self) -> str | None:
        """Of its run, once that has been started."""
        key: str | None = self.visit.memory.get(self.slot)
        return key

    @property
    def result(self) -> Result | None:
        """As much as is finished."""
        return self.visit.store.so_far(self.key)

    def start(self) -> None:
        """In the background."""
        self.visit.memory[self.slot] = self.visit.store.sample(*self.plan())

    def adopt(self) -> None:
        """Make it the present model."""
        self.visit.go_on(*self.plan())


def origin(run: Result) -> str:
    """The same for a run and for its finished part, so that both have the same variants."""
    return replace(run, settings=run.settings.for_another_model(best_only=True)).key


def remedy(visit: Visit, run: Result, finding: Finding) -> Variant:
    """The model that a finding proposes."""
    slot = "remedy", origin(run), repr(finding.remedy)
    return Variant(visit, str(finding.action), slot, partial(trials.remedied, run, finding))


def _changed(
    visit: Visit, run: Run, title: str, what: object, model: Callable[[], Problem]
) -> Variant:
    settings = run.settings.for_another_model(best_only=True)
    return Variant(visit, title, ("what if", origin(run), what), lambda: (model(), settings))


def robust(visit: Visit, run: Run) -> Variant | None:
    """All rows, in the family that gives outliers less pull."""
    if not (name := run.model.family.robust):
        return None
    title = f"{FAMILIES[name].title} family"
    return _changed(visit, run, title, name, partial(variants.robust, run.model))


def without(visit: Visit, run: Run, rows: list[int]) -> Variant:
    """The same model without these row numbers."""
    design = run.model.design
    title = f"Without row {listing(design.name_rows(design.rows.searchsorted(rows)), 3)}"
    return _changed(visit, run, title, tuple(rows), partial(variants.without_rows, run.model, rows))


def rows_to_drop(visit: Visit, run: Run, position: int) -> list[int]:
    """Those that were chosen since the row on show became so; at first, that row."""
    made_from, at, rows = visit.memory.get("rows to drop", (None, None, None))
    return (
        rows
        if (made_from, at) == (origin(run), position)
        else [int(run.model.design.rows[position])]
    )


def set_rows_to_drop(visit: Visit, run: Run, position: int, rows: list[int]) -> None:
    """They hold until another row is on show."""
    visit.memory["rows to drop"] = origin(run), position, sorted(rows)
