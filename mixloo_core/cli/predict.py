"""`mixloo predict`: a saved run's predictions of new rows."""

import json
from pathlib import Path
from typing import Any

import click

from mixloo_core.cli import options as shared
from mixloo_core.cli.messages import print_notes, progress_bar
from mixloo_core.cli.outputs import guarded, separately, spare
from mixloo_core.cli.saved import find_run
from mixloo_core.errors import InputError


@click.command()
@click.argument("run")
@click.argument("table", required=False)
@click.option("--level", type=float, default=0.9, help="Of each interval.  [default: 0.9]")
@click.option("--refit", is_flag=True, help="Fit an old run's model again, if it cannot predict.")
@shared.reading_options
@click.option("--out", type=shared.FILE, metavar="FILE.csv", help="Also write the predictions.")
@shared.json_option
@guarded
def predict(
    run: str, table: str | None, level: float, refit: bool, out: Path | None, **options: Any
) -> None:
    """Predict the rows of TABLE from a saved RUN; or else its own rows with a blank response."""
    from mixloo_core.analysis.analyse import analyse
    from mixloo_core.cli import printing
    from mixloo_core.conclusions import new_rows
    from mixloo_core.conclusions.old_runs import OutdatedRunError
    from mixloo_core.io.files.read_options import ReadOptions
    from mixloo_core.io.table import read_table
    from mixloo_core.model.build import build_model
    from mixloo_core.report.summary import predictions_json
    from mixloo_core.report.tables import to_csv
    from mixloo_core.storage import atomic, run_file

    spare(path := find_run(run), "the run", {"out": out})
    result, new = run_file.load_run(path), None
    if table:
        print_notes((new := read_table(table, **shared.pick(options, ReadOptions))).notes)
    with progress_bar() as listener:
        try:
            predicted = new_rows.predict(result, new, level, progress=listener)
        except OutdatedRunError as error:
            if not (refit and (old := result.model.regression) and old.design.table):
                raise InputError(f"{error} Add --refit to do that now.") from None
            model = build_model(old.design.table, old.spec)
            result = analyse(
                model, result.settings.for_another_model(best_only=True), progress=listener
            )
            predicted = new_rows.predict(result, new, level, progress=listener)
    print_notes(predicted.attrs["notes"])

    def save() -> None:
        with atomic.writing(Path(str(out))) as file:
            file.write(to_csv(predicted))

    with separately() as attempt:
        if out:
            attempt("write the predictions", save)
        if options["as_json"]:
            attempt(
                "print",
                lambda: click.echo(json.dumps(predictions_json(predicted, level), allow_nan=False)),
            )
        else:
            attempt("print", lambda: printing.print_predictions(result, predicted, level))
