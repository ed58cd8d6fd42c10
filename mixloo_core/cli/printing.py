"""Results for a terminal. Nothing else goes to standard output."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from mixloo_core.analysis.columns import row_columns, total_columns
from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.analysis.verdict import verdict
from mixloo_core.cli.messages import tolerate_any_character
from mixloo_core.estimators.estimate import UNRELIABLE

if TYPE_CHECKING:
    import pandas as pd

    from mixloo_core.comparison.compare import Comparison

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


def _table(columns: dict[str, Any]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name, values in columns.items():
        numbers = np.asarray(values).dtype.kind in "fi" or name == "elpd"
        table.add_column(name, justify="right" if numbers else "left", no_wrap=name == "elpd")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*map(_cell, row))
    return table


def print_run(run: Result) -> None:
    """The verdict, each method's totals, and the rows that the model predicts worst."""
    console, judged = _console(), verdict(run)
    console.print(f"{run.model.headline}. {run.model.question}")
    console.print(judged.headline, style="bold green" if judged.trusted else "bold yellow")
    for line in (*judged.reasons, *judged.remarks):
        console.print(f"- {line}")
    if step := judged.step:
        lead_in = "If you need more digits" if judged.trusted else "Next"
        console.print(f"{lead_in}: {step.options} ({step.action.lower()}).")
    totals = total_columns(run)
    totals.pop("largest error", None)
    reliable = [estimate.reliable for estimate in run.estimates.values()]
    if not all(reliable):  # a column of words would not fit a terminal
        pairs = zip(totals["elpd"], reliable, strict=True)
        totals["elpd"] = [_cell(elpd) + ("  " if sound else " *") for elpd, sound in pairs]
    console.print(_table(totals))
    if not all(reliable):
        console.print(f"* This total includes flagged rows, so it is {UNRELIABLE}.\n")
    lead, columns = METHODS[run.lead].title, row_columns(run)
    worst = np.argsort(columns[lead])[: min(_SURPRISING_ROWS, np.isfinite(columns[lead]).sum())]
    shown = ["row", "label", lead, f"{lead} MCSE", "source", "Pareto k", "leverage", "LOO residual"]
    console.print("The rows that the others predict worst:")
    console.print(_table({k: [columns[k][i] for i in worst] for k in shown if k in columns}))


def print_table(title: str, frame: pd.DataFrame) -> None:
    """Never cut off, however narrow the terminal."""
    console = _console()
    console.print(title, style="bold")
    console.width = max(console.width, 200)
    console.print(_table(dict(frame.items())))


def print_comparison(comparison: Comparison) -> None:
    """The conclusion, the table, the cautions, and the rows behind the nearest difference."""
    print_table(comparison.conclusion, comparison.shown.drop(columns="method"))
    for line in comparison.cautions:
        _console().print(f"- {line}")
    second = comparison.table["model"][1]
    drivers = comparison.drivers(second, _SURPRISING_ROWS).rename_axis("row").rename("difference")
    print_table(f"The rows that drive the difference of {second}:", drivers.reset_index())
