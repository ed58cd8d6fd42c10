"""What a design has learnt from its table, so that it applies to any other rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.errors import InputError, listing
from mixloo_core.formula import coding
from mixloo_core.formula.coding import Coding
from mixloo_core.formula.expressions import evaluate, sources
from mixloo_core.formula.groups import labels_of
from mixloo_core.formula.scope import Scope
from mixloo_core.formula.values import Memory
from mixloo_core.io.table import Table


@dataclass(frozen=True, eq=False)
class Encoder:
    """Plain data, so a run file can hold it. A design's `codings` say what to make of it."""

    memory: Memory
    variables: tuple[str, ...]
    """Those that a row needs for a prediction, besides its groups."""
    levels: Mapping[str, tuple[str, ...]]
    """Of each variable that has some, in the rows that were fitted."""
    grouping: tuple[str, ...]
    crossed: tuple[tuple[str, ...], ...]
    """The categories that meet in each interaction."""

    def read(
        self,
        table: Table,
        replaced: Mapping[str, Array] | None = None,
        numbers: Index | None = None,
    ) -> "Encoded":
        """Raises InputError if the table lacks a column, or holds a level that was not fitted.

        `numbers` are what messages call its rows, if they do not count from 1.
        """
        encoded = Encoded(self, Scope(table, self.memory, replaced))
        for text, known in self.levels.items():
            labels = encoded.values[text].cells[encoded.rows].tolist()
            if unseen := set(labels) - set(known):
                place = next(place for place, label in enumerate(labels) if label in unseen)
                row = encoded.rows[place] + 1 if numbers is None else numbers[encoded.rows[place]]
                raise InputError(
                    f"In row {row}, {text} is '{labels[place]}', a level that the model was not "
                    f"fitted to. It knows {listing(known, 14)}. Correct or remove that row. To "
                    "predict new levels, fit them as groups, as in (1 | g)."
                )
        return encoded


class Encoded:
    """A table's rows as a fitted design sees them. Only those that lack nothing are kept."""

    def __init__(self, encoder: Encoder, scope: Scope) -> None:
        self.scope, table = scope, scope.table
        texts = (*encoder.variables, *encoder.grouping)
        needed = dict.fromkeys(name for text in texts for name in sources(text, scope))
        if absent := [name for name in needed if not table.match(name)]:
            raise InputError(
                f"The model needs the column {listing(absent)}, which {table.name} lacks."
            )
        self.values = {text: evaluate(text, scope) for text in encoder.variables}
        self.groups = {text: labels_of(text, scope) for text in encoder.grouping}
        complete: Mask = np.ones(table.length, bool)
        for value in (*self.values.values(), *self.groups.values()):
            complete &= ~value.missing
        self.rows: Index = np.flatnonzero(complete)
        """Their positions in the table."""

    def matrix(self, columns: Sequence[Coding]) -> Array:
        """In the user's own units."""
        return coding.matrix(columns, self.values, self.rows)

    def numbers(self, text: str) -> Array:
        """Of one variable."""
        return self.values[text].numbers[self.rows]

    def group_names(self, factors: Sequence[str]) -> list[str]:
        """Each row's group, called as the levels of group effects are."""
        labels = (self.groups[factor].cells[self.rows] for factor in factors)
        return [":".join(key) for key in zip(*labels, strict=True)]
