"""The options that several commands share, and how to read their values."""

import re
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import click

from mixloo_core.cli import choices
from mixloo_core.cli.outputs import guarded
from mixloo_core.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])
option = click.option


def _together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for each in reversed(options):
            command = each(command)
        return command

    return decorate


FILE = click.Path(path_type=Path)
json_option = option("--json", "as_json", is_flag=True, help="Print JSON alone on standard output.")
level_option = option("--level", type=float, default=0.9, help="Of each interval.  [default: 0.9]")
reading_options = _together(
    option("--delimiter", metavar="NAME", help=f"{choices.DELIMITERS}.  [default: detected]"),
    option("--decimal", metavar="NAME", help=f"{choices.DECIMALS}.  [default: detected]"),
    option("--encoding", metavar="NAME", help="Such as cp1251.  [default: detected]"),
    option(
        "--sheet",
        metavar="NAME",
        help="Of a workbook or an .RData file.  [default: the first table]",
    ),
    option("--header-line", type=int, metavar="N", help="Names the columns.  [default: detected]"),
    option("--skip-lines", metavar="3,10-12", help="Further lines of the file to leave out."),
    option("--keep-lines", metavar="3,10-12", help="Lines that only look like units or totals."),
    option(
        "--not-missing", metavar="NA,-", help="Usual words for a missing value to read as text."
    ),
)
worker_options = _together(
    option("--workers", type=int, help="Processes; the numbers do not depend on it."),
    option("--scheduler", metavar="ADDRESS", help="Do the work on this Dask cluster."),
)
output_options = _together(
    option("--out", type=FILE, metavar="FILE", help="Save the run."),
    option("--netcdf", type=FILE, metavar="FILE", help="Export it for ArviZ."),
    json_option,
    guarded,
)
sampling_options = _together(
    option("--methods", metavar="A,B", help=f"Any of {choices.METHODS}."),
    option("--precision", type=float, help="Refine best until each row's error is this small."),
    option("--time-limit", type=float, help="The most seconds to spend refining.  [default: 60]"),
    option("--power", type=float, help="For the tempered method.  [default: 0.9]"),
    option("--refit-rows", metavar="3,15", help="Refit only these rows, numbered from 1."),
    option("--smc-rows", metavar="3,15", help="Run SMC for only these rows."),
    option("--engine", metavar="NAME", help=f"auto, {choices.ENGINES}.  [default: auto]"),
    option("--chains", type=int, help="[default: 4]"),
    option("--draws", type=int, help="In each chain, for each target.  [default: 1000]"),
    option("--warmup", type=int, help="Iterations before the kept draws.  [default: by engine]"),
    option("--adapt-delta", type=float, help="NUTS's target acceptance rate."),
    option("--seed", type=int, help="[default: 0]"),
    level_option,
    worker_options,
    output_options,
)


def split(text: str) -> list[str]:
    """A comma list. A name such as log_lik[1,2] stays whole."""
    return [part.strip() for part in re.split(r",(?![^\[\]]*\])", text) if part.strip()]


def row_numbers(text: str, name: str) -> list[int]:
    """A comma list of rows."""
    if not all(row.isdecimal() for row in split(text)):
        raise InputError(f"--{name.replace('_', '-')} takes row numbers, such as 3,15.")
    return [int(row) for row in split(text)]


def pick(options: dict[str, Any], kind: type) -> dict[str, Any]:
    """The options that were given, among a dataclass's fields."""
    return {f.name: options[f.name] for f in fields(kind) if options.get(f.name) is not None}
