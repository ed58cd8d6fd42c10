"""The search for a better model. It depends on the response, and not on the present terms."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from mixloo_core import ModelSpec, Search, SearchOptions, Settings, search
from mixloo_core.arrays import digest
from mixloo_core.comparison.search.space import RIVALS, default_priors
from mixloo_core.formula.tree import DOT
from mixloo_core.model import rewriting
from mixloo_core.model.families import FAMILIES
from mixloo_core.model.spec import FAMILY_OPTIONS
from pages.state import editing
from pages.state.visit import Visit

ROW, GROUP, FUTURE = "A new row", "A new group", "Later rows"
NAME = "Find a better model"


@dataclass(eq=False)
class Request:
    """The page's controls, for one response of one table."""

    family: str | None = None
    force_in: list[str] = field(default_factory=list)
    force_out: list[str] = field(default_factory=list)
    skip: list[str] = field(default_factory=list)
    question: str = ROW
    group: str | None = None
    future: str | None = None
    after: int | None = None
    folds: int | None = None
    size: int | None = None
    time_limit: float = SearchOptions().time_limit
    opened: dict[str, int] = field(default_factory=dict)
    """For each search's key, the size that is on show."""

    @property
    def is_complete(self) -> bool:
        """Whether the question has its column."""
        return bool({GROUP: self.group, FUTURE: self.future}.get(self.question, True))

    @property
    def options(self) -> SearchOptions:
        """Of the controls that are visible. Raises InputError if one is out of range."""
        asked: dict[str, dict[str, Any]] = {
            GROUP: {"group": self.group},
            FUTURE: {"future": self.future, "after": self.after},
        }
        shared = ("force_in", "force_out", "skip", "folds", "size", "time_limit")
        return SearchOptions(
            **{n: getattr(self, n) for n in shared}, **asked.get(self.question, {})
        )


def request(visit: Visit) -> Request:
    """At first it keeps out the excluded columns, and keeps a family that no search would try."""
    spec = visit.spec
    slot = "search", rewriting.sides(spec, visit.design)[0]
    if slot not in visit.about_table:
        family = None if spec.family in RIVALS else spec.family
        visit.about_table[slot] = Request(family=family, force_out=list(spec.exclude))
    found: Request = visit.about_table[slot]
    return found


def spec(visit: Visit) -> ModelSpec:
    """The present response and offset, with every other column on offer."""
    left, parts = rewriting.sides(visit.spec, visit.design)
    offsets = [part for part in parts if getattr(part[1], "function", "") == "offset"]
    family = request(visit).family
    foreign = editing.defaults(FAMILY_OPTIONS, FAMILIES[family].options) if family else {}
    own: dict[str, Any] = {
        "formula": None,
        "exclude": (),
        "family": family,
        "sigma": None,
        "nu": None,
    }
    plain = replace(default_priors(visit.spec), **foreign | own)
    return rewriting.with_sides(plain, left, [("+", DOT), *offsets])


def key(visit: Visit) -> str:
    """Of all that the search is made from."""
    assert visit.table
    return digest("search", visit.table.digest, spec(visit), request(visit).options)


def result(visit: Visit) -> Search | None:
    """Of exactly the present choices."""
    job = visit.store.tasks.job(key(visit))
    found: Search | None = job.result if job else None
    return found


def start(visit: Visit) -> None:
    """In the background, unless it has been done or the question lacks its column."""
    if request(visit).is_complete and not result(visit):
        work = partial(search, visit.table, spec(visit), request(visit).options)
        visit.store.tasks.submit(key(visit), "The search for a better model", work, in_parts=True)


def open_model(visit: Visit, found: Search, size: int) -> None:
    """Make the path's model of this size the present one, and fit it."""
    model = found.model(size)
    visit.go_on(model, Settings() if model.rowwise else Settings(methods=["best"]))
