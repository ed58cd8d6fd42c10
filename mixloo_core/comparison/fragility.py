"""The rows that make one model predict better than another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from mixloo_core.analysis.analyse import analyse
from mixloo_core.analysis.result import Result, checked
from mixloo_core.arrays import Array, Index, Mask
from mixloo_core.comparison.compare import compare
from mixloo_core.comparison.identity import align
from mixloo_core.conclusions.fragile.answer import Fragility, answer, most_units
from mixloo_core.conclusions.fragile.guide import Estimate, Guide
from mixloo_core.conclusions.fragile.search import Fit, Search
from mixloo_core.conclusions.posterior import ends_of
from mixloo_core.errors import InputError
from mixloo_core.execution.progress import Listener, Progress
from mixloo_core.model.build import drop_rows
from mixloo_core.model.grouped import by_group
from mixloo_core.report.verdict import verdict


def comparison_fragility(
    runs: Mapping[str, Result],
    level: float = 0.9,
    *,
    share: float | None = None,
    workers: int | None = None,
    progress: Listener | None = None,
) -> Fragility:
    """Find a small set of rows whose removal changes which of two models predicts better.

    Parameters
    ----------
    runs
        Two runs of built-in regressions on the same rows, by the names that they should go by.
    level
        The probability of the normal interval around the difference in elpd.
    share
        The largest share of the rows to remove, as in `fragility`.
    workers
        Processes to use; by default one for each core. The numbers do not depend on it.
    progress
        A function that is called with a `Progress` as the work goes on.

    Returns
    -------
    Fragility
        Of the better model's lead, whose `sd` is its standard error. To confirm a set, both models
        are fitted and cross-validated without it. Rows are numbered as in the first run.

    Raises
    ------
    InputError
        There are not two runs, they cannot be compared, or one cannot be refitted.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> specs = {"both": ml.ModelSpec(response="time"), "dist": ml.ModelSpec(formula="time ~ dist")}
    >>> runs = {k: ml.analyse(ml.build_model(table, spec)) for k, spec in specs.items()}
    >>> ml.comparison_fragility(runs).name
    'both - dist'
    """
    reach = float(ndtri(ends_of(level)[1]))
    if len(runs) != 2:
        raise InputError(f"This needs exactly two runs, and not {len(runs)}.")
    for name, run in runs.items():
        if not can_refit(checked(run, "comparison_fragility")):
            raise InputError(
                f"{name} cannot be refitted without some of its rows. That takes a built-in "
                "regression, whose single rows or groups are left out."
            )
    better, worse = compare(runs).table["model"]
    first, positions = next(iter(runs.values())), align({k: r.model for k, r in runs.items()})
    order = np.argsort(next(iter(positions.values())))
    pair = _Pair(
        {k: runs[k] for k in (better, worse)},
        {k: v[order] for k, v in positions.items()},
        reach,
        workers,
    )
    none = np.zeros(first.model.n, bool)
    whole = pair.fit(pair.runs, none)
    search = Search(whole, pair.refit, most_units(len(none), share), progress)
    noun = first.model.design.noun
    notes = [
        f"A {noun}'s pull is its own part of the lead. Its effect on the other {noun}s' "
        "predictions shows only in the refits."
    ]
    return answer(
        search,
        f"The lead of {better} over {worse}",
        first.model,
        (-whole.guide.shift, none),
        name=f"{better} - {worse}",
        level=level,
        notes=notes,
    )


def can_refit(run: Result) -> bool:
    """Whether it can be made again without some rows or groups. Folds would be dealt anew."""
    return bool(run.model.rowwise or (run.model.grouping and run.model.grouping.column))


@dataclass(frozen=True, eq=False)
class _Pair:
    """The better run first; and where each unit lies in each."""

    runs: dict[str, Result]
    positions: dict[str, Index]
    reach: float
    workers: int | None

    def _differences(self, fits: dict[str, Result], out: Mask) -> Array:
        """Of the units that are not `out`."""
        kept = {name: places[~out] for name, places in self.positions.items()}
        better, worse = (
            run.estimates[run.lead].pointwise[np.argsort(np.argsort(kept[name]))]
            for name, run in fits.items()
        )
        return better - worse

    def refit(self, out: Mask, progress: Listener) -> Fit:
        fits = {}
        for done, (name, run) in enumerate(self.runs.items()):
            model, groups = run.model.regression, run.model.grouping
            assert model
            rows = model.design.rows[run.model.members(self.positions[name][out].tolist())]
            fewer = drop_rows(model, rows.tolist())
            fits[name] = analyse(
                by_group(fewer, str(groups.column)) if groups else fewer,
                run.settings.for_another_model(best_only=True),
                workers=self.workers,
                progress=partial(_half, progress, done),
            )
        return self.fit(fits, out)

    def fit(self, fits: dict[str, Result], out: Mask) -> Fit:
        each = self._differences(self.runs, out & False)
        each[~out] = kept = self._differences(fits, out)
        total, se = float(kept.sum()), float(np.sqrt(len(kept) * kept.var(ddof=1)))
        if not se > 0:
            raise InputError("The two models predict every row alike.")
        error = float(np.linalg.norm([run.estimates[run.lead].mcse for run in fits.values()]))
        estimate = Estimate(
            total, se, total - self.reach * se, total + self.reach * se, error, error
        )
        shares = ((each - kept.mean()) / se) ** 2
        spread = np.where(out, -np.log1p(shares), np.log1p(-shares.clip(max=0.999)))
        judged = {name: verdict(run) for name, run in fits.items()}
        problems = tuple(f"{name}: {v.headline}" for name, v in judged.items() if not v.trusted)
        guide = partial(Guide, estimate=estimate, out=out, shift=-each, spread=spread)
        return Fit(out, estimate, problems, guide)


def _half(progress: Listener, done: int, now: Progress) -> None:
    progress(replace(now, fraction=(done + now.fraction) / 2))
