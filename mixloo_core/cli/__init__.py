"""The `mixloo` command. Each command imports what it uses when it runs, so the help is instant."""

import sys

import click

from mixloo_core.cli import startup
from mixloo_core.cli.app import app
from mixloo_core.cli.own import loglik, stan
from mixloo_core.cli.run import run
from mixloo_core.cli.saved import compare, report
from mixloo_core.cli.study import study
from mixloo_core.errors import InputError, MixLOOError
from mixloo_core.version import __version__


@click.group(
    commands=[app, run, loglik, stan, compare, report, study],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="mixloo")
def command() -> None:
    """Bayesian leave-one-out cross-validation for regression models."""


def main(arguments: list[str] | None = None) -> None:
    """Bad input ends with status 2 and any other failure with 1, each with one message."""
    if arguments is None:
        startup.prepare_process()
    try:
        command.main(arguments, prog_name="mixloo")
    except MixLOOError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        click.echo("Error: There is not enough memory for this run. Take fewer draws.", err=True)
        sys.exit(1)
