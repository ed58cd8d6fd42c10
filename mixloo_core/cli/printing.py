"""Results for a terminal. Nothing else goes to standard output."""

import math
import sys

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.analysis.tables import CAVEAT, rows_table, totals_table
from mixloo_core.analysis.verdict import verdict
from mixloo_core.cli.messages import tolerate_any_character
from mixloo_core.comparison.compare import Comparison
from mixloo_core.estimators.estimate import UNRELIABLE

_SURPRISING_ROWS = 5


def _console() -> Console:
    tolerate_any_character(sys.stdout)
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    if not value:
        return "0"
    return f"{value:.1e}" if 0 < abs(value) < 0.01 else f"{value:.{2 if abs(value) >= 1 else 3}f}"


def _table(frame: pd.DataFrame) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in frame.columns:
        numbers = frame[name].dtype.kind in "fi" or name == "elpd"
        table.add_column(name, justify="right" if numbers else "left", no_wrap=name == "elpd")
    for row in frame.itertuples(index=False):
        table.add_row(*map(_cell, row))
    return table


def print_run(run: Result) -> None:
    """The verdict, each method's totals, and the rows that the model predicts worst."""
    console, judged = _console(), verdict(run)
    console.print(run.model.headline)
    console.print(judged.headline, style="bold green" if judged.trusted else "bold yellow")
    for line in (*judged.reasons, *judged.remarks):
        console.print(f"- {line}")
    if step := judged.step:
        lead_in = "If you need more digits" if judged.trusted else "Next"
        console.print(f"{lead_in}: {step.options} ({step.action.lower()}).")
    totals = totals_table(run)
    if CAVEAT in totals:  # a column of words would not fit a terminal
        marks = np.where(totals[CAVEAT] == "", "  ", " *")
        totals["elpd"] = totals["elpd"].map(_cell) + marks
    console.print(_table(totals.drop(columns=["largest error", CAVEAT], errors="ignore")))
    if CAVEAT in totals:
        console.print(f"* This total includes flagged rows, so it is {UNRELIABLE}.\n")
    lead = METHODS[run.lead].title
    rows = rows_table(run).iloc[np.argsort(run.estimates[run.lead].pointwise)[:_SURPRISING_ROWS]]
    shown = ["row", "label", lead, f"{lead} MCSE", "source", "Pareto k", "leverage", "LOO residual"]
    console.print("The rows that the others predict worst:")
    console.print(_table(rows.filter(items=shown).dropna(subset=lead)))


def print_table(title: str, frame: pd.DataFrame) -> None:
    """Never cut off, however narrow the terminal."""
    console = _console()
    console.print(title, style="bold")
    console.width = max(console.width, 200)
    console.print(_table(frame))


def print_comparison(comparison: Comparison) -> None:
    """The conclusion, the table, the cautions, and the rows behind the nearest difference."""
    print_table(comparison.conclusion, comparison.shown.drop(columns="method"))
    for line in comparison.cautions:
        _console().print(f"- {line}")
    second = comparison.table["model"][1]
    drivers = comparison.drivers(second, _SURPRISING_ROWS).rename_axis("row").rename("difference")
    print_table(f"The rows that drive the difference of {second}:", drivers.reset_index())
