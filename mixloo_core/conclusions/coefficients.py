"""A run's estimates in the user's units, with their intervals."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from mixloo_core.analysis.result import Result, checked
from mixloo_core.arrays import Array
from mixloo_core.checks.prior_sensitivity import of_unknowns
from mixloo_core.conclusions.posterior import (
    Intervals,
    ends_of,
    needs_sampling,
    posterior_of,
)
from mixloo_core.engines.exact.engine import solve
from mixloo_core.errors import InputError, listing
from mixloo_core.execution.progress import Listener
from mixloo_core.model import units
from mixloo_core.model.families.predicted import Predicted
from mixloo_core.model.regression import Model
from mixloo_core.model.target import Target
from mixloo_core.model.terms.smooth import Smooth

if TYPE_CHECKING:
    import pandas as pd

USUAL_LEVEL = 0.9
Columns = dict[str, np.ndarray]


def coefficients(
    run: Result, level: float = 0.9, *, progress: Listener | None = None
) -> pd.DataFrame:
    """List a model's estimates, for each unit of a column as the file has it.

    Parameters
    ----------
    run
        Of a built-in regression or a Stan program. If it holds no draws of the posterior, they
        are sampled.
    level
        The probability of each central interval.
    progress
        A function that is called with a `Progress`, if there is any sampling.

    Returns
    -------
    pandas.DataFrame
        One line for each coefficient, parameter of the family, group sd and correlation: `name`,
        `kind`, `mean`, `sd`, `lower`, `upper` and the mean's `mcse`. Where the link suggests it,
        `ratio` is the exponential of the mean, between `ratio_lower` and `ratio_upper`.
        `prior_share` is the share of the precision that the prior supplies, and `prior_shift` how
        far it has moved the mean, in sds. `attrs` holds `notes` on how to read them, `warnings`
        about the draws, and the `ratio`'s name.

    Raises
    ------
    InputError
        The run holds log-likelihoods alone.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(formula="time ~ dist"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> ml.coefficients(run)[["name", "mean", "lower", "upper"]].round(1).iloc[1:2]
       name  mean  lower  upper
    1  dist   8.3    7.3    9.4
    """
    import pandas as pd

    columns, notes, warnings = estimates(checked(run, "coefficients"), level, progress)
    frame, model = pd.DataFrame(columns), run.model.regression
    frame.attrs = {
        "level": level,
        "ratio": model and units.ratio_name(model),
        "notes": (*notes, *(reading_notes(model) if model else ())),
        "warnings": warnings,
    }
    return frame


def has_estimates(run: Result) -> bool:
    """Whether the model has unknowns that MixLOO can name."""
    return bool(units.unknowns(run.model))


def at_hand(run: Result, level: float = USUAL_LEVEL) -> bool:
    """Whether its estimates take no sampling."""
    kept = run.extract and run.extract.coefficients and level == USUAL_LEVEL
    return has_estimates(run) and bool(kept or not needs_sampling(run))


@lru_cache(maxsize=2)
def estimates(
    run: Result, level: float = USUAL_LEVEL, progress: Listener | None = None
) -> tuple[Columns, tuple[str, ...], tuple[str, ...]]:
    """The columns of `coefficients`, which need no pandas; notes; and warnings."""
    ends_of(level)
    if not has_estimates(run):
        raise InputError(
            "This run holds log-likelihoods alone. Estimates need a built-in regression or a Stan "
            "program."
        )
    if run.extract and run.extract.coefficients and level == USUAL_LEVEL:
        check = run.convergence.get(Target.posterior())
        problems = check.problems if check and not run.model.conjugate else ()
        return run.extract.coefficients, (), (*run.model.cautions, *problems)
    notes: list[str] = []
    posterior, model = posterior_of(run, notes, progress=progress), run.model.regression
    names, kinds = np.array(units.unknowns(run.model), object).T
    if exact := posterior.exact:
        found = posterior.intervals(lambda at: units.coefficient_values(exact, at["beta"]), level)
        found = Intervals(*map(np.append, found, _noise(exact, level)))
    else:
        found = posterior.intervals(partial(units.values, run.model), level, 4 * len(names))
    columns = {"name": names, "kind": kinds} | found.columns()
    if model and units.ratio_name(model):
        ratio = partial(_exponential, kinds == units.COEFFICIENT)
        columns |= {"ratio": ratio(found.mean)}
        columns |= {"ratio_lower": ratio(found.lower), "ratio_upper": ratio(found.upper)}
    if model:
        shift, share = run.prior_sensitivity or of_unknowns(model, posterior.draws)
        columns |= {"prior_share": share, "prior_shift": shift}
    return columns, tuple(notes), posterior.problems


@np.errstate(over="ignore")
def _exponential(wanted: Array, values: Array) -> Array:
    return np.where(wanted, np.exp(values), np.nan)


def _noise(model: Model, level: float) -> list[list[float]]:
    """The fields of `Intervals` for a conjugate model's σ, which are empty if it is fixed."""
    if not model.family.sampled:
        return [[]] * len(Intervals._fields)
    grid = solve(model, Target.posterior())[1]
    mass, sigma = np.exp(grid.log_mass), grid.sigma
    edges = np.log(sigma) + grid.spacing / 2
    lower, upper = np.exp(np.interp(ends_of(level), mass.cumsum(), edges))
    mean = mass @ sigma
    return [[float(v)] for v in (mean, np.sqrt(mass @ (sigma - mean) ** 2), lower, upper, 0, 0)]


def reading_notes(model: Model) -> list[str]:
    """What these coefficients do and do not mean."""
    design, family, notes = model.design, model.family, []
    if family.by_class:
        notes.append(f"Each is on the log odds of its class against '{design.levels[0]}'.")
    elif family.has_cut_points and family.link != "logit":
        notes.append(
            f"Each lowers the {family.link} of the chance that {design.response} is at most a "
            "given class, so a positive one means higher classes."
        )
    elif family.has_cut_points:
        notes.append(f"Each is on the log odds of a higher class of {design.response}.")
    elif family.link != "identity":
        event = f" = {design.levels[-1]}" if design.levels else ""
        scale = {"logit": "log odds", "log": f"log of the {family.predicts}"}.get(
            family.link, f"{family.link} of the chance"
        )
        notes.append(f"Each is on the {scale} of {design.response}{event}.")
    if isinstance(family, Predicted):
        q = family.parameter
        of = f"{q.name} − {q.lower:g}" if q.lower else q.name
        notes.append(f"Those that end in ': {q.name}' are on the {family.second_link} of {of}.")
    coded = {name: set[str]() for column in design.codings for name, level in column if level}
    for name, level in (pair for column in design.codings for pair in column if pair[1]):
        coded[name].add(str(level))
    known = design.encoder.levels if design.encoder else {}
    firsts = [f"{k} = {v[0]}" for k, v in known.items() if k in coded and v[0] not in coded[k]]
    if firsts:
        notes.append(f"Levels are compared with {listing(firsts)}.")
    if any(len(column) > 1 for column in design.codings):
        notes.append(
            "A term that is also in an interaction has its effect where the others are zero, or "
            "at their first level. Its marginal effect is the average over the rows."
        )
    if smooths := list(
        dict.fromkeys(t.factor for t in model.mean_effects if isinstance(t, Smooth))
    ):
        notes.append(
            f"The coefficient of {listing(smooths)} is only the straight part of its curve. Its "
            "marginal effect shows the whole."
        )
    if model.shrinkage_scales:
        notes.append(
            f"The {model.prior.name} prior shrinks by scales that it learns, so the dependence on "
            "the prior is only that on the priors of those scales."
        )
    return notes
