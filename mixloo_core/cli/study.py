"""`mixloo study`: run one of the paper's experiments."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mixloo_core.cli import choices
from mixloo_core.cli import options as shared
from mixloo_core.cli.messages import print_notes, progress_bar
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
@option("--out", type=shared.FILE, callback=shared.writable, metavar="FILE.html", help="Figures.")
@shared.worker_options
@shared.json_option
def study(
    name: str, data: str | None, response: str | None, workspace: Path | None, **options: Any
) -> None:
    """Reproduce an experiment of Silva and Zanella's. An interrupted study goes on where it was."""
    from mixloo_core.cli import printing
    from mixloo_core.data.design import Roles, build_design
    from mixloo_core.data.table import read_table
    from mixloo_core.execution.cluster import on_cluster
    from mixloo_core.storage import atomic
    from mixloo_core.teaching.studies import STUDIES
    from mixloo_core.teaching.studies.runner import run_study
    from mixloo_core.teaching.studies.study import Options

    chosen = lookup("study", name, STUDIES)
    if response and not data:
        raise InputError("--response needs a table: give --data too.")
    design = (
        build_design(read_table(data), Roles(response=response, intercept=False)) if data else None
    )
    settings = Options(design=design, **shared.pick(options, Options))
    print_notes(design.notes if design else [])
    with on_cluster(options["scheduler"]), progress_bar() as listener:
        folder = workspace or default_workspace()
        result = run_study(name, settings, folder, workers=options["workers"], progress=listener)
    print_notes([f"{result.resumed:,} tasks were done already."] * bool(result.resumed))
    if options["as_json"]:
        click.echo(json.dumps(result.to_json()))
    else:
        click.echo(f"{chosen.title}: {result.caption}\nThe paper: {chosen.published}\n")
        for title, table in result.findings.tables.items():
            printing.print_table(title, table)
        click.echo("\n".join(result.findings.notes))
    if options["out"]:
        with atomic.writing(options["out"]) as file:
            file.write(_page(chosen, result))


def _page(chosen: Study, result: StudyResult) -> bytes:
    from mixloo_core.plots import charts
    from mixloo_core.storage import html

    found = result.findings
    parts = [html.bullets([result.caption, f"The paper: {chosen.published}", *found.notes])]
    parts += [
        html.tag("h2", c.title) + html.figure(charts.draw(c), c.reading) for c in found.charts
    ]
    parts += [html.tag("h2", title) + html.table(table) for title, table in found.tables.items()]
    return html.document(chosen.title, parts)
