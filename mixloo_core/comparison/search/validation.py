"""Search all rows for a model, and repeat the whole search inside a validation."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.comparison.search.folds import Folds, Key, folds_of
from mixloo_core.comparison.search.forward import without
from mixloo_core.comparison.search.options import SearchOptions
from mixloo_core.comparison.search.result import ERROR_RANGE, Importance, Search, Step
from mixloo_core.comparison.search.space import Space, space_of
from mixloo_core.comparison.search.tasks import Candidate, Searched, Validation
from mixloo_core.comparison.search.terms import node
from mixloo_core.errors import citing, counted
from mixloo_core.execution import cluster
from mixloo_core.execution.progress import Listener, ProgressTracker
from mixloo_core.execution.workers import run_tasks, worker_count
from mixloo_core.io.table import Table
from mixloo_core.model.spec import ModelSpec

if TYPE_CHECKING:
    import pandas as pd

_GROWING = 0.7  # the share of the time limit; the rest is for predicting
_WORTH_WORKERS = 1.0  # seconds


def search(
    table: Table | pd.DataFrame,
    spec: ModelSpec,
    options: SearchOptions | None = None,
    *,
    workers: int | None = None,
    progress: Listener | None = None,
    interim: Callable[[tuple[Step, ...]], None] | None = None,
) -> Search:
    """Find a model for a response, with an elpd that the search has not flattered.

    Parameters
    ----------
    table
        From `read_table`, or a pandas data frame.
    spec
        The response, and the columns that may predict it: by default all. Of a formula's right
        side, only the columns and the offset count. Without a family, several are tried.
    options
        Terms to force in or out, the question, and the limits. By default, `SearchOptions()`.
    workers
        Processes to use; by default one for each core. The numbers do not depend on it.
    progress
        A function that is called with a `Progress` as the work goes on.
    interim
        A function that is called with the path, summed over the folds that are finished.

    Returns
    -------
    Search
        The proposed model, the path and the columns' importance. Its `model()` gives any model of
        the path for `analyse`.

    Raises
    ------
    InputError
        A column or a term cannot be used, there are too few rows, or the spec has its own priors.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/sleepstudy.csv")
    >>> found = ml.search(table, ml.ModelSpec(response="reaction", family="gaussian"), workers=1)
    >>> found.formula
    'reaction ~ days + (1 + days | subject)'
    """
    began, options, workers = time.perf_counter(), options or SearchOptions(), worker_count(workers)
    table = table if isinstance(table, Table) else Table.from_frame(table)
    space = space_of(table, spec, options)
    folds = folds_of(space, options)
    keys, left = folds.keys, options.time_limit - (time.perf_counter() - began)
    each = _GROWING * left / (1 + len(keys) / min(workers, len(keys)))
    validation = Validation(space, folds, options.size, each)
    tracker, started = ProgressTracker(progress, len(keys) + 3), time.perf_counter()
    report = tracker.stage("Searching all rows", 1)
    (whole,) = run_tasks([partial(validation.search, (), ())], 1, report)
    seconds, done = time.perf_counter() - started, dict[Key, Searched]()

    def enough(searches: float) -> int:
        return workers if cluster.current() or searches * seconds > _WORTH_WORKERS else 1

    def collect(place: int, searched: Searched) -> None:
        done[keys[place]] = searched
        if interim and place < folds.count:
            interim(_path(space, whole.path, [done[k] for k in keys[: folds.count] if k in done]))

    tasks = [
        partial(validation.search, key, whole.path if place < folds.count else ())
        for place, key in enumerate(keys)
    ]
    report = tracker.stage("Repeating the search inside each fold", len(keys))
    run_tasks(tasks, enough(len(keys)), report, collect)
    outer = [done[key] for key in keys[: folds.count]]
    sizes = [_own_size(folds, fold, done) for fold in range(folds.count)]
    chosen = [searched.path[size] for searched, size in zip(outer, sizes, strict=True)]
    report = tracker.stage("Measuring each column's importance", 2)
    refits = [partial(validation.losses, *pair) for pair in enumerate(chosen)]
    losses = run_tasks(refits, enough(folds.count / 3), report)
    tracker.finish()
    path = _path(space, whole.path, outer)
    proposed = next(whole.path[step.size] for step in path if step.proposed)
    pointwise = _in_order(folds, (s.densities[k] for s, k in zip(outer, sizes, strict=True)))
    gains = pointwise - _in_order(folds, (searched.densities[0] for searched in outer))
    terms = Counter(dict.fromkeys(proposed.terms, 0))
    terms.update(term for candidate in chosen for term in candidate.terms)
    families = Counter(candidate.family for candidate in chosen)
    return Search(
        path=path,
        importance=_importance(space, folds, losses, proposed),
        stability={str(node(t, space.scope)): k / folds.count for t, k in terms.most_common()},
        families={name: families[name] / folds.count for name in space.families},
        elpd=float(pointwise.sum()),
        se=float(_error(pointwise)),
        pointwise=pointwise,
        gain=float(gains.sum()),
        gain_se=float(_error(gains)),
        question=folds.question,
        scheme=folds.scheme,
        tried=whole.tried,
        notes=space.notes,
        warnings=_warnings(path, [whole, *done.values()]),
        seconds=time.perf_counter() - began,
        options=options,
        table=table,
        specs=tuple(space.spec_of(*candidate) for candidate in whole.path),
    )


def _error(values: Array) -> Array:
    """The standard error of their sum along the last axis."""
    count = values.shape[-1]
    return np.asarray(values.std(axis=-1) * count / np.sqrt(max(count - 1, 1)))


def simplest_within_an_error(densities: Array) -> int:
    """The first size whose elpd is within a standard error of the difference from the best.

    One wild row makes that error as large as the difference, whatever the others say. So it counts
    for no more than a small difference; and for no less than quick fits can be off by.
    """
    behind = densities[densities.sum(axis=1).argmax()] - densities
    return int(np.argmax(behind.sum(axis=1) <= np.clip(_error(behind), *ERROR_RANGE)))


def _up_to(sizes: int, parts: Iterable[Array]) -> Array:
    """Side by side. A path that ended earlier stays at its last model."""
    return np.hstack([part[np.minimum(np.arange(sizes), len(part) - 1)] for part in parts])


def _own_size(folds: Folds, fold: int, done: Mapping[Key, Searched]) -> int:
    """What the fold's search would propose. No row of the fold has any part in it."""
    parts = [
        done[key].densities[:, folds.fold[folds.units(key)] == other]
        for key, other in folds.inner(fold)
    ]
    return simplest_within_an_error(_up_to(len(done[fold,].path), parts)) if parts else 0


def _in_order(folds: Folds, parts: Iterable[Array]) -> Array:
    """From one array for each outer fold to one in the order of the units."""
    units = np.hstack([folds.units((fold,)) for fold in range(folds.count)])
    return np.hstack(list(parts))[np.argsort(units)]


def _path(space: Space, models: Sequence[Candidate], outer: Sequence[Searched]) -> tuple[Step, ...]:
    honest = _up_to(len(models), (searched.densities for searched in outer))
    naive = np.hstack([searched.naive for searched in outer]).sum(axis=1)
    differences = honest - honest[honest.sum(axis=1).argmax()]
    proposed = simplest_within_an_error(honest)
    return tuple(
        Step(
            size,
            _change(space, models[size - 1], model) if size else "",
            str(space.spec_of(*model).formula),
            model.family,
            float(honest[size].sum()),
            float(_error(honest[size])),
            float(differences[size].sum()),
            float(_error(differences[size])),
            float(naive[size]),
            size == proposed,
        )
        for size, model in enumerate(models)
    )


def _change(space: Space, before: Candidate, after: Candidate) -> str:
    pairs = ("+", after.terms, before.terms), ("-", before.terms, after.terms)
    return " ".join(f"{sign} {node(t, space.scope)}" for sign, a, b in pairs for t in without(a, b))


def _importance(
    space: Space, folds: Folds, losses: Sequence[dict[str, Array]], proposed: Candidate
) -> tuple[Importance, ...]:
    used, rows = {name for term in proposed.terms for name in space.sources(term)}, []
    nothing = [np.zeros(len(folds.units((fold,)))) for fold in range(folds.count)]
    for name in space.predictors:
        lost = np.hstack([own.get(name, zeros) for own, zeros in zip(losses, nothing, strict=True)])
        share = sum(name in own for own in losses) / folds.count
        rows.append(Importance(name, float(lost.sum()), float(_error(lost)), share, name in used))
    return tuple(sorted(rows, key=lambda row: (not (row.stability or row.chosen), -row.importance)))


def _warnings(path: Sequence[Step], searches: Sequence[Searched]) -> tuple[str, ...]:
    found = []
    if cut := sum(not searched.finished for searched in searches):
        message = (
            f"The time limit cut {cut} of the {len(searches)} searches short, so a larger model "
            "may do better, and the numbers depend on the clock."
        )
        found.append(citing(message, "time_limit"))
    elif path[-1].proposed and path[-1].size and not searches[0].exhausted:
        message = f"The path still rises at its end, after {counted(path[-1].size, 'term')}."
        found.append(citing(message, "size"))
    return tuple(found)
