"""`mixloo study`: run one of the paper's experiments."""

import json
from pathlib import Path
from typing import Any

import click

from mixloo_core.cli import printing, sampling
from mixloo_core.data.design import Roles, build_design
from mixloo_core.data.table import read_table
from mixloo_core.errors import InputError, lookup
from mixloo_core.execution.cluster import on_cluster
from mixloo_core.locations import workspace as default_workspace
from mixloo_core.plots import charts
from mixloo_core.storage import atomic, html
from mixloo_core.teaching.studies import STUDIES
from mixloo_core.teaching.studies.runner import StudyResult, run_study
from mixloo_core.teaching.studies.study import Options, Study

option = click.option


@click.command(epilog=f"NAME is one of: {', '.join(STUDIES)}.")
@click.argument("name")
@option("--full", is_flag=True, help="The paper's sizes.  [default: about a minute's worth]")
@option("--replicates", type=int, help="In place of the preset's number.")
@option("--data", metavar="FILE", help="A table, for the studies that take one.")
@option("--response", metavar="COL", help="Its response; all other columns are predictors.")
@option("--engine", metavar="NAME", help="For the studies that need MCMC.  [default: auto]")
@option("--seed", type=int, help="[default: 0]")
@option("--workspace", type=sampling.FILE, help="Where progress is kept.  [default: ~/.mixloo]")
@option(
    "--out", type=sampling.FILE, callback=sampling.writable, metavar="FILE.html", help="Figures."
)
@sampling.worker_options
@sampling.json_option
def study(
    name: str, data: str | None, response: str | None, workspace: Path | None, **options: Any
) -> None:
    """Reproduce an experiment of Silva and Zanella's. An interrupted study goes on where it was."""
    chosen = lookup("study", name, STUDIES)
    if response and not data:
        raise InputError("--response needs a table: give --data too.")
    design = (
        build_design(read_table(data), Roles(response=response, intercept=False)) if data else None
    )
    settings = Options(design=design, **sampling.pick(options, Options))
    printing.print_notes(design.notes if design else [])
    with on_cluster(options["scheduler"]), printing.progress_bar() as listener:
        folder = workspace or default_workspace()
        result = run_study(name, settings, folder, workers=options["workers"], progress=listener)
    printing.print_notes([f"{result.resumed:,} tasks were done already."] * bool(result.resumed))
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
    found = result.findings
    parts = [html.bullets([result.caption, f"The paper: {chosen.published}", *found.notes])]
    parts += [
        html.tag("h2", c.title) + html.figure(charts.draw(c), c.reading) for c in found.charts
    ]
    parts += [html.tag("h2", title) + html.table(table) for title, table in found.tables.items()]
    return html.document(chosen.title, parts)
