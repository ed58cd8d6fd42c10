"""`mixloo compare` and `mixloo report`: what can be done with saved runs."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mixloo_core.cli import options as shared
from mixloo_core.cli.messages import print_notes, progress_bar
from mixloo_core.cli.outputs import guarded, spare
from mixloo_core.errors import InputError
from mixloo_core.locations import workspace

if TYPE_CHECKING:
    from mixloo_core.analysis.result import Result


def find_run(run: str) -> Path:
    """A file, or else the run of that name in the dashboard's workspace."""
    from mixloo_core.storage.workspace import Workspace

    if Path(run).exists():
        return Path(run)
    named = (entry.path for entry in Workspace(workspace()).entries() if entry.name == run)
    return next(named, Path(run))


def load_by_name(runs: Sequence[str]) -> dict[str, Result]:
    """Each under its file's stem, unless that would not tell them apart."""
    from mixloo_core.storage.run_file import load_run

    names = [Path(run).stem if Path(run).exists() else run for run in runs]
    names = names if len(set(names)) == len(names) else list(runs)
    return {name: load_run(find_run(run)) for name, run in zip(names, runs, strict=True)}


@click.command()
@click.argument("runs", nargs=-1, required=True)
@click.option("--refit-common", is_flag=True, help="Refit models that lack each other's rows.")
@click.option("--same-order", is_flag=True, help="Vouch for the order of rows without identity.")
@shared.json_option
def compare(runs: tuple[str, ...], refit_common: bool, same_order: bool, as_json: bool) -> None:
    """Compare saved RUNS: files, or names in the dashboard's workspace."""
    from mixloo_core.analysis.analyse import analyse
    from mixloo_core.cli import printing
    from mixloo_core.comparison import compare as comparing
    from mixloo_core.comparison.identity import RowsDiffer
    from mixloo_core.comparison.variants import without_rows

    names = list(results := load_by_name(runs))
    try:
        comparison = comparing.compare(results, same_order=same_order)
    except RowsDiffer as error:
        if not refit_common:
            raise InputError(f"{error} Add --refit-common to do that.") from None
        for name in (name for name, rows in error.extra.items() if rows):
            model = without_rows(results[name].model, error.extra[name])
            print_notes([f"Refitting {name} on the {model.n:,} common rows."])
            settings = results[name].settings.for_another_model()
            with progress_bar() as listener:
                results[name] = analyse(model, settings, progress=listener)
        comparison = comparing.compare(results, same_order=same_order)
    if as_json:
        click.echo(json.dumps(comparison.to_json(), allow_nan=False))
    else:
        printing.print_comparison(comparison, results[names[0]].model.design.noun)


@click.command()
@click.argument("run")
@click.option("--out", type=shared.FILE, required=True, metavar="FILE.html")
@click.option("--of", multiple=True, metavar="NAME", help="An estimate whose rows to search for.")
@guarded
def report(run: str, out: Path, of: tuple[str, ...]) -> None:
    """Write a saved RUN as one HTML file that works offline."""
    from mixloo_core.storage import run_file
    from mixloo_core.storage.report import write_report

    path = find_run(run)
    spare(path, "the run", {"out": out})
    result, title = run_file.load_run(path), run_file.read_manifest(path).name
    with progress_bar() as listener:
        write_report(result, out, title, of=of or None, progress=listener)
