"""The report's sections on what a model estimates, and what that rests on."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from mixloo_core.analysis.result import Result
from mixloo_core.conclusions.coefficients import at_hand, coefficients, estimates
from mixloo_core.conclusions.effects import predictors
from mixloo_core.conclusions.fragile.answer import Fragility
from mixloo_core.conclusions.fragile.fragility import fragility
from mixloo_core.conclusions.fragile.subject import behind
from mixloo_core.conclusions.marginal import Marginal, encoded_model, marginal
from mixloo_core.conclusions.posterior import needs_sampling
from mixloo_core.errors import InputError
from mixloo_core.execution.progress import Listener
from mixloo_core.model.target import Target
from mixloo_core.plots import conclusions as plots
from mixloo_core.report import conclusions as words
from mixloo_core.storage import html

_UNASKED, _MOST_LINES = 3, 200
_QUICK_CELLS = {"exact": 200_000, "direct": 5000}
"""Of the design, by engine. Up to here, a search takes about a second."""


class Answers(NamedTuple):
    """What a report says beyond the table of estimates."""

    marginals: Sequence[Marginal] = ()
    fragilities: Sequence[Fragility] = ()


def answers(run: Result, names: Sequence[str] | None, progress: Listener | None = None) -> Answers:
    """For these estimates. Without names, for the clearest few, as far as that is quick."""
    if names is not None:
        return around(run, [fragility(run, name, progress=progress) for name in names])
    model, draws = run.model.regression, run.samples.get(Target.posterior())
    if not model or needs_sampling(run):
        return Answers()
    clearest, found = words.clearest(estimates(run)[0]), []
    engine = "exact" if model.conjugate else draws.engine if draws and not model.effects else ""
    for name in clearest[: _UNASKED if model.n * model.p <= _QUICK_CELLS.get(engine, 0) else 0]:
        with suppress(InputError):
            found.append(fragility(run, name, workers=1, progress=progress))
    return Answers(_marginals(run, clearest[: 10 * _UNASKED], _UNASKED), found)


def around(run: Result, found: Sequence[Fragility]) -> Answers:
    """These searches, and the marginal effects of the columns that they are about."""
    return Answers(_marginals(run, [one.name for one in found], len(found)), found)


def _marginals(run: Result, names: Sequence[str], most: int) -> list[Marginal]:
    """Of the columns behind these estimates, where the run can vary them."""
    found = []
    with suppress(InputError):
        usable = predictors(encoded_model(run))
        columns = dict.fromkeys(c for name in names for c in behind(run, name) if c in usable)
        for column in list(columns)[:most]:
            with suppress(InputError):
                found.append(marginal(run, column))
    return found


def _warnings(lines: Sequence[str]) -> str:
    return "".join(html.tag("p", html.without_options(line), "bad") for line in lines)


def _table(columns: dict[str, list[str]]) -> str:
    known = words.meanings(list(columns))
    return html.table(pd.DataFrame(columns)) + html.definitions(known)


def sections(run: Result, given: Answers) -> Iterator[str]:
    """Nothing is sampled for these."""
    if at_hand(run):
        yield from _estimates(run)
    for effect in given.marginals:
        yield html.tag("h2", f"How much does {effect.of} matter?") + _warnings(effect.warnings)
        yield html.tag("p", words.marginal_sentence(effect))
        yield _table(words.for_reading(effect.effects, effect.level))
        for outcome in words.outcomes_of(effect)[: 1 if effect.curve["class"].isna().any() else 6]:
            yield html.figure(plots.curve(run, effect, outcome), plots.CURVE_READING)
        yield html.notes(effect.notes)
    for found in given.fragilities:
        yield from _fragility(found)
    if at_hand(run) and run.model.regression and not given.fragilities:
        yield html.tag("p", "No search was made for rows that these estimates rest on.", "note")
    if run.model.regression and run.draws_dropped and not given.marginals:
        missing = "Marginal effects need the draws, which were dropped. Sample them again."
        yield html.tag("p", missing, "note")


def _estimates(run: Result) -> Iterator[str]:
    frame = coefficients(run)
    shown, about = frame.iloc[words.foremost(frame, _MOST_LINES)], frame.attrs
    yield html.tag("h2", "What does it estimate?") + _warnings(about["warnings"])
    some = f" These are the clearest of {len(frame):,}." if len(shown) < len(frame) else ""
    yield html.tag("p", f"Posterior means, for each unit of a column as the file has it.{some}")
    yield _table(table := words.for_reading(shown, about["level"], about["ratio"]))
    yield html.notes(about["notes"])
    for name, text in words.for_a_paper(table).items():
        yield html.folded(f"The table as {name}", text)
    if figure := plots.forest(run, frame):
        yield html.figure(figure, plots.FOREST_READING)


def _fragility(found: Fragility) -> Iterator[str]:
    yield html.tag("h2", f"What does {found.name} rest on?") + _warnings(found.warnings)
    yield html.tag("p", found.conclusion) + html.bullets(found.details)
    smallest = next(iter(found.reversals.values()), None)
    marked = smallest.positions if smallest else ()
    yield html.figure(plots.pulls(found, marked), plots.PULLS_READING)
    if smallest:
        yield html.figure(plots.path(found, smallest), plots.PATH_READING)
    yield html.notes(found.notes)
