"""`mixloo run`: from a table to leave-one-out estimates."""

import json
from dataclasses import fields
from typing import Any

import click

from mixloo_core.cli.printing import print_notes, print_run, progress_bar
from mixloo_core.data import numbers, text
from mixloo_core.data.table import Table, read_table
from mixloo_core.engines import AUTO, ENGINES
from mixloo_core.errors import InputError
from mixloo_core.models.build import build_model
from mixloo_core.models.families import FAMILIES
from mixloo_core.models.priors import PRIORS
from mixloo_core.models.spec import ModelSpec
from mixloo_core.runs.analysis import analyse
from mixloo_core.runs.methods import METHODS
from mixloo_core.runs.settings import Settings
from mixloo_core.runs.summary import run_json

_READING = ("delimiter", "decimal", "encoding", "sheet")
option = click.option


@click.command()
@click.argument("data")
@option("--response", metavar="COL", help="The column to predict.")
@option("--predictors", metavar="A,B", help="[default: every other usable column]")
@option("--exclude", metavar="A,B", help="Columns to keep out of the default predictors.")
@option("--formula", metavar="F", help="Instead of the above: 'y ~ a * b + log(c)'.")
@option("--offset", metavar="COL", help="Added to the linear predictor; may be 'log(COL)'.")
@option("--trials", metavar="COL", help="The binomial's number of trials.")
@option("--id", metavar="COL", help="Names the rows.")
@option("--family", metavar="NAME", help=f"{', '.join(FAMILIES)}.  [default: guessed]")
@option("--sigma", metavar="X", help="A fixed noise sd, or empirical-bayes.  [default: sampled]")
@option("--nu", type=float, help="The Student-t family's degrees of freedom.  [default: sampled]")
@option("--prior", metavar="NAME", help=f"{', '.join(PRIORS)}.  [default: normal]")
@option("--prior-scale", type=float, help="[default: weakly informative]")
@option("--prior-df", type=float, help="For the Student-t prior.  [default: 3]")
@option("--slab-scale", type=float, help="For the horseshoe.")
@option("--slab-df", type=float, help="For the horseshoe.  [default: 4]")
@option("--scale-by-sigma", is_flag=True, help="Measure the prior's scale in units of sigma.")
@option("--preset", metavar="paper", help="Prior variance 100/p on all p coefficients.")
@option("--no-intercept", "intercept", flag_value=False, default=True, help="Add no intercept.")
@option("--no-standardize", "standardize", flag_value=False, default=True, help="Keep the units.")
@option("--methods", metavar="A,B", help=f"Any of {', '.join(METHODS)}.")
@option("--precision", type=float, help="Refine best until each row's error is this small.")
@option("--time-limit", type=float, help="The most seconds to spend refining.  [default: 60]")
@option("--power", type=float, help="For the tempered method.  [default: 0.9]")
@option("--refit-rows", metavar="3,15", help="Refit only these rows, numbered from 1.")
@option("--engine", metavar="NAME", help=f"{', '.join([AUTO, *ENGINES])}.  [default: auto]")
@option("--chains", type=int, help="[default: 4]")
@option("--draws", type=int, help="In each chain, for each target.  [default: 1000]")
@option("--warmup", type=int, help="Iterations before the kept draws.  [default: by engine]")
@option("--adapt-delta", type=float, help="NUTS's target acceptance rate.")
@option("--seed", type=int, help="[default: 0]")
@option("--workers", type=int, help="Processes; the numbers do not depend on it.  [default: cores]")
@option("--delimiter", metavar="NAME", help=f"{', '.join(text.DELIMITERS)}.  [default: detected]")
@option("--decimal", metavar="NAME", help=f"{', '.join(numbers.DECIMALS)}.  [default: detected]")
@option("--encoding", metavar="NAME", help="Such as cp1251.  [default: detected]")
@option("--sheet", metavar="NAME", help="Of a workbook.  [default: the first with data]")
@option("--json", "as_json", is_flag=True, help="Print JSON alone on standard output.")
def run(data: str, workers: int | None, as_json: bool, **options: Any) -> None:
    """Fit a model to the table DATA, and estimate how well it predicts each row from the others."""
    given = {name: value for name, value in options.items() if value is not None}
    table = read_table(data, **{name: given[name] for name in _READING if name in given})
    _convert(given, table)
    settings = Settings(**_pick(given, Settings))
    model = build_model(table, ModelSpec(**_pick(given, ModelSpec)))
    print_notes([*table.notes, *model.notes])
    with progress_bar() as listener:
        result = analyse(model, settings, workers=workers, progress=listener)
    if as_json:
        click.echo(json.dumps(run_json(result), allow_nan=False))
    else:
        print_run(result)


def _pick(given: dict[str, Any], kind: type) -> dict[str, Any]:
    return {field.name: given[field.name] for field in fields(kind) if field.name in given}


def _convert(given: dict[str, Any], table: Table) -> None:
    """Turn the options that hold lists, or either a number or a word, into their values."""
    for name in ("predictors", "exclude", "methods", "refit_rows"):
        if name in given:
            parts = [given[name]] if given[name] in table.columns else given[name].split(",")
            given[name] = [part.strip() for part in parts if part.strip()]
    if "refit_rows" in given:
        if not all(row.isdecimal() for row in given["refit_rows"]):
            raise InputError("--refit-rows takes row numbers, such as 3,15.")
        given["refit_rows"] = [int(row) for row in given["refit_rows"]]
    if "sigma" in given and (parsed := numbers.parse([given["sigma"]], "point")) is not None:
        given["sigma"] = float(parsed[0])
