"""What a search found, and the words for it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from mixloo_core.arrays import Array
from mixloo_core.comparison.search.options import SearchOptions
from mixloo_core.errors import InputError, counted, listing
from mixloo_core.io.table import Table
from mixloo_core.model.build import build_model
from mixloo_core.model.future import by_future
from mixloo_core.model.grouped import by_group
from mixloo_core.model.problem import Problem
from mixloo_core.model.spec import ModelSpec

ERROR_RANGE = 1.0, 4.0  # in elpd: how far behind the best the proposed model may be
_MANY = 20  # among fewer rows, one often holds half of the variance by chance
_STEADY = 0.7  # the share of the folds


class Step(NamedTuple):
    """One size of the path, with the model that the search of all rows found for it."""

    size: int
    """Its number of terms. Forced terms do not count, and a smooth is a line and a bend."""
    change: str
    """From the model of the size before."""
    formula: str
    family: str
    elpd: float
    """Honest: each fold is predicted by the model of this size that a search without it found."""
    se: float
    elpd_diff: float
    """From the highest `elpd`."""
    se_diff: float
    naive_elpd: float
    """Each fold is predicted by this model, refitted without it but chosen with it."""
    proposed: bool


class Importance(NamedTuple):
    """One column's part in the predictions."""

    name: str
    importance: float
    """The held-out elpd that the folds' chosen models lose when refitted without the column."""
    se: float
    stability: float
    """The share of the folds whose chosen model uses it."""
    chosen: bool
    """Whether the proposed model does."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Search:
    """A proposed model, the path to it, and an elpd that the choosing has not flattered."""

    path: tuple[Step, ...]
    importance: tuple[Importance, ...]
    """Of every column that was searched, the highest first."""
    stability: dict[str, float]
    """For each term that the proposed model or any fold's has, the share of the folds with it."""
    families: dict[str, float]
    """The same for each family that was tried."""
    elpd: float
    """Of the whole search, with its choice of a size, on rows that it had not seen."""
    se: float
    pointwise: Array
    """For each row, or each group, that was predicted."""
    gain: float
    """Over the path's first model."""
    gain_se: float
    question: str
    scheme: str
    """The folds, in words."""
    tried: int
    """How many models the search of all rows scored."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    seconds: float
    options: SearchOptions
    table: Table
    specs: tuple[ModelSpec, ...]
    """Of each model on the path."""

    @property
    def proposed(self) -> Step:
        """The simplest model within a standard error of the best."""
        return next(step for step in self.path if step.proposed)

    @property
    def formula(self) -> str:
        """Of the proposed model."""
        return self.proposed.formula

    @property
    def family(self) -> str:
        """Of the proposed model."""
        return self.proposed.family

    @property
    def conclusion(self) -> str:
        """In a few sentences."""
        start = "the forced terms" if self.options.force_in else "an intercept"
        gain = f"{abs(self.gain):,.1f} ± {self.gain_se:,.1f}"
        if not self.proposed.size:
            return (
                f"No term clearly improves on {start} alone. That does not show that the columns "
                "have no effect, only that these rows cannot pick out which."
            )
        if self.gain <= 2 * self.gain_se:
            squares = (self.pointwise - self.pointwise.mean()) ** 2
            noun = "group" if self.options.group else "row"
            return (
                f"Searching {'gains' if self.gain > 0 else 'loses'} {gain} in elpd over {start} "
                "alone. That is no clear gain, so take the proposal as a guess."
            ) + (
                f" One {noun} is predicted far worse than the rest, and makes most of the elpd's "
                "error. Fit the model to see which."
                if squares.max() > squares.sum() / 2 and len(squares) >= _MANY
                else ""
            )
        shaky = [row.name for row in self.importance if row.chosen and row.stability < _STEADY]
        return f"Searching gains {gain} in elpd over {start} alone. " + (
            f"Other rows might not choose {listing(shaky)}: many folds did not."
            if shaky
            else "Most folds chose each of the proposed columns."
        )

    def model(self, size: int | None = None) -> Problem:
        """The proposed model or the path's of this size, for `analyse`, on the same question."""
        size = self.proposed.size if size is None else size
        if not 0 <= size < len(self.path):
            raise InputError(f"The path has the sizes 0 to {len(self.path) - 1}, and not {size}.")
        model = build_model(self.table, self.specs[size])
        if size:
            honest = self.elpd if size == self.proposed.size else self.path[size].elpd
            note = (
                f"A search chose {counted(size, 'term')} of this model from the same rows, so its "
                f"own elpd is too high and its intervals are too narrow. The search's honest elpd "
                f"is {honest:,.1f}, from {self.scheme}."
            )
            model = replace(model, notes=(*model.notes, note))
        if self.options.future:
            return by_future(model, self.options.future, self.options.after)
        return by_group(model, self.options.group) if self.options.group else model


def search_json(found: Search) -> dict[str, Any]:
    """What `mixloo search --json` prints."""
    names = (
        *("formula", "family", "elpd", "se", "gain", "gain_se", "conclusion", "question", "scheme"),
        *("stability", "families", "tried", "notes", "warnings", "seconds"),
    )
    return {name: getattr(found, name) for name in names} | {
        "size": found.proposed.size,
        "n": len(found.pointwise),
        "path": [step._asdict() for step in found.path],
        "importance": [row._asdict() for row in found.importance],
        "pointwise": found.pointwise.tolist(),
    }
