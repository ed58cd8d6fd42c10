"""`mixloo search`: from a table and a response to a model, with an honest elpd."""

from __future__ import annotations

import json
import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mixloo_core.cli import choices, startup
from mixloo_core.cli import options as shared
from mixloo_core.cli.messages import print_notes, progress_bar
from mixloo_core.cli.outputs import guarded, separately
from mixloo_core.errors import InputError, counted, listing

if TYPE_CHECKING:
    from mixloo_core.comparison.search.result import Search
    from mixloo_core.model.problem import Problem

option = click.option
_LISTS = ("predictors", "exclude", "force_in", "force_out", "skip")


@click.command()
@click.argument("data")
@option("--response", metavar="COL", help="The column to predict.")
@option("--predictors", metavar="A,B", help="Search only these.  [default: every usable column]")
@option("--exclude", metavar="A,B", help="Columns to keep out of the search.")
@option("--formula", metavar="F", help="Instead of the above: 'Surv(time, event) ~ .'.")
@option("--force-in", metavar="A,B", help="Terms that every model has: 'dose, s(age), (1 | g)'.")
@option("--force-out", metavar="A,B", help="Terms that no model has: 'a:b, log(c), d'.")
@option("--skip", metavar="A,B", help="Do not try: logs, smooths, interactions, groups.")
@option("--family", metavar="NAME", help=f"{choices.FAMILIES}.  [default: those that suit]")
@option("--link", metavar="NAME", help=f"{choices.LINKS}.  [default: the family's own]")
@option("--levels", metavar="A,B,C", help="An ordinal response's labels, from the lowest.")
@option("--offset", metavar="COL", help="Added to the linear predictor; may be 'log(COL)'.")
@option("--trials", metavar="COL", help="The binomial's number of trials.")
@option("--id", metavar="COL", help="Names the rows.")
@option("--missing", metavar="-999,A", help="Further codes for a missing value.")
@option("--types", metavar="A=category", help=f"Columns' types: {choices.TYPES}.")
@option("--group", metavar="COL", help="Validate on new groups of this column.")
@option("--future", metavar="COL", help="Validate on later rows, in the order of this column.")
@option("--after", type=int, metavar="K", help="With --future: never predict the first K rows.")
@option("--folds", type=int, metavar="K", help="[default: 10; 5 on a long table; 30 in time]")
@option("--size", type=int, metavar="N", help="Grow the path to N terms.  [default: as they help]")
@option("--time-limit", type=float, help="The most seconds to search for.  [default: 120]")
@option("--seed", type=int, help="[default: 0]")
@option("--pick", type=int, metavar="N", help="For --out: the path's model of this size instead.")
@option("--out", type=shared.FILE, metavar="FILE", help="Fit the proposed model, and save its run.")
@shared.reading_options
@shared.worker_options
@shared.json_option
@guarded
def search(data: str, pick: int | None, out: Path | None, as_json: bool, **options: Any) -> None:
    """Find a model for the table DATA, with an elpd that the search has not flattered."""
    startup.defer_numpy_extras()
    from mixloo_core.comparison.search import validation
    from mixloo_core.comparison.search.options import SearchOptions
    from mixloo_core.execution.cluster import on_cluster
    from mixloo_core.io.files.read_options import ReadOptions
    from mixloo_core.io.table import read_table
    from mixloo_core.model.spec import ModelSpec

    if pick is not None and not out:
        raise InputError("--pick says which model --out saves. Give --out too.")
    table = read_table(data, **shared.pick(options, ReadOptions))
    print_notes(table.notes)
    for name in (name for name in _LISTS if options[name] not in (None, *table.cells)):
        parts = re.split(r",(?![^()]*\))", options[name])
        options[name] = [part.strip() for part in parts if part.strip()]
    spec = ModelSpec(**shared.pick(options, ModelSpec))
    wanted, workers = SearchOptions(**shared.pick(options, SearchOptions)), options["workers"]
    with on_cluster(options["scheduler"]):
        with progress_bar() as listener:
            found = validation.search(table, spec, wanted, workers=workers, progress=listener)
        print_notes(found.notes)
        with separately() as attempt:
            attempt("print the results", partial(_print_json if as_json else _print, found))
            if out:
                fit = found.model(pick), found.options.seed, workers
                attempt(f"write {out}", partial(_fit_and_save, out, *fit))


def _fit_and_save(path: Path, model: Problem, seed: int, workers: int | None) -> None:
    from mixloo_core.analysis.analyse import analyse
    from mixloo_core.report.verdict import verdict
    from mixloo_core.sampling.settings import Settings
    from mixloo_core.storage.run_file import save_run

    with progress_bar() as listener:
        run = analyse(model, Settings(seed=seed), workers=workers, progress=listener)
    save_run(run, path, path.stem)
    titles = [finding.title for finding in run.findings]
    checks = f" Its checks found: {listing(titles)}." if titles else ""
    print_notes([f"Saved the run of {model.formula} as {path}. {verdict(run).headline}{checks}"])


def _print_json(found: Search) -> None:
    from mixloo_core.comparison.search.result import search_json

    click.echo(json.dumps(search_json(found), allow_nan=False))


def _print(found: Search) -> None:
    from mixloo_core.cli.printing import _console, _table
    from mixloo_core.comparison.search import tables

    console = _console()
    console.print(f"{found.formula}    --family {found.family}", style="bold")
    console.print(f"Honest elpd {found.elpd:,.1f} ± {found.se:,.1f}. {found.conclusion}")
    console.print(f"{found.question} The whole search was repeated inside {found.scheme}.")
    for warning in found.warnings:
        console.print(warning, style="yellow")
    console.print(_table(tables.path(found.path)))
    console.print(f"* {tables.PATH_READING}")
    if (columns := tables.importance(found))["column"]:
        console.print(_table(columns))
        console.print(tables.IMPORTANCE_READING)
    if unused := tables.unused(found):
        console.print(f"No fold chose {counted(len(unused), 'column')}: {listing(unused, 12)}.")
