"""Results for a terminal. Nothing else goes to standard output."""

from __future__ import annotations

import errno
import math
import os
import shlex
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.cli.messages import tolerate_any_character
from mixloo_core.conclusions.coefficients import estimates, has_estimates, reading_notes
from mixloo_core.errors import flag, number
from mixloo_core.estimators.estimate import UNRELIABLE
from mixloo_core.model.units import ratio_name
from mixloo_core.report import conclusions
from mixloo_core.report.columns import row_columns, total_columns
from mixloo_core.report.quality import error_caution, quality
from mixloo_core.report.verdict import verdict

if TYPE_CHECKING:
    import pandas as pd

    from mixloo_core.comparison.compare import Comparison
    from mixloo_core.comparison.trials import Trial
    from mixloo_core.conclusions.fragile.answer import Fragility
    from mixloo_core.conclusions.marginal import Marginal

_SURPRISING_ROWS, _ESTIMATES, _CURVE_STEPS = 5, 25, 6


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """rich would end the program."""
        raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))


def _console() -> Console:
    tolerate_any_character(sys.stdout)
    return _Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    if not 0.01 <= abs(value) < 1e12:
        return number(value, 2)
    return f"{value:,.{2 if abs(value) >= 1 else 3}f}"


def _table(columns: dict[str, Any]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name, values in columns.items():
        numbers = np.asarray(values).dtype.kind in "fi" or name == "elpd"
        table.add_column(name, justify="right" if numbers else "left", no_wrap=name == "elpd")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*map(_cell, row))
    return table


def _as_options(remedy: dict[str, Any]) -> str:
    given = [f"{flag(name)} {shlex.quote(str(value))}" for name, value in remedy.items() if value]
    dropped = [flag(name) for name, value in remedy.items() if not value]
    return " ".join(given) + (
        f"{', ' * bool(given)}without {' or '.join(dropped)}" if dropped else ""
    )


def _print_findings(console: Console, run: Result, trying: bool) -> None:
    console.print("\nWhat should I look at or try?", style="bold")
    for place, finding in enumerate(run.findings):
        console.print(f"{place + 1}. {finding.title}.", style="yellow", end=" ")
        console.print(finding.text)
        if finding.remedy:
            console.print(f"   Try: {_as_options(finding.remedy)}")
    if not run.findings:
        console.print(f"No check found a fault. {' '.join(run.review.questions)}")
    elif not trying and any(finding.remedy for finding in run.findings):
        console.print("--remedies fits these changes, and compares each with this model.")
    _print_remarks(console, run.review.skipped, ())


def print_trial(place: int, action: str, tried: Trial | str, *, first: bool) -> None:
    """Under the number of its finding, as soon as it is known."""
    console = _console()
    if first:
        console.print("Do the remedies help?", style="bold")
    console.print(f"{place + 1}. {action}. {tried if isinstance(tried, str) else tried.conclusion}")


def _print_remarks(console: Console, notes: Sequence[str], warnings: Sequence[str]) -> None:
    for line in warnings:
        console.print(f"Warning: {line}", style="bold yellow")
    for line in notes:
        console.print(f"- {line}")


def _print_whole(console: Console, columns: dict[str, Any]) -> None:
    """Never cut off, however narrow the terminal."""
    width, console.width = console.width, max(console.width, 200)
    console.print(_table(columns))
    console.width = width


def _print_estimates(console: Console, run: Result, level: float) -> None:
    (columns, _, warnings), model = estimates(run, level), run.model.regression
    console.print("\nWhat does it estimate? For each unit of a column.", style="bold")
    shown = conclusions.foremost(columns, _ESTIMATES)
    table = conclusions.for_reading(
        {k: v[shown] for k, v in columns.items()}, level, ratio_name(model) if model else None
    )
    _print_whole(console, table)
    notes = reading_notes(model) if model else []
    if len(shown) < len(columns["name"]):
        notes.append(f"These are {len(shown)} of {len(columns['name']):,}. --json has them all.")
    _print_remarks(console, notes, warnings)


def print_run(run: Result, level: float, *, trying: bool = False) -> None:
    """The model's quality, estimates and faults; then the computation, and each method's totals.

    `trying` says that the remedies' trials will follow.
    """
    console, judged, good = _console(), verdict(run), quality(run)
    console.print(f"{run.model.caption}. {run.model.question}")
    console.print("\nHow good is the model?", style="bold")
    console.print(good.sentence)
    console.print("; ".join(f"{measure.label}: {measure.value}" for measure in good.measures))
    if caution := error_caution(run):
        console.print(caution, style="yellow")
    if has_estimates(run):
        _print_estimates(console, run, level)
    _print_findings(console, run, trying)
    console.print("\nIs the computation sound? This says nothing about the model.", style="bold")
    console.print(judged.headline, style=None if judged.trusted else "bold yellow")
    for line in (*judged.reasons, *judged.remarks):
        console.print(f"- {line}")
    if step := judged.step:
        lead_in = "If you need more digits" if judged.trusted else "Next"
        console.print(f"{lead_in}: {step.options} ({step.action.lower()}).")
    noun = run.model.design.noun
    totals = {name.replace("rows", f"{noun}s"): v for name, v in total_columns(run).items()}
    totals.pop("largest error", None)
    reliable = [estimate.reliable for estimate in run.estimates.values()]
    if not all(reliable):  # a column of words would not fit a terminal
        pairs = zip(totals["elpd"], reliable, strict=True)
        totals["elpd"] = [_cell(elpd) + ("  " if sound else " *") for elpd, sound in pairs]
    console.print(_table(totals))
    if not all(reliable):
        caveats = {run.caveat(name) for name in run.estimates} - {None}
        caveat = caveats.pop() if len(caveats) == 1 else UNRELIABLE
        console.print(f"* This total includes flagged {noun}s, so it is {caveat}.\n")
    lead, columns = METHODS[run.lead].title, row_columns(run)
    worst = np.argsort(columns[lead])[: min(_SURPRISING_ROWS, np.isfinite(columns[lead]).sum())]
    shown = ["row", "label", lead, f"{lead} MCSE", "source", "Pareto k", "leverage", "LOO residual"]
    table = {k: [columns[k][i] for i in worst] for k in shown if k in columns}
    if noun != "row":
        table = {noun: run.model.design.name_rows(worst)} | {
            k: values for k, values in table.items() if k not in ("row", "label")
        }
    others = "earlier ones" if run.model.future else "others"
    console.print(f"The {noun}s that the {others} predict worst:")
    console.print(_table(table))


def print_table(title: str, frame: pd.DataFrame) -> None:
    """Under its title."""
    console = _console()
    console.print(title, style="bold")
    _print_whole(console, dict(frame.items()))


def print_comparison(comparison: Comparison, noun: str) -> None:
    """The conclusion, the table, the cautions, and the rows behind the nearest difference."""
    print_table(comparison.conclusion, comparison.shown.drop(columns="method"))
    for line in comparison.cautions:
        _console().print(f"- {line}")
    second = comparison.table["model"][1]
    drivers = comparison.drivers(second, _SURPRISING_ROWS).rename_axis(noun).rename("difference")
    print_table(f"The {noun}s that drive the difference of {second}:", drivers.reset_index())


def print_predictions(run: Result, predicted: pd.DataFrame, level: float) -> None:
    """Every row. Their notes have been printed already."""
    console = _console()
    console.print(f"{run.model.caption}. The intervals are {100 * level:g}%.")
    shown = predicted.drop(columns=["note", "flagged"], errors="ignore").dropna(axis=1, how="all")
    console.print(_table({name: shown[name].tolist() for name in shown}))


def print_marginal(run: Result, found: Marginal) -> None:
    """The effects, and a few points of the curve over all rows."""
    console, curve = _console(), found.curve[found.curve["by"].isna()]
    console.print(f"{run.model.caption}.")
    console.print(conclusions.marginal_sentence(found), style="bold")
    _print_whole(console, conclusions.for_reading(found.effects, found.level))
    console.print(f"With every row set to one value of {found.of}, {found.response} is:")
    _print_whole(console, conclusions.curve_for_reading(found, curve, _CURVE_STEPS))
    _print_remarks(console, found.notes, found.warnings)


def print_fragility(runs: Sequence[Result], found: Fragility) -> None:
    """The sentences, and the strongest pulls."""
    console = _console()
    for run in runs:
        console.print(f"{run.model.caption}.")
    console.print(found.conclusion, style="bold")
    for line in found.details:
        console.print(line)
    console.print(f"\nThe {found.noun}s that matter most. Without one, it is lower by its pull:")
    _print_whole(console, dict(conclusions.strongest(found, _SURPRISING_ROWS).items()))
    _print_remarks(console, found.notes, found.warnings)
