"""`mixloo run`: from a table to leave-one-out estimates."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import click

from mixloo_core.cli import choices, startup
from mixloo_core.cli import options as shared
from mixloo_core.cli.messages import print_notes
from mixloo_core.errors import InputError

if TYPE_CHECKING:
    from mixloo_core.io.table import Table
    from mixloo_core.model.spec import ModelSpec

option = click.option


@click.command()
@click.argument("data")
@option("--response", metavar="COL", help="The column to predict.")
@option("--predictors", metavar="A,B", help="[default: every other usable column]")
@option("--exclude", metavar="A,B", help="Columns to keep out of the default predictors.")
@option("--formula", metavar="F", help="Instead of the above: 'y ~ a * b + s(c) + (1 | g)'.")
@option("--offset", metavar="COL", help="Added to the linear predictor; may be 'log(COL)'.")
@option("--trials", metavar="COL", help="The binomial's number of trials.")
@option("--id", metavar="COL", help="Names the rows.")
@option("--missing", metavar="-999,A", help="Further codes for a missing value.")
@option("--types", metavar="A=category", help=f"Columns' types: {choices.TYPES}.")
@option("--family", metavar="NAME", help=f"{choices.FAMILIES}.  [default: guessed]")
@option("--link", metavar="NAME", help=f"{choices.LINKS}.  [default: the family's own]")
@option("--sigma", metavar="X", help="A fixed noise sd, or empirical-bayes.  [default: sampled]")
@option("--nu", type=float, help="The Student-t family's degrees of freedom.  [default: sampled]")
@option("--levels", metavar="A,B,C", help="An ordinal response's labels, from the lowest.")
@option("--prior", metavar="NAME", help=f"{choices.PRIORS}.  [default: normal]")
@option("--prior-scale", type=float, help="[default: weakly informative]")
@option("--prior-df", type=float, help="For the Student-t prior.  [default: 3]")
@option("--slab-scale", type=float, help="For the horseshoe.")
@option("--slab-df", type=float, help="For the horseshoe.  [default: 4]")
@option("--group-scale", type=float, help="The prior mean of each sd of group effects.")
@option("--scale-by-sigma", is_flag=True, help="Measure the prior's scale in units of sigma.")
@option("--preset", metavar="paper", help="Prior variance 100/p on all p coefficients.")
@option("--no-intercept", "intercept", flag_value=False, default=True, help="Add no intercept.")
@option("--no-standardize", "standardize", flag_value=False, default=True, help="Keep the units.")
@option("--drop-rows", metavar="3,15", help="Fit without these rows, numbered from 1.")
@option(
    "--group",
    metavar="COL",
    help="Ask how well a new group is predicted, not a new row of a known one.",
)
@option("--remedies", is_flag=True, help="Also fit what the findings propose, and compare.")
@option("--folds", type=int, metavar="K", help="K-fold cross-validation.")
@option(
    "--future", metavar="COL", help="Ask how well each row is forecast from those earlier in COL."
)
@option(
    "--after", type=int, metavar="K", help="Forecast after the first K rows.  [default: a quarter]"
)
@shared.reading_options
@shared.sampling_options
def run(
    data: str,
    group: str | None,
    folds: int | None,
    future: str | None,
    after: int | None,
    **options: Any,
) -> None:
    """Fit a model to the table DATA, and estimate how well it predicts each row from the others."""
    startup.defer_numpy_extras()
    from mixloo_core.cli import sampling
    from mixloo_core.io.files.read_options import ReadOptions
    from mixloo_core.io.table import read_table
    from mixloo_core.model.build import build_model
    from mixloo_core.model.grouped import by_fold, by_group
    from mixloo_core.model.problem import Problem
    from mixloo_core.model.spec import ModelSpec

    if group and folds is not None:
        raise InputError("Give --group or --folds, not both.")
    if future is not None and (group or folds is not None):
        raise InputError("--future asks another question than --group and --folds. Give one.")
    if after is not None and future is None:
        raise InputError("--after applies to --future, which names the time.")
    if future is not None and options["remedies"]:
        raise InputError("Remedies come from leaving out single rows. Try them without --future.")
    settings = sampling.read_settings(options)
    table = read_table(data, **shared.pick(options, ReadOptions))
    print_notes(table.notes)
    regression = build_model(table, _spec(shared.pick(options, ModelSpec), table, group))
    model: Problem = by_group(regression, group) if group else regression
    if future is not None:
        from mixloo_core.model.future import by_future

        model = by_future(regression, future, after)
    sampling.sample_and_deliver(
        model if folds is None else by_fold(regression, folds), settings, options
    )


def _spec(given: dict[str, Any], table: Table, group: str | None) -> ModelSpec:
    """Turn the options that hold lists, or either a number or a word, into their values."""
    from mixloo_core.io.values import numbers
    from mixloo_core.model.spec import ModelSpec

    for name in {"predictors", "exclude"} & set(given):
        given[name] = [given[name]] if given[name] in table.columns else shared.split(given[name])
    if group:
        names = [group] if group in table.columns else re.split("[:/]", group)
        given["exclude"] = [*given.get("exclude", ()), *names]
    if "drop_rows" in given:
        given["drop_rows"] = shared.row_numbers(given["drop_rows"], "drop_rows")
    if "sigma" in given and (parsed := numbers.parse([given["sigma"]], "point")) is not None:
        given["sigma"] = float(parsed[0])
    return ModelSpec(**given)
