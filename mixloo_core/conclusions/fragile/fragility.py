"""From a run and the name of an estimate to the rows that it rests on."""

import numpy as np

from mixloo_core.analysis.result import Result, checked
from mixloo_core.arrays import Array, Mask
from mixloo_core.conclusions.fragile.answer import Fragility, answer, most_units
from mixloo_core.conclusions.fragile.search import Search
from mixloo_core.conclusions.fragile.subject import Subject, quantity_named, units_of
from mixloo_core.conclusions.posterior import caveat, ends_of, posterior_of
from mixloo_core.execution.progress import Listener
from mixloo_core.execution.workers import worker_count
from mixloo_core.model.units import COEFFICIENT, coefficient_values, unknowns
from mixloo_core.threads import threads

_EXACT_GROUPS = 100


def fragility(
    run: Result,
    of: str,
    level: float = 0.9,
    *,
    share: float | None = None,
    group: str | None = None,
    groups: str = "observed",
    workers: int | None = None,
    progress: Listener | None = None,
) -> Fragility:
    """Find a small set of rows whose removal changes what an estimate says.

    Parameters
    ----------
    run
        Of a built-in regression; or of a Stan program, which can do without one row at a time.
    of
        A `name` from `coefficients`, or from the `effects` of `marginal`, such as 'slope(dose)'.
    level
        The probability of the central interval.
    share
        The largest share of the rows to remove. By default a tenth; but of a small table up to
        ten rows, and at most a third.
    group
        A column, whose whole groups are removed. By default, whatever groups the run left out.
    groups
        For a slope or a contrast, as in `marginal`.
    workers
        Processes to use; by default one for each core. The numbers do not depend on it.
    progress
        A function that is called with a `Progress` as the work goes on.

    Returns
    -------
    Fragility
        Its `sign` and its `interval` each hold the rows and the refit that confirms the change,
        or None where no set was found.

    Raises
    ------
    InputError
        The run cannot be refitted, or has no such estimate.
    SamplingError
        The run held no draws, and sampling them failed.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/stackloss.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="stack.loss"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> ml.fragility(run, "Water.Temp").conclusion
    'The effect of Water.Temp rests on 3 of 21 rows.'
    """
    ends_of(level)
    quantity = quantity_named(checked(run, "fragility"), of, groups)
    units, notes = units_of(run, group), list(quantity.notes)
    subject, most = Subject(run, quantity, units, level, workers), most_units(units.n, share)
    if not units.regression:
        most = 1
        notes.append("A Stan program can be refitted without only one row at a time.")
    with threads(worker_count(workers)):
        posterior = posterior_of(run, notes, workers, progress)
        whole = subject.fit(posterior, np.zeros(units.n, bool))
        search = Search(whole, subject.refit, most, progress)
        pulls = _pulls(subject, search)
        place = quantity.source
        plain = isinstance(place, int) and unknowns(units)[place].kind == COEFFICIENT
        title = f"The effect of {quantity.name}" if plain else f"The estimate of {quantity.name}"
        notes += caveat(run)
        return answer(search, title, units, pulls, name=quantity.name, level=level, notes=notes)


def _pulls(subject: Subject, search: Search) -> tuple[Array, Mask]:
    """The guide's; but a strong row's from its leave-one-out posterior, or from a refit."""
    whole, run, place = search.whole, subject.run.rowwise, subject.quantity.source
    pulls = whole.estimate.mean - whole.guide.forecast(whole.out[None])[1].mean[0]
    rough = np.isnan(pulls) | (False if whole.guide.rough is None else whole.guide.rough)
    if subject.units.grouping and whole.guide.rough is None:  # a group's rows are not additive
        rough[:] = True
        for unit in np.argsort(-np.abs(pulls))[:_EXACT_GROUPS]:
            without = whole.guide.forecast(np.arange(len(pulls))[None] == unit)[0]
            pulls[unit], rough[unit] = whole.estimate.mean - without.mean[0], False
    if run and subject.units.rowwise and isinstance(place, int) and place < run.model.p:
        found = run.predictions
        rows = np.flatnonzero(rough & ~found.rough)
        moved = np.vstack([np.zeros(run.model.p), found.shift[rows] * found.coefficient_sd])
        values = coefficient_values(run.model, moved)[:, place]
        pulls[rows], rough[rows] = values[0] - values[1:], False
    for fit in search.fits.values():
        if fit and fit.out.sum() == 1 and rough[fit.out] and not fit.problems:
            pulls[fit.out], rough[fit.out] = whole.estimate.mean - fit.estimate.mean, False
    return pulls, rough
