"""Which row of one result is which row of another."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import combinations, permutations

import numpy as np
import pandas as pd

from mixloo_core.arrays import Index
from mixloo_core.errors import InputError, counted, listing
from mixloo_core.io.columns import Kind
from mixloo_core.io.log_lik.contents import POSITION
from mixloo_core.io.observations import Observations
from mixloo_core.model.future import Future
from mixloo_core.model.grouped import Grouped
from mixloo_core.model.problem import Problem

_MOST_DIMENSIONS = 4


class RowsDiffer(InputError):
    """The models were fitted to different rows."""

    def __init__(self, message: str, extra: Mapping[str, Sequence[int]]) -> None:
        super().__init__(message)
        self.extra = extra
        """By model: the numbers of its rows that some other model lacks."""


def align(models: Mapping[str, Problem], *, same_order: bool = False) -> dict[str, Index]:
    """For each model, the positions of its rows in the order of the first model's."""
    if len({model.discrete for model in models.values()} - {None}) > 1:
        kinds = [
            f"{n} gives a {'probability' if m.discrete else 'density'}"
            for n, m in models.items()
            if m.discrete is not None
        ]
        raise InputError(f"A density cannot be compared with a probability: {listing(kinds)}.")
    keys = dict(zip(models, _keys(list(models.values()), same_order), strict=True))
    places = {name: {key: i for i, key in enumerate(some)} for name, some in keys.items()}
    common = [key for key in next(iter(keys.values())) if all(key in p for p in places.values())]
    if len(common) < 2:
        raise InputError("These models have no rows in common: they were fitted to different data.")
    positions = {name: np.array([place[key] for key in common]) for name, place in places.items()}
    _require_same_response(models, positions)
    if any(model.n > len(common) for model in models.values()):
        counts = [f"{name} has {counted(model.n, 'row')}" for name, model in models.items()]
        raise RowsDiffer(
            f"The models were fitted to different rows: {listing(counts)}, and they share "
            f"{len(common):,}. Their totals cannot be compared until they are refitted on the "
            "common rows.",
            {n: np.delete(m.design.rows, positions[n]).tolist() for n, m in models.items()},
        )
    return positions


def _keys(models: Sequence[Problem], same_order: bool) -> list[Sequence[Hashable]]:
    """The firmest identity that all of them have."""
    designs = [model.design for model in models]
    if any(model.future for model in models):
        return _future_keys(models)
    if any(model.grouping for model in models):
        return _group_keys(models)
    tables = [design.table for design in designs if design.table]
    if len(tables) == len(designs) and len({table.origin for table in tables}) == 1:
        return [design.rows.tolist() for design in designs]
    vouched = same_order or all(design.observed is not None for design in designs)
    if ways := list(_ways_to_match(designs, vouched)):
        return max(ways, key=lambda keys: _matched(designs, keys))  # the first of equals
    if not vouched:
        raise InputError(
            "Nothing but their order identifies the rows of these models: some have neither ids "
            "nor responses. If you know that the order is the same, say so. (--same-order)"
        )
    if len({model.n for model in models}) > 1:
        raise InputError(
            f"The models have {listing([model.n for model in models])} rows, and no ids that "
            "tell which of them match."
        )
    if not any(design.table or design.has_ids for design in designs):  # they may have gaps
        return [design.rows.tolist() for design in designs]
    return [range(model.n) for model in models]


def _ways_to_match(
    designs: Sequence[Observations], vouched: bool
) -> Iterator[list[Sequence[Hashable]]]:
    """By ids, by all shared columns, and by those but the ids, which sorting may have renewed."""
    named = all(d.has_ids and len(set(d.labels)) == len(d.labels) for d in designs)
    if named and (vouched or not POSITION.fullmatch(designs[0].labels[0])):
        ids = [_ids_like(designs[0], design) for design in designs]
        if set.intersection(*map(set, ids)):
            yield ids
    if len(tables := [design.table for design in designs if design.table]) < len(designs):
        return
    shared = [name for name in tables[0].columns if all(name in t.columns for t in tables)]
    measured = [c for c in shared if all(t.columns[c].kind is not Kind.IDENTIFIER for t in tables)]
    for columns in filter(None, (shared, measured)):
        yield [
            _by_content(t.frame.loc[d.rows, columns]) for t, d in zip(tables, designs, strict=True)
        ]


def _ids_like(first: Observations, design: Observations) -> Sequence[Hashable]:
    """Its ids. Those of a grid's cells take the order of dimensions that best suits the first."""
    parts = [label.strip("[]").split(", ") for label in design.labels]
    if design.table or len(set(map(len, parts))) > 1 or not 1 < len(parts[0]) <= _MOST_DIMENSIONS:
        return design.labels
    form = "[{}]" if POSITION.fullmatch(design.labels[0]) else "{}"
    ways = (
        [form.format(", ".join(part[k] for k in order)) for part in parts]
        for order in permutations(range(len(parts[0])))
    )
    return max(ways, key=lambda ids: _matched([first, design], [first.labels, ids]))


def _matched(designs: Sequence[Observations], keys: list[Sequence[Hashable]]) -> int:
    """How many rows these keys find in all the models, with the same response in each."""
    found = [
        dict(zip(some, np.zeros(len(some)) if d.observed is None else d.observed, strict=True))
        for d, some in zip(designs, keys, strict=True)
    ]
    common = set.intersection(*map(set, found))
    known = [
        [by[key] for key in common]
        for by, d in zip(found, designs, strict=True)
        if d.observed is not None
    ]
    return int(np.isclose(known, known[0], 1e-6, 0).all(axis=0).sum()) if known else len(common)


def _by_content(frame: pd.DataFrame) -> list[Hashable]:
    """Rows that are alike in every column are told apart by their turn.

    Fractions count to seven digits, since programs save them with more or fewer.
    """
    numbers = frame.select_dtypes("number")
    rounded = numbers.where(numbers % 1 == 0, numbers.clip(-1e38, 1e38).astype(np.float32))
    hashes = pd.util.hash_pandas_object(frame.assign(**rounded), index=False)
    return list(zip(hashes, hashes.groupby(hashes.to_numpy()).cumcount(), strict=True))


def _future_keys(models: Sequence[Problem]) -> list[Sequence[Hashable]]:
    """The same rows must be forecast, each from the same earlier ones."""
    futures = [model.future for model in models if model.future]
    if len(futures) < len(models):
        raise InputError(
            "Only some of these results are forecasts, so they cannot be compared. Predicting the "
            "next row from the earlier ones is a harder question than predicting a row from all "
            "the others: ask the same one of each model. (--future)"
        )
    pairs = list(zip(futures, _regression_rows(futures), strict=True))
    if len({(f.after, f.known[rows].tobytes()) for f, rows in pairs}) > 1:
        raise InputError(
            "These forecasts differ in their order or their start, so they cannot be compared: "
            f"{'; '.join(future.scheme for future in futures)}. (--future, --after)"
        )
    return [np.argsort(rows)[future.forecast].tolist() for future, rows in pairs]


def _regression_rows(problems: Sequence[Future | Grouped]) -> list[Index]:
    """They cannot be refitted on their common rows."""
    try:
        return list(align({f"model {k + 1}": p.model for k, p in enumerate(problems)}).values())
    except RowsDiffer as error:
        raise InputError(str(error)) from None


def _group_keys(models: Sequence[Problem]) -> list[Sequence[Hashable]]:
    """A group is known by its rows."""
    grouped = [model.grouping for model in models if model.grouping]
    if len(grouped) == len(models):
        rows = _regression_rows(grouped)
        keys: list[Sequence[Hashable]] = [
            [np.flatnonzero(g.membership[order] == group).tobytes() for group in range(g.n)]
            for g, order in zip(grouped, rows, strict=True)
        ]
        if len({frozenset(some) for some in keys}) == 1:
            return keys
    raise InputError(
        "These results leave out different groups of rows, so they cannot be compared. Predicting "
        "a new row and predicting a new group are different questions: ask the same one of each "
        "model. (--group)"
    )


def _require_same_response(models: Mapping[str, Problem], positions: dict[str, Index]) -> None:
    known = {
        name: np.column_stack(
            [model.design.observed, model.rowwise.trials if model.rowwise else np.zeros(model.n)]
        )[positions[name]]
        for name, model in models.items()
        if model.design.observed is not None
    }
    for first, name in combinations(known, 2):
        a, b = (models[n].rowwise for n in (first, name))
        if (
            a
            and b
            and (a.response.sides[positions[first]] != b.response.sides[positions[name]]).any()
        ):
            raise InputError(
                f"{first} and {name} take different rows as censored. Such a row has a probability "
                "where a seen one has a density, so their totals cannot be compared."
            )
        both = all((m := models[n].rowwise) and m.family.bounded for n in (first, name))
        same = np.isclose(known[first], known[name], 1e-6, 0, True)[:, : 1 + both].all(axis=1)
        if not same.all():
            (row,) = models[first].design.name_rows(positions[first][~same][:1])
            raise InputError(
                f"{first} and {name} predict different responses ({models[first].design.response} "
                f"and {models[name].design.response}): they differ in row {row}. To compare a "
                "transform, write it in the model, as in log(y), so that it gets its Jacobian."
            )
