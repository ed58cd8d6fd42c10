"""`mixloo loglik` and `mixloo stan`: draws or a model of your own."""

from pathlib import Path
from typing import Any

import click

from mixloo_core.cli import options as shared
from mixloo_core.cli.messages import print_notes

_MOST_LINES = 40


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--draws-from", type=click.Choice(["posterior", "mixture"]), required=True)
@click.option(
    "--variable", multiple=True, metavar="NAME", help="Which likelihood; may be repeated."
)
@click.option("--combine", type=click.Choice(["sum", "join"]), help="What to do with several.")
@click.option("--columns", metavar="A,B", help="The rows' terms in a table.  [default: guessed]")
@click.option("--keep-all", is_flag=True, help="Count a total or an unobserved cell as a row.")
@click.option("--skip-draws", default=0, metavar="N", help="Unmarked warm-up in each chain.")
@shared.output_options
def loglik(
    files: tuple[str, ...],
    draws_from: str,
    variable: tuple[str, ...],
    combine: str | None,
    columns: str | None,
    keep_all: bool,
    skip_draws: int,
    **options: Any,
) -> None:
    """Estimate from the log-likelihoods in FILES: CSV, netCDF, .npy, .npz or .rds."""
    from mixloo_core.analysis.external import analyse_log_lik
    from mixloo_core.cli import sampling
    from mixloo_core.io.log_lik.reader import read_log_lik

    picked = shared.split(columns or "")
    data = read_log_lik(
        files,
        variables=variable,
        combine=combine,
        columns=picked,
        keep_all=keep_all,
        skip_draws=skip_draws,
    )
    print_notes([f"Read {data.shape}.", *data.notes])
    sampling.deliver(analyse_log_lik(data, draws_from=draws_from), options)


@click.command()
@click.argument("program")
@click.option("--data", metavar="FILE", help="The program's data, as JSON.")
@click.option("--variable", default="log_lik", show_default=True, help="The rows' log-likelihoods.")
@click.option("--observed", metavar="Y", help="The data that are the rows.  [default: derived]")
@click.option("--out-program", type=shared.FILE, metavar="FILE", help="Save it with its log_lik.")
@shared.sampling_options
def stan(
    program: str, data: str | None, variable: str, observed: str | None, **options: Any
) -> None:
    """Sample a Stan PROGRAM. If it defines no log_lik, that is derived from its model block."""
    from mixloo_core.cli import sampling
    from mixloo_core.io import limits
    from mixloo_core.io.files import text
    from mixloo_core.sampling.programs import build_stan_model
    from mixloo_core.storage import atomic

    settings, path = sampling.read_settings(options), Path(program)
    source, values = (text.decode(limits.file_bytes(f or b""), None)[0] for f in (program, data))
    if settings.engine == "cmdstan":
        print_notes(["Checking the program. CmdStan may have to compile it first."])
    model = build_stan_model(
        source,
        values,
        path.name,
        variable=variable,
        folder=path.parent,
        engine=settings.engine,
        observed=observed or (),
    )
    if model.derivation:
        lines = model.derivation.code.split("\n")
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES // 2 : -_MOST_LINES // 2] = ["... (--out-program saves all of it)"]
        print_notes(["The derived log_lik:", *(f"    {line}" for line in lines)])
    if options["out_program"]:
        with atomic.writing(options["out_program"]) as file:
            file.write(model.full_program.encode())
    sampling.sample_and_deliver(model, settings, options)
