"""What a visitor asks about a model's effects. Each answer is kept under its whole question."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from mixloo_core import Result, comparison_fragility, fragility, marginal
from mixloo_core.arrays import digest
from mixloo_core.conclusions.coefficients import estimates
from mixloo_core.conclusions.effects import Predictor, predictors
from mixloo_core.conclusions.fragile.subject import signed_unknowns
from mixloo_core.conclusions.group_tables import group_terms
from mixloo_core.conclusions.marginal import encoded_model, has_median
from mixloo_core.execution.jobs import Job
from mixloo_core.io.columns import Kind
from mixloo_core.report.conclusions import clearest
from pages.state.variants import origin
from pages.state.visit import Visit

T = TypeVar("T")
_QUICK_CELLS = 200_000
COMPARED_LEVEL = 0.95
"""About the two standard errors by which Compare calls a difference clear."""


@dataclass(eq=False)
class Asked:
    """The choices as they were made. One that the model on show does not offer waits unseen."""

    level: float = 0.9
    predictor: str | None = None
    by: str | None = None
    groups: str = "observed"
    median: bool = False
    outcome: str | None = None
    of_effect: bool = False
    """Whether the search is for a slope or a contrast, and not for a coefficient."""
    coefficient: str | None = None
    effect: str | None = None
    unit: str | None = None
    share: float | None = None


def of(visit: Visit) -> Asked:
    """They hold for every model of one table."""
    asked: Asked = visit.about_table.setdefault(Asked, Asked())
    return asked


def among(choice: T, offered: Sequence[T]) -> T:
    """The choice if it is on offer, and otherwise the first that is."""
    return choice if choice in offered else offered[0]


@dataclass(frozen=True)
class Question:
    """`quick` work is done at once, and any other in the background."""

    visit: Visit
    key: str
    title: str
    work: Callable[..., Any]
    quick: bool
    runs: tuple[Result, ...]

    @property
    def job(self) -> Job | None:
        """Once it has been started."""
        return self.visit.store.tasks.job(self.key)

    def start(self) -> None:
        """Raises InputError if the server is too busy, or does not allow it."""
        tasks = self.visit.store.tasks
        for run in self.runs:
            tasks.server.permitted(run.model, run.settings.for_another_model(best_only=True))
        (tasks.read if self.quick else tasks.submit)(self.key, self.title, self.work)


def _lean(run: Result) -> Result:
    return replace(run, samples={t: d for t, d in run.samples.items() if t.kind == "posterior"})


def _is_quick(run: Result) -> bool:
    return bool((model := run.model.conjugate) and model.n * model.p <= _QUICK_CELLS)


def _question(
    visit: Visit, run: Result, title: str, function: Callable[..., Any], **asked: Any
) -> Question:
    key, work = digest(title, origin(run), asked), partial(function, _lean(run), **asked)
    return Question(visit, key, title, work, _is_quick(run), (run,))


def predictors_of(run: Result) -> list[str]:
    """Raises InputError if the run cannot vary them."""
    return predictors(encoded_model(run))


def seconds_of(run: Result, predictor: str) -> list[str | None]:
    """The second columns on offer: the model's own first."""
    model = encoded_model(run)
    assert model.design.table and model.design.encoder
    table = model.design.table
    usable = (k for k, c in table.columns.items() if c.kind in (Kind.NUMBER, Kind.CATEGORY))
    own = [*predictors(model), *filter(table.match, model.design.encoder.grouping)]
    others = dict.fromkeys([*own, *usable])
    return [None, *(name for name in others if name not in (predictor, model.design.response))]


def effect_choices(visit: Visit, run: Result) -> dict[str, Any]:
    """The arguments of `marginal` that apply to this run."""
    asked = of(visit)
    predictor = among(asked.predictor, predictors_of(run))
    return {
        "of": predictor,
        "by": among(asked.by, seconds_of(run, str(predictor))),
        "groups": asked.groups if group_terms(run) else "observed",
    }


def effect(visit: Visit, run: Result) -> Question:
    """How much the chosen predictor matters."""
    asked, choices = of(visit), effect_choices(visit, run)
    median = asked.median and has_median(encoded_model(run))
    title = f"The effect of {choices['of']}"
    return _question(visit, run, title, marginal, **choices, level=asked.level, median=median)


def coefficient_names(run: Result) -> list[str]:
    """In the table's order, with the intercepts last."""
    slopes = set(clearest(estimates(run)[0]))
    return sorted(signed_unknowns(run.model), key=lambda name: name not in slopes)


def effect_names(visit: Visit, run: Result) -> list[str]:
    """The slopes and the contrasts of the chosen predictor. Raises InputError if it has none."""
    choices = effect_choices(visit, run)
    predictor = Predictor(encoded_model(run), choices["of"], choices["by"], typical=False)
    return [one.name for variants in predictor.variants for one in predictor.effects(variants)]


def units_of(run: Result) -> list[str | None]:
    """What can be removed: None for what the run leaves out, and columns of labels."""
    model, grouping = run.model.regression, run.model.grouping
    if not (model and model.design.table):
        return [None]
    labels = (
        name
        for name, column in model.design.table.columns.items()
        if column.kind in (Kind.CATEGORY, Kind.IDENTIFIER) and 2 < column.distinct < model.n
    )
    names = dict.fromkeys([*group_terms(run), *labels])
    return [None, *(name for name in names if not (grouping and name == grouping.column))]


def search(visit: Visit, run: Result, name: str, *, of_effect: bool) -> Question:
    """What this estimate rests on."""
    asked = of(visit)
    return _question(
        visit,
        run,
        f"What {name} rests on",
        fragility,
        of=name,
        level=asked.level,
        share=asked.share if run.model.regression else None,
        group=among(asked.unit, units_of(run)),
        groups=effect_choices(visit, run)["groups"] if of_effect else "observed",
    )


def lead(visit: Visit, runs: dict[str, Result]) -> Question:
    """What the lead of one of two runs rests on."""
    key = digest("lead", [(name, origin(run)) for name, run in runs.items()])
    bare = {name: _lean(run) for name, run in runs.items()}
    work, quick = (
        partial(comparison_fragility, bare, COMPARED_LEVEL),
        all(map(_is_quick, runs.values())),
    )
    return Question(visit, key, "What the lead rests on", work, quick, tuple(runs.values()))
