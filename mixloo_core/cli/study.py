"""`mixloo study`: run one of the paper's experiments."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mixloo_core.cli import choices
from mixloo_core.cli import options as shared
from mixloo_core.cli.messages import print_notes, progress_bar
from mixloo_core.cli.outputs import guarded, separately, spare
from mixloo_core.errors import InputError, lookup
from mixloo_core.locations import workspace as default_workspace

if TYPE_CHECKING:
    from mixloo_core.teaching.studies.runner import StudyResult
    from mixloo_core.teaching.studies.study import Study

option = click.option


@click.command(epilog=f"NAME is one of: {choices.STUDIES}.")
@click.argument("name")
@option("--full", is_flag=True, help="The paper's sizes.  [default: about a minute's worth]")
@option("--replicates", type=int, help="In place of the preset's number.")
@option("--data", metavar="FILE", help="A table, for the studies that take one.")
@option("--response", metavar="COL", help="Its response; all other columns are predictors.")
@option("--engine", metavar="NAME", help="For the studies that need MCMC.  [default: auto]")
@option("--seed", type=int, help="[default: 0]")
@option("--workspace", type=shared.FILE, help="Where progress is kept.  [default: ~/.mixloo]")
@option("--out", type=shared.FILE, metavar="FILE.html", help="Figures.")
@shared.worker_options
@shared.json_option
@guarded
def study(
    name: str, data: str | None, response: str | None, workspace: Path | None, **options: Any
) -> None:
    """Reproduce an experiment of Silva and Zanella's. An interrupted study goes on where it was."""
    from mixloo_core.execution.cluster import on_cluster
    from mixloo_core.formula.design import Roles, build_design
    from mixloo_core.io.table import read_table
    from mixloo_core.teaching.studies import STUDIES
    from mixloo_core.teaching.studies.runner import Journal, run_study
    from mixloo_core.teaching.studies.study import Options

    chosen = lookup("study", name, STUDIES)
    if response and not data:
        raise InputError("--response needs a table: give --data too.")
    design = (
        build_design(read_table(data), Roles(response=response, intercept=False)) if data else None
    )
    settings = Options(design=design, **shared.pick(options, Options))
    folder = workspace or default_workspace()
    spare(Journal(chosen, settings, folder).path, "the study's progress", options)
    print_notes([*design.table.notes, *design.notes] if design and design.table else [])
    with on_cluster(options["scheduler"]), progress_bar() as listener:
        result = run_study(name, settings, folder, workers=options["workers"], progress=listener)
    print_notes([f"{result.resumed:,} tasks were done already."] * bool(result.resumed))
    with separately() as attempt:
        if path := options["out"]:
            attempt(f"write {path}", partial(_write_page, chosen, result, path))
        attempt("print the results", partial(_print, chosen, result, options["as_json"]))


def _print(chosen: Study, result: StudyResult, as_json: bool) -> None:
    from mixloo_core.cli import printing

    if as_json:
        click.echo(json.dumps(result.to_json()))
    else:
        click.echo(f"{chosen.title}: {result.caption}\nThe paper: {chosen.published}\n")
        for title, table in result.findings.tables.items():
            printing.print_table(title, table)
        click.echo("\n".join(result.findings.notes))


def _write_page(chosen: Study, result: StudyResult, path: Path) -> None:
    from mixloo_core.plots import charts
    from mixloo_core.storage import atomic, html

    found = result.findings
    parts = [html.bullets([result.caption, f"The paper: {chosen.published}", *found.notes])]
    parts += [
        html.tag("h2", c.title) + html.figure(charts.draw(c), c.reading) for c in found.charts
    ]
    parts += [html.tag("h2", title) + html.table(table) for title, table in found.tables.items()]
    with atomic.writing(path) as file:
        file.write(html.document(chosen.title, parts))
