"""`mixloo marginal` and `mixloo fragility`: the size of an effect, and what it rests on."""

import json
from typing import Any

import click

from mixloo_core.cli import options as shared
from mixloo_core.cli.messages import progress_bar
from mixloo_core.cli.saved import find_run, load_by_name
from mixloo_core.errors import InputError

option = click.option
groups_option = option(
    "--groups",
    metavar="WHICH",
    default="observed",
    help="With group effects: for the observed groups, or a typical one.  [default: observed]",
)


@click.command()
@click.argument("run")
@option("--of", required=True, metavar="COL", help="A predictor; or a transform such as 'log(x)'.")
@option("--by", metavar="COL", help="Also for each level of this column.")
@option("--median", is_flag=True, help="For a response such as log(y): on the median of y.")
@groups_option
@shared.level_option
@shared.json_option
def marginal(run: str, of: str, as_json: bool, **options: Any) -> None:
    """Give a predictor's effect in a saved RUN, on the scale of the response."""
    from mixloo_core.cli import printing
    from mixloo_core.conclusions import marginal as effects
    from mixloo_core.report.conclusions import marginal_json
    from mixloo_core.storage.run_file import load_run

    result = load_run(find_run(run))
    with progress_bar() as listener:
        found = effects.marginal(result, of, progress=listener, **options)
    if as_json:
        click.echo(json.dumps(marginal_json(found), allow_nan=False))
    else:
        printing.print_marginal(result, found)


@click.command()
@click.argument("run")
@option("--of", metavar="NAME", help="A coefficient, 'slope(x)' or 'contrast(g: b - a)'.")
@option("--against", metavar="RUN", help="Instead: the lead in elpd between this run and that.")
@option("--share", type=float, help="The most rows to remove.  [default: 0.1; or up to 10 rows]")
@option("--group", metavar="COL", help="Remove whole groups of this column.")
@groups_option
@shared.level_option
@option("--workers", type=int, help="Processes; the numbers do not depend on it.")
@shared.json_option
def fragility(
    run: str,
    of: str | None,
    against: str | None,
    group: str | None,
    groups: str,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the rows that an estimate of a saved RUN rests on, and confirm them by a refit."""
    if bool(of) == bool(against):
        raise InputError("Give either --of, with an estimate's name, or --against, with a run.")
    if against and (group or groups != "observed"):
        raise InputError("A comparison goes by what its runs left out. Drop --group and --groups.")
    from mixloo_core.cli import printing
    from mixloo_core.comparison.fragility import comparison_fragility
    from mixloo_core.conclusions.fragile import fragility as search
    from mixloo_core.report.conclusions import fragility_json

    runs = load_by_name([run, *filter(None, [against])])
    first = next(iter(runs.values()))
    with progress_bar() as listener:
        if of:
            found = search.fragility(
                first, of, group=group, groups=groups, progress=listener, **options
            )
        else:
            found = comparison_fragility(runs, progress=listener, **options)
    if as_json:
        click.echo(json.dumps(fragility_json(found), allow_nan=False))
    else:
        printing.print_fragility(list(runs.values()), found)
